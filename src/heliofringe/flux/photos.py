"""From a photo of the target to the spot alone, on the flux map's cells."""

import cv2
import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import block_mean, cell_centres
from heliofringe.geometry.homography import apply_homography, fit_homography

_RIM_PX = 2.5  # blur mixes the target's edge with what lies beyond
_EDGE_LEVEL = 0.02  # of the peak


def rectify(photo: Array, corners_px: Array, shape: tuple[int, int]) -> Array:
    """Mean counts in (rows, columns) cells over the target. Cells on its rim or beyond the photo are NaN."""
    rows, columns = shape
    sides = np.linalg.norm(corners_px - np.roll(corners_px, -1, axis=0), axis=1)
    pixels_per_cell = np.array([sides[::2].max() / columns, sides[1::2].max() / rows])
    split = int(np.clip(np.ceil(pixels_per_cell.max()), 2, max(2, 4096 // max(shape))))
    outline = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]) * split - 0.5
    fine = cv2.warpPerspective(
        photo.astype(np.float32),
        fit_homography(outline, corners_px),
        (columns * split, rows * split),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderValue=np.nan,
    )
    cells = block_mean(fine, split).astype(float)
    rim_columns, rim_rows = np.ceil(_RIM_PX / pixels_per_cell).astype(int)
    cells[:rim_rows] = cells[-rim_rows:] = cells[:, :rim_columns] = cells[:, -rim_columns:] = np.nan
    if np.isfinite(cells).mean() < 0.3:
        size = f"{photo.shape[1]} × {photo.shape[0]} px"
        raise InputError(f"most of the target within target_corners_px lies outside this photo of {size}")
    return cells


def clipped_share(photo: Array, corners_px: Array) -> float:
    """The share of the target whose pixels stand at the top of an 8- to 16-bit range."""
    y, x = np.nonzero(photo == photo.max())
    if not np.log2(float(photo.max()) + 1).is_integer() or photo.max() < 255:
        return 0.0
    square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    places = apply_homography(fit_homography(corners_px, square), np.column_stack([x, y]))
    inside = np.count_nonzero(np.all((places > 0) & (places < 1), axis=1))
    return float(inside / cv2.contourArea(corners_px.astype(np.float32)))


def remove_background(cells: Array, background: Array | None) -> Array:
    """The spot alone, not clipped at zero. Cells that are NaN become zero.

    A background photo is scaled to the daylight at the time. Without one, a quadratic is fitted round the spot.
    """
    x, y = np.moveaxis(cell_centres(np.full(2, 2.0), *cells.shape), -1, 0)
    quadratic = polyvander2d(x, y, [2, 2])[..., [0, 1, 2, 3, 4, 6]]

    def daylight(away: Array) -> Array:
        if background is None:
            return quadratic @ np.linalg.lstsq(quadratic[away], cells[away])[0]
        level = background[away].mean()
        return background * cells[away].mean() / level if level > 0 else background

    spot = cells if background is None else cells - background
    known = np.isfinite(spot)
    spot = spot - np.nanpercentile(spot, 30)
    for _ in range(5):
        smooth = ndimage.uniform_filter(np.nan_to_num(spot), 5)
        away = known & (ndimage.distance_transform_edt(smooth < 0.03 * smooth.max()) > 0.08 * max(cells.shape))
        if away.mean() < 0.03:
            # The spot fills the target: a background photo is taken as it is.
            away = known & (smooth <= np.percentile(smooth[known], 30))
            spot = cells - (daylight(away) if background is None else background)
        else:
            spot = cells - daylight(away)
    smooth = ndimage.uniform_filter(np.nan_to_num(spot), 3)
    if not smooth.max() > max(8 * 1.4826 * np.median(np.abs(spot[away])), 1e-3 * np.nanmax(cells)):
        raise InputError("no spot stands out from the background")
    return np.nan_to_num(spot)


def spot_window(spot: Array) -> tuple[slice, slice]:
    """The smallest upright rectangle that holds the spot down to 2 % of its peak; specks of noise do not count."""
    labels, _ = ndimage.label(spot >= _EDGE_LEVEL * spot.max())
    power = np.bincount(labels.ravel(), spot.ravel())
    power[0] = 0
    rows, columns = np.nonzero((power > 0.002 * power.max())[labels])
    return slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
