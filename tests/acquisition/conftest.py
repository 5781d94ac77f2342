import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab
from support import require

SCREEN_PX = (640, 480)


@pytest.fixture(autouse=True)
def _no_installed_producers(monkeypatch):
    """A vendor's producer would search the network."""
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)


@pytest.fixture(scope="session")
def producer(tmp_path_factory):
    require(shutil.which("gcc") and find_spec("harvesters"), "gcc and the camera extra are needed")
    path = tmp_path_factory.mktemp("producer") / "tests.cti"
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", path, Path(__file__).with_name("producer.c")], check=True)
    return path


@pytest.fixture(scope="session")
def _xvfb():
    require(shutil.which("Xvfb") and find_spec("pygame"), "Xvfb and the camera extra are needed")
    reading, writing = os.pipe()
    screen = ["-screen", "0", "{}x{}x24".format(*SCREEN_PX)]
    command = ["Xvfb", "-displayfd", str(writing), "-nolisten", "tcp", "-noreset", *screen]
    with subprocess.Popen(command, pass_fds=[writing], stderr=subprocess.DEVNULL) as server:
        os.close(writing)
        try:
            with os.fdopen(reading) as told:
                number = int(told.readline())
            yield f":{number}"
        finally:
            server.terminate()


@pytest.fixture
def screenshot(_xvfb, monkeypatch):
    """Windows open on a virtual screen. Returns a function that gives its RGB pixels."""
    monkeypatch.setenv("DISPLAY", _xvfb)
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    return lambda: np.asarray(ImageGrab.grab(xdisplay=_xvfb))
