"""Scattered samples of a facet's slopes, put on its even grid."""

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_centres

_HOLE = 3.0  # a triangle this many times longer than most spans a hole
_OWN_REACH = 0.55  # of the usual triangle's longest side: how far a sample speaks for the mirror round it


def grid_slopes(xy: Array, slopes: Array, size_m: Array, spfs: int) -> tuple[Array, Array, Array]:
    """From `slopes` (n, 2) at `xy` (n, 2): the slopes (spfs, spfs, 2), where they are known, and where measured.

    Samples that share a cell are averaged, and the cells' centres are interpolated between the results. A cell just
    beyond the outermost samples is measured, though its value is not known until it has been filled in.
    """
    places, values = _merged(xy, slopes, size_m, spfs)
    centres = cell_centres(size_m, spfs, spfs).reshape(-1, 2)
    try:
        mesh = Delaunay(places)
    except QhullError:  # the samples lie on one line
        nothing = np.zeros((spfs, spfs), bool)
        return np.zeros((spfs, spfs, 2)), nothing, nothing
    corners = places[mesh.simplices]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    usual = np.median(longest)
    triangle = mesh.find_simplex(centres)
    known = (triangle >= 0) & (longest[triangle] <= _HOLE * usual)
    grid = np.zeros_like(centres)
    inside = triangle[known]
    weights = np.einsum("nij,nj->ni", mesh.transform[inside, :2], centres[known] - mesh.transform[inside, 2])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    grid[known] = np.einsum("ni,nij->nj", weights, values[mesh.simplices[inside]])
    measured = known.copy()
    measured[~known] = KDTree(places).query(centres[~known])[0] <= _OWN_REACH * usual
    return grid.reshape(spfs, spfs, 2), known.reshape(spfs, spfs), measured.reshape(spfs, spfs)


def cell_index(xy: Array, size_m: Array, spfs: int) -> Array:
    """The cell that holds each point, counted row by row from the top left."""
    column, row = np.clip((0.5 + xy / size_m * [1, -1]) * spfs, 0, spfs - 1).astype(int).T
    return row * spfs + column


def _merged(xy: Array, slopes: Array, size_m: Array, spfs: int) -> tuple[Array, Array]:
    cells = cell_index(xy, size_m, spfs)
    counts = np.bincount(cells)
    sums = np.column_stack([np.bincount(cells, values) for values in (*xy.T, *slopes.T)])
    means = sums[counts > 0] / counts[counts > 0, None]
    return means[:, :2], means[:, 2:]
