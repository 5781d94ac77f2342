"""The `calibrate board` job."""

from pathlib import Path

from heliofringe.calibration.boards import DICTIONARY, Board
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_bytes
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job
from heliofringe.report.calibration.board_print import board_pdf

_PAPERS_MM = {
    "a4": (297.0, 210.0),
    "a3": (420.0, 297.0),
    "a2": (594.0, 420.0),
    "a1": (841.0, 594.0),
    "a0": (1189.0, 841.0),
    "letter": (279.4, 215.9),
    "tabloid": (431.8, 279.4),
}
_MARGIN_MM = 16  # for the printer, the ruler, and white round the board
_LEAST_SQUARE_MM = 3


@public_job
def calibrate_board(
    out: AnyPath,
    *,
    squares: tuple[int, int] = (12, 9),
    charuco: bool = False,
    paper: str = "a4",
    square_mm: float | None = None,
) -> Path:
    """Write a calibration board as a PDF, at exact scale.

    Parameters
    ----------
    out : path
        The .pdf file.
    squares : (int, int)
        The board's columns and rows of squares.
    charuco : bool
        Whether the squares carry markers, so that a board that is only partly seen still counts.
    paper : str
        The paper's name, such as "a4" or "letter". It lies in landscape.
    square_mm : float, optional
        A square's side in millimetres; by default the largest whole number that fits.

    Returns
    -------
    pathlib.Path
        The file.

    Raises
    ------
    InputError
        If the paper is unknown, or the board does not fit on it.
    """
    out, board = Path(out), Board(*squares, DICTIONARY if charuco else None)
    if out.suffix.lower() != ".pdf":
        raise InputError("the board is written as a PDF, so the name must end in .pdf", file=out)
    if (page := _PAPERS_MM.get(paper.lower())) is None:
        raise InputError(f"'{paper}' is none of {', '.join(_PAPERS_MM)}", place="paper")
    largest = min((side - 2 * _MARGIN_MM) / count for side, count in zip(page, squares, strict=True))
    if largest < _LEAST_SQUARE_MM:
        raise InputError(f"a {board} does not fit on {paper}", place="squares")
    square_mm = int(largest) if square_mm is None else square_mm
    if not _LEAST_SQUARE_MM <= square_mm <= largest:
        cause = f"a {board} on {paper} takes squares of {_LEAST_SQUARE_MM} to {largest:.1f} mm, not {square_mm:g}"
        raise InputError(cause, place="square_mm")
    write_bytes(out, board_pdf(board, square_mm, page))
    return out
