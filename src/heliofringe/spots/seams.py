"""Interpolate over the seams between a target's panels."""

import numpy as np

from heliofringe.arrays import Array

_SEAM_REACH_M = 0.1  # wider than a seam, and narrower than the sun's image
_SEAM_DEPTH = 0.003  # of the target's brightness
_SEAM_SLANT = 0.015  # radians that a seam may lean from the target's sides


def mend_seams(maps: list[Array], cell_m: float) -> list[Array]:
    """Lines across the target that are darker than both their sides for most of their length are interpolated over.

    All the `maps` of one target lose the same lines, so that one can be taken from another.
    """
    reach = max(2, round(_SEAM_REACH_M / cell_m))
    for _ in range(2):
        seams = np.any([_dark_rows(cells, reach) for cells in maps], axis=0)
        maps = [_interpolated(cells, seams).T for cells in maps]
    return maps


def _dark_rows(cells: Array, reach: int) -> Array:
    rows, columns = np.mgrid[: cells.shape[0], : cells.shape[1]]
    padded = np.pad(cells, ((reach, reach), (0, 0)), constant_values=np.nan)
    level = np.nanmedian(cells)
    # Only daylight counts as evidence: a spot has dark stripes of its own.
    dips = np.where(cells < 1.25 * level, np.minimum(padded[: -2 * reach], padded[2 * reach :]) - cells, np.nan)
    votes = np.nan_to_num(np.sign(dips - _SEAM_DEPTH * level))
    seams = np.zeros(cells.shape, bool)
    for slant in np.linspace(-_SEAM_SLANT, _SEAM_SLANT, 5):
        along = np.clip(rows + np.rint(slant * (columns - columns.mean())).astype(int), 0, len(cells) - 1)
        dark = votes[along, columns].mean(axis=1) > 0.1
        seams[along[dark], columns[dark]] = True
    return seams


def _interpolated(cells: Array, seams: Array) -> Array:
    rows, columns = np.mgrid[: cells.shape[0], : cells.shape[1]]
    above = np.maximum.accumulate(np.where(seams, 0, rows), axis=0)
    below = np.minimum.accumulate(np.where(seams, len(cells) - 1, rows)[::-1], axis=0)[::-1]
    gap = np.maximum(below - above, 1)
    share, first, last = (rows - above) / gap, cells[above, columns], cells[below, columns]
    # The slopes on either side give the curvature, which keeps a peak that a seam crosses.
    before, after = (cells[np.clip(row, 0, len(cells) - 1), columns] for row in (above - 1, below + 1))
    bend = np.nan_to_num(after - last - first + before) / (gap + 1)
    mended = first + share * (last - first) - bend * gap**2 * share * (1 - share) / 2
    return np.where(np.isfinite(mended + cells), mended, cells)
