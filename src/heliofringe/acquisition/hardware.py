"""Open the real devices that a rig profile names."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from heliofringe.acquisition.cameras.camera import GenICamCamera
from heliofringe.acquisition.cameras.producers import find_producers
from heliofringe.acquisition.projector import PatternWindow
from heliofringe.acquisition.prompts import WindowClock
from heliofringe.acquisition.station import Station
from heliofringe.calibration.response import Response
from heliofringe.errors import blame
from heliofringe.formats.rig.rig_toml import Profile

_READING_TIME_S = 6.0
_ONE_MONITOR = (
    "warning: there is only one monitor, so the patterns will cover this terminal. Prompts then show at the foot of "
    "the pattern and its keys answer them; Escape stops. Better, extend the desktop to the projector."
)


@contextmanager
def open_camera(profile: Profile, say: Callable[[str], None] = print) -> Iterator[GenICamCamera]:
    with blame(profile.path):
        camera = GenICamCamera(
            find_producers(profile.producer), profile.tables.device, lambda text: say(f"warning: {text}")
        )
        with closing(camera):
            yield camera


@contextmanager
def open_station(profile: Profile, response: Response | None, say: Callable[[str], None] = print) -> Iterator[Station]:
    def warn_of_one_monitor() -> None:
        say(_ONE_MONITOR)
        sys.stdout.flush()
        if sys.stdout.isatty():
            time.sleep(_READING_TIME_S)

    projector = profile.tables.projector
    with (
        open_camera(profile, say) as camera,
        closing(PatternWindow(projector.monitor, projector.size_px, warn_of_one_monitor)) as window,
    ):
        yield Station(camera, window, WindowClock(window), profile.tables, response)
