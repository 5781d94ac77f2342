"""The `calibrate screen` job."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.outline import Outline
from heliofringe.calibration.screen import ScreenCalibration, calibrate_map
from heliofringe.calibration.screen_photos import NO_LENS
from heliofringe.calibration.target_corners import corners_by_fringes, corners_in_photo, in_target_order
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import discard, write_bytes
from heliofringe.formats.calibration.calibration_results import read_lens, screen_tables
from heliofringe.formats.calibration.screen_photos_toml import ScreenFolder, read_screen_photos
from heliofringe.formats.images import read_image
from heliofringe.fringes.decoding import Decoded, decode
from heliofringe.fringes.footage import read_footage
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.homography import turning_sense
from heliofringe.jobs.calibrating.output import write_results
from heliofringe.jobs.measuring.measure import DIAGNOSTIC_PICTURE
from heliofringe.jobs.shared.common import AnyPath, blame_description, working
from heliofringe.jobs.shared.running import public_job


@public_job
def calibrate_screen(
    photos: AnyPath,
    out: AnyPath | None = None,
    *,
    target_size_m: Sequence[float] | None = None,
    lens: AnyPath | None = None,
    outline_photo: AnyPath | None = None,
    corners_px: Sequence[Sequence[float]] | None = None,
    report: bool = True,
    threads: int | None = None,
) -> ScreenCalibration:
    """Map the projected image onto the target, from photos of the fringes on it.

    Parameters
    ----------
    photos : path
        A folder with screen-photos.toml, or a capture that has such photos.
    out : path, optional
        The folder for screen.toml, summary.json and report.html; or for diagnostic.png, if the target cannot be mapped.
        Without it nothing is written.
    target_size_m : (float, float), optional
        The target's width and height in metres, in place of the description's.
    lens : path, optional
        The lens.toml of the camera that took the photos. Without it they count as free of distortion.
    outline_photo : path, optional
        A photo from the same place in which the target's corners show. By default they are found in the fringe photos.
    corners_px : four (float, float), optional
        The corners in pixels, clockwise from the top left, in place of a search.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.

    Returns
    -------
    ScreenCalibration
        The map, with its uncertainty in metres.

    Raises
    ------
    InputError
        If the photos cannot be decoded, or the target's corners are not found.
    """
    if outline_photo is not None and corners_px is not None:
        raise InputError("give the corners by hand (--corners-px) or an outline photo (--outline-photo), not both")
    folder, out = read_screen_photos(Path(photos), corners_px), None if out is None else Path(out)
    size_m, shape = _target_size(folder, target_size_m), folder.recording.stored_shape
    camera = NO_LENS if lens is None else read_lens(Path(lens)).for_frames(shape)
    given = None if corners_px is None else _checked_corners(corners_px, folder, "corners_px")
    picture = cache(
        partial(_mean_frame, folder) if outline_photo is None else partial(_read_like, outline_photo, shape)
    )
    if outline_photo is not None:
        picture()  # a bad file is refused before any work
    with working(threads, None) as workers:
        decoded = None
        try:
            with blame_description(folder.path):
                decoded = decode(read_footage(folder.recording, folder.fringes), None, workers=workers)
                corners, notes = (
                    (given, []) if given is not None else _corners(folder, decoded, camera, picture, outline_photo)
                )
                calibration = calibrate_map(decoded, folder.fringes, corners, size_m, camera)
        except InputError as error:
            if out is not None and decoded is not None:
                _draw_failure(out / DIAGNOSTIC_PICTURE, error, picture())
            raise
    calibration = replace(calibration, warnings=[*folder.recording.ledger.warnings, *notes, *calibration.warnings])
    if out is None:
        return calibration
    page = None
    if report:
        from heliofringe.report.calibration.screen_report import screen_findings
        from heliofringe.report.page import render_page

        page = render_page("Screen calibration", screen_findings(calibration, picture()), simulated=folder.simulated)
    write_results(out, "screen", screen_tables(calibration), calibration.warnings, page, simulated=folder.simulated)
    discard(out / DIAGNOSTIC_PICTURE)
    return calibration


def _target_size(folder: ScreenFolder, given: Sequence[float] | None) -> Array:
    size = folder.size_m if given is None else np.array(given, float)
    if size is None:
        raise InputError("the target's size is needed: give --target-size-m, or [target] size_m", file=folder.path)
    if size.shape != (2,) or not np.all((size >= 0.05) & (size <= 200)):
        file, place = (folder.path, "[target] size_m") if given is None else (None, "target_size_m")
        raise InputError(f"{size.tolist()} is no target's width and height in metres", file=file, place=place)
    return size


def _checked_corners(given: Sequence[Sequence[float]] | Array, folder: ScreenFolder, place: str) -> Array:
    corners, frame = np.array(given, float), np.array(folder.recording.stored_shape[::-1])
    corners = folder.recording.stored_corners(corners) if corners.shape == (4, 2) else corners
    if corners.shape != (4, 2) or not np.all(np.abs(corners / frame - 0.5) < 1):
        raise InputError("needs four corners (x, y) in or near the photos of {} × {} px".format(*frame), place=place)
    if turning_sense(folder.orientation.vectors(corners)) != 1:
        raise InputError("list the corners as top left, top right, bottom right, bottom left", place=place)
    return corners


def _corners(
    folder: ScreenFolder, decoded: Decoded, lens: Lens, picture: Callable[[], Array], outline_photo: AnyPath | None
) -> tuple[Outline | Array, list[str]]:
    """Those that a capture states are the fallback, and a check. Also returns warnings."""
    if outline_photo is not None:
        with blame(Path(outline_photo)):
            return in_target_order(corners_in_photo(picture(), decoded, lens), folder.orientation), []
    stated = folder.corners_px
    stated = None if stated is None else _checked_corners(stated, folder, "[screen] target_corners_px")
    if stated is not None and not folder.outline_shows:
        return stated, []
    try:
        found = in_target_order(corners_by_fringes(decoded, folder.fringes, lens, picture), folder.orientation)
    except InputError as error:
        if stated is None:
            raise
        return stated, [f"The corners in {folder.path.name} were used, since {error.cause.partition(':')[0]}."]
    apart = 0.0 if stated is None else np.linalg.norm(found.corners_px - stated, axis=1).max()
    if apart > max(5, 0.01 * np.ptp(found.corners_px, axis=0).max()):
        raise InputError(
            f"the lit surface has its corners at {found.corners_px.round(1).tolist()}, up to {apart:.0f} px from "
            "these. Remove the key if that is the target, or set `check_outline = false` if the target is marked on it",
            place="[screen] target_corners_px",
        )
    if apart > 2:
        return found, [
            f"The corners in {folder.path.name} are up to {apart:.1f} px from those found, and were not used."
        ]
    return found, []


def _mean_frame(folder: ScreenFolder) -> Array:
    sequences = folder.fringes.sequences
    total = np.zeros(folder.recording.stored_shape, np.float32)
    for sequence in sequences:
        total += folder.recording.read(*sequence).mean(axis=0, dtype=np.float32)
    return total / len(sequences)


def _read_like(path: AnyPath, shape: tuple[int, ...]) -> Array:
    photo = read_image(Path(path))
    if photo.shape != shape:
        cause = "is {} × {} px, but the photos of the fringes are {} × {} px"
        raise InputError(cause.format(*photo.shape[::-1], *shape[::-1]), file=Path(path))
    return photo


def _draw_failure(path: Path, error: InputError, picture: Array) -> None:
    from heliofringe.report.calibration.screen_report import unseen_target_figure
    from heliofringe.report.page import to_png

    write_bytes(path, to_png(unseen_target_figure(error.cause, picture)))
    error.cause += f" (see {path})"
