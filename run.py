"""Set up .venv on first use, then run `heliofringe ARGUMENTS`, or the checks and tests, or build the manual.

python run.py demo
python run.py test [pytest's arguments]
python run.py docs
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PATIENCE_S = 5


def call(*arguments: str, cwd: "Path | None" = None) -> int:
    child = subprocess.Popen([str(PYTHON), "-m", *arguments], cwd=cwd)
    try:
        return child.wait()
    except KeyboardInterrupt:
        status = wind_down(child)
        if arguments[0] == "heliofringe" and status in (0, 1, 2):  # it has said how it ended
            return status
        raise


def wind_down(child: subprocess.Popen) -> int:
    """A terminal sends Ctrl-C to the child too, which may need some seconds to give a camera back as it was."""
    try:
        return child.wait(PATIENCE_S)
    except subprocess.TimeoutExpired:
        if os.name != "nt":  # then it may have reached only this process
            child.send_signal(signal.SIGINT)
        return child.wait()


def run(*arguments: str, cwd: "Path | None" = None) -> None:
    if status := call(*arguments, cwd=cwd):
        sys.exit(status)


def install(extra: str) -> None:
    """Again only when the pins, the project or its place have changed, or when something failed the last time."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    state = hashlib.sha256(inputs + os.fsencode(ROOT)).hexdigest()

    def installed(extras: str) -> bool:
        stamp = VENV / f"installed-{extras or 'plain'}"
        if stamp.exists() and stamp.read_text() == state:
            return True
        print(f"Installing into {VENV}; this happens once.", flush=True)
        if not any(VENV.rglob("pip/__init__.py")):
            venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        pip = ("pip", "install", "--quiet", "--constraint", "constraints.txt", "--editable")
        if call(*pip, f".[{extras}]" if extras else ".", cwd=ROOT):
            return False
        stamp.write_text(state)
        return True

    if not PYTHON.exists():
        for stamp in VENV.glob("installed-*"):
            stamp.unlink()
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    if not installed(extra):
        # genicam has no wheel for some systems, and only night captures need it.
        print("Going on without the camera libraries; the next run will try them again.", flush=True)
        if not installed("" if extra == "camera" else "checks"):
            sys.exit(1)


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  (this script is what an older Python meets first)
        sys.exit("heliofringe needs Python 3.11 or later.")
    if arguments[:1] not in (["test"], ["docs"]):
        install("camera")
        run("heliofringe", *arguments)
        return
    install("dev")
    manual = ["mkdocs", "build", "--strict"]
    if arguments[0] == "docs":
        run(*manual, cwd=ROOT)
        return
    for check in (
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        manual,
        ["pytest", "-n", "auto", "--maxprocesses", "4", *arguments[1:]],
    ):
        run(*check, cwd=ROOT)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)
