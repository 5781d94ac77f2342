"""Set up .venv on first use, then run `heliofringe ARGUMENTS`, or with `test` the checks and tests.

python run.py demo
python run.py test [pytest's arguments]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def call(*arguments: str, cwd: "Path | None" = None) -> int:
    return subprocess.call([str(PYTHON), "-m", *arguments], cwd=cwd)


def run(*arguments: str, cwd: "Path | None" = None) -> None:
    if status := call(*arguments, cwd=cwd):
        sys.exit(status)


def install(extra: str) -> None:
    """Again only when the pins, the project or its place have changed."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    state = hashlib.sha256(inputs + os.fsencode(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extra}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == state:
        return
    print(f"Installing into {VENV}; this happens once.", flush=True)
    if not PYTHON.exists() or not any(VENV.rglob("pip/__init__.py")):
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip = ("pip", "install", "--quiet", "--constraint", "constraints.txt", "--editable")
    if call(*pip, f".[{extra}]", cwd=ROOT):
        # genicam has no wheel for some systems, and only night captures need it.
        print("Trying again without the camera libraries.", flush=True)
        run(*pip, "." if extra == "camera" else ".[checks]", cwd=ROOT)
    stamp.write_text(state)


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  (this script is what an older Python meets first)
        sys.exit("heliofringe needs Python 3.11 or later.")
    if arguments[:1] != ["test"]:
        install("camera")
        run("heliofringe", *arguments)
        return
    install("dev")
    for check in (
        ["ruff", "check"],
        ["ruff", "format", "--check"],
        ["mypy"],
        ["pytest", "-n", "auto", "--maxprocesses", "4", *arguments[1:]],
    ):
        run(*check, cwd=ROOT)


if __name__ == "__main__":
    main(sys.argv[1:])
