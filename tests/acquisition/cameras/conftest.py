from contextlib import ExitStack, closing

import pytest

from heliofringe.acquisition.cameras.camera import GenICamCamera
from heliofringe.formats.rig.rig_toml import DeviceTable


@pytest.fixture
def told():
    """The warnings of the cameras that `connect` opens."""
    return []


@pytest.fixture
def connect(producer, told):
    with ExitStack() as cameras:
        yield lambda **wanted: cameras.enter_context(
            closing(GenICamCamera([producer], DeviceTable(**{"timeout_s": 0.1, **wanted}), told.append))
        )
