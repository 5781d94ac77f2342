"""The `rig spot` job."""

from collections.abc import Callable
from pathlib import Path

from heliofringe.acquisition.devices import WallClock
from heliofringe.acquisition.hardware import open_camera
from heliofringe.acquisition.spots import photograph_spot
from heliofringe.formats.rig.rig_toml import read_profile
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job


@public_job
def record_spot(rig: AnyPath, out: AnyPath, *, ask: Callable[[str], str] = input) -> Path:
    """Photograph a heliostat's spot on the target by day, and then the target without it.

    Parameters
    ----------
    rig : path
        The rig profile. Its `[spots] target_corners_px` are copied beside each photo.
    out : path
        The folder of the photos. Each call adds one spot to its spots.toml.
    ask : callable
        Shows the operator a request, and returns once it is met.

    Returns
    -------
    pathlib.Path
        The spots.toml, which `compare` and `locate` read.

    Raises
    ------
    InputError
        If the profile cannot be used, the camera cannot be opened, or the spot is absent or saturated.
    OSError
        If the camera stops working, or the disk is full.
    """
    profile = read_profile(Path(rig))
    with open_camera(profile) as camera:
        return photograph_spot(camera, WallClock(), profile.tables, Path(out), ask)
