"""A calibration board as a page to print, at exact scale."""

import io

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from heliofringe.calibration.boards import Board

_MM_PER_INCH = 25.4
_RULER_MM = 100
_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])


def board_pdf(board: Board, square_mm: float, paper_mm: tuple[float, float]) -> bytes:
    """The board in the middle of the page, over a ruler and the command that reads it."""
    width, height = paper_mm
    figure = Figure(figsize=(width / _MM_PER_INCH, height / _MM_PER_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    squares = board.black_squares() * square_mm
    origin = (np.array(paper_mm) - square_mm * np.array([board.columns, board.rows])) / 2
    outlines = origin + squares[:, None, :2] + squares[:, None, 2:] * _UNIT_SQUARE
    # As one path, neighbouring cells print without hairlines between them.
    black = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
    axes.add_patch(PathPatch(black, facecolor="black", linewidth=0, snap=False))
    left, line = 10, height - 7
    axes.plot(left + _RULER_MM * np.array([0, 0, 1, 1]), line - np.array([2, 0, 0, 2]), color="black", linewidth=0.4)
    options = f"{'--charuco ' if board.dictionary else ''}--squares {board.columns} {board.rows}"
    captions = (
        (left + 2, f"{_RULER_MM} mm at actual size. Squares of {square_mm:g} mm."),
        (left + _RULER_MM + 5, f"heliofringe calibrate lens PHOTOS {options} -o OUT"),
    )
    buffer = io.BytesIO()
    with rc_context({"pdf.use14corefonts": True, "savefig.bbox": "standard"}):
        for x, caption in captions:
            axes.text(x, line - 1, caption, fontsize=7, family="Helvetica", weight="medium")
        figure.savefig(buffer, format="pdf", metadata={"Creator": None, "Producer": None, "CreationDate": None})
    return buffer.getvalue()
