"""run.py, with a script in place of the environment's Python."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-in for Python is a shell script")

PYTHON = """#!/bin/sh
here=$(dirname "$0")/../..
echo "$*" >> "$here/calls"
case "$*" in
*camera*) test -e "$here/online" ;;
*patient) trap 'sleep 0.4; echo "Stopped. Run it again." >&2; exit 1' INT; echo ready; while :; do sleep 0.05; done ;;
*hasty) trap 'exit 130' INT; echo ready; while :; do sleep 0.05; done ;;
esac
"""


@pytest.fixture
def project(tmp_path):
    shutil.copy(ROOT / "run.py", tmp_path)
    for name in ("pyproject.toml", "constraints.txt", ".venv/pip/__init__.py", ".venv/bin/python"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(PYTHON)
    (tmp_path / ".venv/bin/python").chmod(0o755)
    return tmp_path


def test_camera_libraries_that_failed_to_install_are_tried_again(project):
    def last_words():
        (project / "calls").write_text("")
        subprocess.run([sys.executable, "-S", project / "run.py", "demo"], check=True, capture_output=True)
        return [line.split()[-1] for line in (project / "calls").read_text().splitlines()]

    assert [last_words(), last_words()] == [[".[camera]", ".", "demo"], [".[camera]", "demo"]]
    (project / "online").touch()
    assert [last_words(), last_words()] == [[".[camera]", "demo"], ["demo"]]


@pytest.mark.parametrize(
    ("command", "ending"), [("patient", (1, "Stopped. Run it again.\n")), ("hasty", (130, "Stopped.\n"))]
)
def test_ctrl_c_gives_one_line_and_lets_the_command_finish(project, command, ending):
    # The tests may have been started with the signal ignored.
    start = (
        "import signal, runpy; signal.signal(2, signal.default_int_handler); runpy.run_path('run.py', None, '__main__')"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-S", "-c", start, command], cwd=project, **pipes) as run:
        next(line for line in run.stdout if line == "ready\n")
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=30)[1]
    assert (run.returncode, errors) == ending
