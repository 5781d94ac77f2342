"""The `rig patterns` job."""

from pathlib import Path

import numpy as np

from heliofringe.acquisition.patterns import frame_order, frame_stem, fringe_image
from heliofringe.acquisition.planning import USUAL_PROJECTOR_PX
from heliofringe.calibration.response import LINEAR
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_new_files
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.simulated import fringes_table
from heliofringe.formats.images import encode_png
from heliofringe.formats.rig.rig_toml import MOST_SIDE_PX, DevicesDocument, Profile, read_profile
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job

_FEWEST_PX_PER_PERIOD = 4


@public_job
def write_patterns(out: AnyPath, *, rig: AnyPath | None = None, size_px: tuple[int, int] | None = None) -> list[Path]:
    """Write the fringes as PNG files for any projector, and fringes.toml that describes them.

    Parameters
    ----------
    out : path
        The folder. A different file that is already there is never replaced.
    rig : path, optional
        A rig profile. It gives the fringes, the projector's size and its grey response, as far as it has them.
    size_px : (int, int), optional
        The projector's width and height, in pixels. By default the profile's, or else 1920 × 1080.

    Returns
    -------
    list of pathlib.Path
        The images, in the order in which to show them.

    Raises
    ------
    InputError
        If the profile cannot be used, the size is too small for the fringes, or `out` holds other patterns.
    """
    profile = Profile(Path(), DevicesDocument(format=1)) if rig is None else read_profile(Path(rig))
    fringes, response = profile.tables.fringes.build(), profile.response() or LINEAR
    width, height = size_px or profile.tables.projector.size_px or USUAL_PROJECTOR_PX
    for side, periods in zip((width, height), fringes.periods, strict=True):
        if not _FEWEST_PX_PER_PERIOD * periods[-1] <= side <= MOST_SIDE_PX:
            cause = f"{periods[-1]:g} periods need from {_FEWEST_PX_PER_PERIOD * periods[-1]:g} to {MOST_SIDE_PX} px"
            raise InputError(f"{cause}, not {side}", place="size_px")
    images = {
        f"{frame_stem(*frame)}.png": encode_png(
            np.ascontiguousarray(fringe_image(fringes, frame, (width, height), response))
        )
        for frame in frame_order(fringes)
    }
    description = dump_toml({"format": 1, "fringes": fringes_table(fringes)})
    write_new_files(Path(out), {**images, "fringes.toml": description.encode()})
    return [Path(out) / name for name in images]
