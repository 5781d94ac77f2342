"""The `rig live` job."""

from collections.abc import Callable
from pathlib import Path

from heliofringe.acquisition.hardware import open_camera, open_station
from heliofringe.acquisition.live import run_live_view
from heliofringe.formats.rig.rig_toml import read_profile
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job


@public_job
def live_view(rig: AnyPath, out: AnyPath = ".", *, projector: bool = True, say: Callable[[str], None] = print) -> None:
    """Show what the camera sees, for aiming and focusing, until the window is closed.

    Parameters
    ----------
    rig : path
        The rig profile. Only its devices and fringes are used.
    out : path
        The folder for the frames that the operator saves.
    projector : bool
        Light the target with the projector. Without it, no pattern window is opened.
    say : callable
        Tells the operator a line.

    Raises
    ------
    InputError
        If the profile cannot be used, or the camera or the display cannot be opened.
    OSError
        If a device stops working.
    """
    profile = read_profile(Path(rig))
    if projector:
        with open_station(profile, None, say) as station:
            run_live_view(station.camera, station.display, profile.tables, Path(out), say)
    else:
        with open_camera(profile, say) as camera:
            run_live_view(camera, None, profile.tables, Path(out), say)
