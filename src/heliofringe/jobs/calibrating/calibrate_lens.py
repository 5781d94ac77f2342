"""The `calibrate lens` job."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heliofringe.calibration.boards import DICTIONARY, MARKER_RATIO, Board, BoardView, find_board
from heliofringe.calibration.lens import LensFit, fit_lens
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_bytes
from heliofringe.formats.calibration.calibration_results import lens_tables
from heliofringe.formats.images import SUFFIXES, decode_channels, lossy_warnings, to_grey
from heliofringe.jobs.calibrating.output import write_results
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.workers import Progress

_MOST_PHOTOS = 200
_PHOTOS_AT_ONCE = 4  # each is held in memory


@public_job
def calibrate_lens(
    photos: AnyPath,
    out: AnyPath | None = None,
    *,
    squares: tuple[int, int],
    charuco: bool = False,
    dictionary: str = DICTIONARY,
    marker_ratio: float = MARKER_RATIO,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> LensFit:
    """Calibrate a lens from photos of a flat board.

    Parameters
    ----------
    photos : path
        The folder of photos.
    out : path, optional
        The folder for lens.toml, summary.json and report.html. Without it nothing is written.
    squares : (int, int)
        The board's columns and rows of squares.
    charuco : bool
        Whether it is a ChArUco board, and not a plain chessboard.
    dictionary : str
        OpenCV's name of a ChArUco board's markers.
    marker_ratio : float
        A marker's side over a square's.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    LensFit
        The focal length and principal point in pixels, and the distortion.

    Raises
    ------
    InputError
        If too few photos show the board, or they differ in size.

    References
    ----------
    Zhang, IEEE Transactions on Pattern Analysis and Machine Intelligence 22 (2000) 1330.
    """
    if not charuco and (dictionary, marker_ratio) != (DICTIONARY, MARKER_RATIO):
        raise InputError("a dictionary and a marker ratio describe a ChArUco board, so add --charuco")
    folder, board = Path(photos), Board(*squares, dictionary if charuco else None, marker_ratio)
    paths = _photos_in(folder)

    def look(path: Path) -> tuple[tuple[int, ...], BoardView | None, list[str]]:
        data = read_bytes(path)
        image = to_grey(decode_channels(data, path))
        return image.shape[::-1], find_board(image, board), lossy_warnings(path.name, data)

    with working(threads, progress) as workers, blame(folder):
        looks = workers.at_most(_PHOTOS_AT_ONCE).map(look, paths, "Finding the board", len(paths))
        sizes, views, lossy = zip(*looks, strict=True)
        size = _common_size({path: size for path, size, view in zip(paths, sizes, views, strict=True) if view}, board)
        fit = fit_lens({path.name: view for path, view in zip(paths, views, strict=True)}, np.array(size))
    fit = replace(fit, file_warnings=tuple(next(filter(None, lossy), [])))
    if out is None:
        return fit
    page = None
    if report:
        from heliofringe.report.calibration.lens_report import lens_findings
        from heliofringe.report.page import render_page

        page = render_page("Lens calibration", lens_findings(fit))
    write_results(Path(out), "lens", lens_tables(fit), fit.warnings, page)
    return fit


def _photos_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError("is not a folder of photos", file=folder)
    images = (path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.is_file())
    paths = sorted(path for path in images if not path.name.startswith("."))
    if not paths:
        raise InputError("holds no TIFF, PNG, BMP, PGM or JPEG images", file=folder)
    if len(paths) > _MOST_PHOTOS:
        raise InputError(f"holds {len(paths)} images, and the limit is {_MOST_PHOTOS}", file=folder)
    return paths


def _common_size(sizes: dict[Path, tuple[int, ...]], board: Board) -> tuple[int, ...]:
    """Of the photos that show the board."""
    if not sizes:
        advice = "check the dictionary and the marker ratio" if board.dictionary else "the whole board must show"
        raise InputError(f"no photo shows a {board}; count its squares, not its inner corners, and {advice}")
    first, size = next(iter(sizes.items()))
    for path, other in sizes.items():
        if other != size:
            cause = "is {} × {} px, but {} is {} × {} px; do not crop or turn the photos"
            raise InputError(cause.format(*other, first.name, *size), file=path)
    return size
