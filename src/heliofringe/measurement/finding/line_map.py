"""Where the images show lines, and which way they run: the evidence in which heliostats are sought.

A line is a complex number with twice its direction as the angle, so that lines of any direction can be matched by
one correlation, and those that cross each other cancel.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.footage import Footage
from heliofringe.measurement.locating.placement import fill_outlines

_FAINT_LINE = 0.04  # change of brightness per cell at which a line counts half; stains and noise stay well below


@dataclass(frozen=True, eq=False)
class LineMap:
    origin_px: Array  # (2,) the first cell's middle, in the frame
    cell_px: int
    frame_px: Array  # (2,) width and height
    lines: Array  # (pose, row, column, 2) real and imaginary parts, up to one in size
    lit: Array  # (row, column) in any pose

    def to_cells(self, pixels: Array) -> Array:
        return (pixels - self.origin_px) / self.cell_px

    def to_pixels(self, cells: Array) -> Array:
        return cells * self.cell_px + self.origin_px

    @cached_property
    def strongest(self) -> Array:
        """(row, column, 2) of whichever pose shows the clearest line."""
        best = self.lines[0].copy()
        for lines in self.lines[1:]:
            own, other = best.view(np.complex64), lines.view(np.complex64)
            np.copyto(own, other, where=np.abs(other) > np.abs(own))
        return best

    def covered(self, outlines_px: Array, margin_cells: int) -> Array:
        """A mask of the cells within that margin of any of the outlines (facet, corner, 2)."""
        mask = fill_outlines(self.to_cells(outlines_px), self.lit.shape).view(np.uint8)
        return cv2.dilate(mask, np.ones((2 * margin_cells + 1,) * 2, np.uint8)).view(bool)

    def without(self, mask: Array) -> "LineMap":
        return replace(self, lines=self.lines * ~mask[..., None], lit=self.lit & ~mask)


def line_map(footages: list[Footage], cell_px: int, box_px: Array | None = None) -> LineMap:
    """Of all that is lit, or of a box given by its least and greatest (x, y)."""
    if box_px is None:
        first = np.min([footage.origin_px for footage in footages], axis=0).astype(int)
        last = np.max([footage.origin_px + footage.lit.shape[::-1] for footage in footages], axis=0).astype(int)
    else:
        first, last = box_px.astype(int)
    columns, rows = (last - first) // cell_px

    def reduced(image: Array, footage: Footage) -> Array:
        left, top = first - footage.origin_px.astype(int)
        down, across = np.arange(top, top + rows * cell_px), np.arange(left, left + columns * cell_px)
        down, across = down.clip(0, image.shape[0] - 1), across.clip(0, image.shape[1] - 1)
        part = image[down[0] : down[-1] + 1, across[0] : across[-1] + 1].take(down - down[0], 0)
        return cv2.resize(part.take(across - across[0], 1), (columns, rows), interpolation=cv2.INTER_AREA)

    square = np.ones((3, 3), np.uint8)
    lit = [cv2.morphologyEx(reduced(each.lit.view(np.uint8), each), cv2.MORPH_OPEN, square) for each in footages]
    lines = [_lines(reduced(each.brightness, each), own) for each, own in zip(footages, lit, strict=True)]
    return LineMap(
        first + (cell_px - 1) / 2,
        cell_px,
        np.array(footages[0].frame_shape[::-1]),
        np.array(lines),
        np.any(lit, axis=0),
    )


def _lines(brightness: Array, lit: Array) -> Array:
    """Only beside fringes, which leaves out lamps."""
    typical = float(np.median(brightness[::2, ::2][lit[::2, ::2] > 0])) if lit[::2, ::2].any() else 1.0
    brightness, square = np.minimum(brightness, 2 * typical), np.ones((5, 5), np.uint8)
    local = cv2.dilate(cv2.blur(brightness, (3, 3)), square).clip(0.3 * typical)
    x, y = (cv2.Sobel(brightness, -1, *order, scale=1 / 8) for order in ((1, 0), (0, 1)))
    weight = cv2.dilate(lit, square) / (x * x + y * y + (_FAINT_LINE * local) ** 2)
    return cv2.GaussianBlur(cv2.merge([(y * y - x * x) * weight, -2 * x * y * weight]), (0, 0), 1.0)
