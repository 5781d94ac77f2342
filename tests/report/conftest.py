import pytest
from browser import PROGRAM, browser
from support import require


@pytest.fixture(scope="session")
def chromium(tmp_path_factory):
    require(PROGRAM, "no Chromium on PATH")
    with browser(tmp_path_factory.mktemp("browser")) as running:
        yield running
