import inspect
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import asdict

import pytest
from support import ROOT

from heliofringe import FluxSettings, jobs
from heliofringe.cli import tracing_options


def test_help_loads_no_heavy_library():
    script = (
        "import sys, heliofringe.cli; print(*{'numpy', 'llvmlite', 'cv2', 'matplotlib', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_options_default_to_the_apis_settings():
    options = inspect.signature(tracing_options._declared).parameters
    assert {name: option.default for name, option in options.items()} == asdict(FluxSettings())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "give either a time"),
        (["--time", "2026-06-21T12:00"], "UTC offset"),
        (["--time", "noon"], "'noon' is not a date"),
        (["--time", "2026-06-21T23:00-07:00"], "below the horizon"),
        (["--sun-direction", 0, 0, 1, "--reflectivity", 92], "reflectivity: must be from 0 to 1"),
        (["--sun-direction", 0, 0, 1, "--cell-m", 0], "cell size"),
        (["--sun-direction", 0, 0, 1, "--circumsolar-ratio", 0.2], "needs the buie sun"),
        (["--sun-direction", 0, 0, 1, "--receiver-width-m", "inf"], "receiver width"),
        (["--sun-direction", 0, 0, 1, "--rays", 0], "--rays"),
    ],
)
def test_bad_options_exit_with_2(options, words, cli, sample_file, tmp_path):
    status, message = cli("flux", sample_file, "-o", tmp_path, *options)
    assert status == 2 and words in message and "Traceback" not in message


def test_progress_runs_each_stage_to_its_end(capture):
    last = {}
    jobs.measure(capture, spfs=48, progress=lambda stage, done, total: last.update({stage: done / total}))
    assert len(last) >= 4 and set(last.values()) == {1.0}


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.stat().st_size < 8e6
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    script = "import heliofringe.cli as cli; print(cli.__file__); cli.main(['demo', '-o', 'out'])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["measure"]["facets_seen"] == 15 and summary["compare"]["median"]["r2_core"] > 0.995
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("<svg") >= 11 and "<img" in page
