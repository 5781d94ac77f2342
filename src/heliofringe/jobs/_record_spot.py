"""The `rig spot` job."""

from collections.abc import Callable
from pathlib import Path

from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.hardware import open_camera
from heliofringe.acquisition.spots import photograph_spot
from heliofringe.formats.rig_toml import read_profile
from heliofringe.jobs._common import AnyPath


def record_spot(rig: AnyPath, out: AnyPath, *, ask: Callable[[str], str] = input) -> Path:
    """Photograph a heliostat's spot and its background, and add them to spots.toml in `out`. Returns that file."""
    profile = read_profile(Path(rig))
    with open_camera(profile) as camera:
        return photograph_spot(camera, WallClock(), profile.tables, Path(out), ask)
