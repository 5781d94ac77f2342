"""The `import sofast` job."""

from collections.abc import Sequence
from pathlib import Path

from heliofringe.dots.grid import KnownDot
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_new_files
from heliofringe.formats.imports.sofast.conversion import SofastFiles, convert_sofast
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job


@public_job
def import_sofast(
    recording: AnyPath,
    out: AnyPath,
    *,
    camera: AnyPath,
    display: AnyPath,
    orientation: AnyPath | None = None,
    facet: AnyPath | None = None,
    ensemble: AnyPath | None = None,
    response: AnyPath | None = None,
    known_dots: Sequence[Sequence[float] | str] = (),
) -> Path:
    """Write a recording of Sandia's SOFAST, with its calibration and layout files, as a capture folder.

    Parameters
    ----------
    recording : path
        SOFAST's HDF5 file of fringes, or of one photo of a dot pattern.
    out : path
        The capture's folder. A different file that is already there is never replaced.
    camera : path
        The lens calibration (HDF5).
    display : path
        For fringes the display's shape, and for dots the file of their locations (HDF5).
    orientation : path, optional
        The camera's place relative to the screen (HDF5). The display files of early 2024 hold it themselves.
    facet : path, optional
        The facet's corners (JSON or HDF5). Without it, the outline is that of the lit part of the mirror.
    ensemble : path, optional
        The places and turns of several facets (JSON or HDF5).
    response : path, optional
        The projector's grey response (HDF5). Dots do not need it.
    known_dots : sequence of (column, row, x index, y index), optional
        Dots whose indices are known, with their place in the photo in pixels. Each facet needs one. The recording
        supplies the dot (0, 0), unless that is given here.

    Returns
    -------
    pathlib.Path
        `out`, which `measure` reads.

    Raises
    ------
    InputError
        If a file is missing, is of another kind, or does not fit the others.
    """

    def path(name: AnyPath | None) -> Path | None:
        return None if name is None else Path(name)

    files = SofastFiles(
        recording=Path(recording),
        camera=Path(camera),
        display=Path(display),
        orientation=path(orientation) or Path(display),
        facet=path(facet),
        ensemble=path(ensemble),
        response=path(response),
    )
    write_new_files(Path(out), convert_sofast(files, [_known_dot(each) for each in known_dots]))
    return Path(out)


def _known_dot(given: Sequence[float] | str) -> KnownDot:
    try:
        column, row, x, y = map(float, given.replace(",", " ").split() if isinstance(given, str) else given)
        if x.is_integer() and y.is_integer():
            return KnownDot((column, row), (int(x), int(y)))
    except (TypeError, ValueError):
        pass
    cause = f"{given!r} should be a pixel's column and row, then the dot's two whole indices, as in 1031,683,15,0"
    raise InputError(cause, place="--known-dot")
