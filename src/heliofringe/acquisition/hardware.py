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
    with blame(profile.path), closing(GenICamCamera(find_producers(profile.producer), profile.tables.device)) as camera:
        yield camera


@contextmanager
def open_station(profile: Profile, response: Response | None) -> Iterator[Station]:
    projector = profile.tables.projector
    with open_camera(profile) as camera, closing(PatternWindow(projector.monitor, projector.size_px)) as window:
        yield Station(camera, window, WallClock(), profile.tables, response)
