"""Open the real devices that a rig profile names."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from heliofringe.acquisition.camera import GenICamCamera
from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.producers import find_producers
from heliofringe.acquisition.projector import PatternWindow
from heliofringe.acquisition.station import Station
from heliofringe.calibration.response import Response
from heliofringe.errors import blame
from heliofringe.formats.rig_toml import Profile


@contextmanager
def open_camera(profile: Profile) -> Iterator[GenICamCamera]:
    with blame(profile.path):
        camera = GenICamCamera(find_producers(profile.producer), profile.tables.device)
    with closing(camera):
        yield camera


@contextmanager
def open_station(profile: Profile, response: Response | None) -> Iterator[Station]:
    with open_camera(profile) as camera:
        with blame(profile.path):
            window = PatternWindow(profile.tables.projector.monitor, profile.tables.projector.size_px)
        with closing(window):
            yield Station(camera, window, WallClock(), profile.tables, response)
