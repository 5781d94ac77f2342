"""The `rig screen` job."""

from collections.abc import Callable
from pathlib import Path

from heliofringe.acquisition.hardware import open_station
from heliofringe.acquisition.storage import patiently
from heliofringe.acquisition.takes import prepare, record_take
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import make_folder, write_text
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.calibration import screen_photos_toml
from heliofringe.formats.capture.simulated import fringes_table
from heliofringe.formats.rig.rig_toml import read_profile
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job


@public_job
def record_screen(rig: AnyPath, out: AnyPath, *, say: Callable[[str], None] = print) -> Path:
    """Photograph the fringes on the target itself, for `calibrate_screen`.

    Parameters
    ----------
    rig : path
        The rig profile. It needs no survey and no calibration.
    out : path
        A new or empty folder.
    say : callable
        Tells the operator a line.

    Returns
    -------
    pathlib.Path
        `out`, which holds the frames and their description.

    Raises
    ------
    InputError
        If the profile cannot be used, a device cannot be opened, `out` is not empty, or the photos fail the checks.
    OSError
        If a device stops working, or the disk is full.
    """
    profile, out = read_profile(Path(rig)), Path(out)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError("is not an empty folder, and frames are never overwritten", file=out)
    fringes = profile.tables.fringes.build()
    with working(1, None), open_station(profile, profile.response(), say) as station:
        make_folder(out)
        prepare(station, say)
        verdict = record_take(station, fringes, out)
    if verdict.problems:
        raise InputError(f"{'; '.join(verdict.problems)}. Record them again, into another folder", file=out)
    description = {"format": screen_photos_toml.FORMAT, "fringes": fringes_table(fringes)}
    if isinstance(target := profile.tables.target, dict) and "size_m" in target:
        description["target"] = {"size_m": target["size_m"]}
    patiently(write_text, out / screen_photos_toml.FILE_NAME, dump_toml(description))
    say(f"  The photos are good: {verdict}.")
    return out
