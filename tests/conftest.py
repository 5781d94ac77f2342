import shutil

import pytest
from hypothesis import settings
from support import ROOT, SAMPLE, require, small_night

from heliofringe import jobs
from heliofringe.cli import main
from heliofringe.formats.capture.simulated import write_simulated_capture

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    require(folder.is_dir(), "the reference data is not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def rendered(data, tmp_path_factory):
    """The folder of `measure`'s results for a rendered reference capture, by name."""
    folders = {}

    def results(name):
        if name not in folders:
            out = tmp_path_factory.mktemp(name)
            jobs.measure(data / "rendered" / name, out, report=False)
            folders[name] = out
        return folders[name]

    return results


@pytest.fixture(scope="session")
def sample_file(tmp_path_factory):
    out = tmp_path_factory.mktemp("sample")
    jobs.measure(SAMPLE / "capture", out, report=False)
    return out / "measurement.h5"


@pytest.fixture(scope="session")
def _small_capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    write_simulated_capture(folder, small_night())
    return folder


@pytest.fixture
def capture(_small_capture, tmp_path):
    """A small simulated capture that the test may spoil."""
    return shutil.copytree(_small_capture, tmp_path / "capture")


@pytest.fixture
def cli(capsys):
    """Run the command line; returns its exit status and its stderr."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code or 0, capsys.readouterr().err

    return run
