"""Take the target itself out of a photo: its seams, its marks, and the daylight on it."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander2d
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_centres

_FEWEST_CELLS = 12  # along each side of the target
_SEAM_REACH_M = 0.1  # wider than a seam, and narrower than the sun's image
_SEAM_DEPTH = 0.003  # of the target's brightness
_SEAM_SLANT = 0.015  # radians that a seam may lean from the target's sides
_MARK_DEPTH = 0.2  # of the daylight
_DEGREE = 6  # of the daylight's polynomial; vignetting is not a parabola
_STIFFNESS = 0.01  # holds the terms beyond the second degree where nothing determines them
_FAINT = 0.15  # of the brightest spot
_CLEARANCE = 0.04  # of the target's longer side, between any spot and the cells that show daylight


@dataclass(frozen=True, eq=False)
class Reflected:
    """The light of all the spots on a target, not clipped at zero."""

    light: Array  # (rows, columns); hidden cells hold their surroundings' light
    hidden: Array  # on the target's rim, beyond the photo, or on a mark
    scatter: float  # of the smoothed light, away from the spots


def reflected_light(cells: Array, background: Array | None, cell_m: float) -> Reflected:
    """A background photo is scaled to the daylight at the time. Without one, a polynomial is fitted round the spots."""
    if min(cells.shape) < _FEWEST_CELLS or np.isfinite(cells).mean() < 0.25:
        raise InputError("the target is too few cells or pixels wide; use smaller cells or a larger photo")
    cells = mend_seams(cells, cell_m)
    background = None if background is None else mend_seams(background, cell_m)
    hidden = np.isnan(cells)
    powers = np.add.outer(np.arange(_DEGREE + 1), np.arange(_DEGREE + 1)).ravel()
    x, y = np.moveaxis(cell_centres(np.full(2, 2.0), *cells.shape), -1, 0)
    terms, powers = legvander2d(x, y, [_DEGREE, _DEGREE])[..., powers <= _DEGREE], powers[powers <= _DEGREE]

    def polynomial(values: Array, away: Array, degree: int) -> Array:
        used = terms[away]
        stiffness = np.where(powers > degree, 1e6, np.where(powers > 2, _STIFFNESS, 1e-9)) * len(used)
        return terms @ np.linalg.solve(used.T @ used + np.diag(stiffness), used.T @ values[away])

    # The first guess is too stiff to follow a spot, and keeps to the darker half.
    away, unlit = ~hidden, cells if background is None else background
    for _ in range(3):
        excess = cells - (polynomial(cells, away, 1) if background is None else background)
        low, high = np.percentile(excess[~hidden], [5, 55])
        away = (excess >= low) & (excess <= high)
    for degree in (1, 2, 2, _DEGREE, _DEGREE):
        daylight = even = polynomial(unlit, away, degree)
        if background is not None:
            level, plenty = background[away].mean(), away.mean() >= 0.1
            daylight = background * (cells[away].mean() / level if level > 0 and plenty else 1)
        light = cells - daylight
        marks = unlit - even < -np.maximum(
            _MARK_DEPTH * even, max(6 * _spread((unlit - even)[away]), 0.02 * np.nanmax(light))
        )
        hidden = np.isnan(cells) | ndimage.binary_dilation(marks, np.ones((3, 3), bool), iterations=2)
        if hidden.mean() > 0.9:
            raise InputError("this does not look like an evenly lit target; check target_corners_px")
        smooth = smoothed(np.where(hidden, 0, light), ~hidden)
        scatter, peak = _spread(smooth[away]), smooth[~hidden].max()
        # A spot's tail is followed further on an even target than on a blotchy one.
        tail = max(np.clip(10 * scatter, 0.01 * peak, 0.03 * peak), 3 * scatter)
        lit = ~hidden & (smooth > min(tail, peak / 2))
        # A faint island is unevenness that the polynomial has yet to follow.
        lit = ndimage.binary_propagation(lit & (smooth > _FAINT * peak), mask=lit)
        away = ~hidden & (ndimage.distance_transform_edt(~lit) > _CLEARANCE * max(cells.shape))
        if away.mean() < 0.03:  # the spot fills the target
            away = ~hidden & (smooth <= np.percentile(smooth[~hidden], 8))
    if not peak > max(8 * _spread(light[away]), 1e-3 * np.nanmax(np.abs(cells))):
        raise InputError("no spot stands out from the background")
    return Reflected(np.where(hidden, smooth, light), hidden, scatter)


def smoothed(values: Array, known: Array | None = None) -> Array:
    """Means over a few cells. Where `values` are not `known` they must be zero, and the neighbours count instead."""

    def blur(image: Array) -> Array:
        return cv2.GaussianBlur(image.astype(float), (0, 0), 1.5)

    return blur(values) if known is None else blur(values) / np.maximum(blur(known), 1e-9)


def mend_seams(cells: Array, cell_m: float) -> Array:
    """Lines across the target that are darker than both their sides for most of their length are interpolated over."""
    reach = max(2, round(_SEAM_REACH_M / cell_m))
    return _mend_rows(_mend_rows(cells, reach).T, reach).T


def _mend_rows(cells: Array, reach: int) -> Array:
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
    above = np.maximum.accumulate(np.where(seams, 0, rows), axis=0)
    below = np.minimum.accumulate(np.where(seams, len(cells) - 1, rows)[::-1], axis=0)[::-1]
    gap = np.maximum(below - above, 1)
    share, first, last = (rows - above) / gap, cells[above, columns], cells[below, columns]
    # The slopes on either side give the curvature, which keeps a peak that a seam crosses.
    before, after = (cells[np.clip(row, 0, len(cells) - 1), columns] for row in (above - 1, below + 1))
    bend = np.nan_to_num(after - last - first + before) / (gap + 1)
    mended = first + share * (last - first) - bend * gap**2 * share * (1 - share) / 2
    return np.where(np.isfinite(mended + cells), mended, cells)


def _spread(values: Array) -> float:
    """A standard deviation that outliers do not move."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))
