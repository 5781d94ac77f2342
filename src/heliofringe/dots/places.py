"""From numbered dots to the place in the grid that each pixel between them shows."""

import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator

from heliofringe.arrays import Array


def indices_at(pixels: Array, centres_px: Array, indices: Array) -> Array:
    """Fractional indices (n, 2) at `pixels` (n, 2), cubic through the dots.

    A dot stands for the half step to each side of it, and pixels that no dot stands for get NaN.
    """
    if len(indices) < 4 or np.linalg.matrix_rank(indices - indices[0]) < 2:
        return np.full(pixels.shape, np.nan)
    corner = indices.min(axis=0) - 1
    grid = np.full((*(indices.max(axis=0) - corner + 2), 2), np.nan)
    grid[tuple((indices - corner).T)] = centres_px
    seen = np.isfinite(grid[..., 0])
    grid = _continued(_continued(grid).swapaxes(0, 1)).swapaxes(0, 1)
    nodes = np.isfinite(grid[..., 0])
    places = CloughTocher2DInterpolator(grid[nodes], np.argwhere(nodes).astype(float), fill_value=0.0)(pixels)
    nearest = np.rint(places).astype(int).clip(0, np.array(seen.shape) - 1)
    return np.where(seen[tuple(nearest.T)][:, None], places + corner, np.nan)


def _continued(grid: Array) -> Array:
    """With one more dot beyond each end of every run along the first axis, a like step further on."""
    beyond = np.full((2, *grid.shape), np.nan)
    beyond[0, 2:], beyond[1, :-2] = 2 * grid[1:-1] - grid[:-2], 2 * grid[1:-1] - grid[2:]
    from_both = np.where(np.isnan(beyond), beyond[::-1], beyond).mean(axis=0)
    return np.where(np.isnan(grid), from_both, grid)
