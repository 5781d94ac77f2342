"""Surfaces from a table of whole grids of cells, such as `export` writes."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from heliofringe.arrays import Array
from heliofringe.geometry.outline import Outline
from heliofringe.measurement.result import Surfaces
from heliofringe.measurement.surfaces.gridding import cell_index
from heliofringe.measurement.surfaces.quadric import fit_quadric, hessian
from heliofringe.measurement.surfaces.resampling import MOST_SPFS

_CENTRED = 0.05  # of a cell: how far from its centre a row may lie
_ON_EDGE_M = 1e-6  # a cell whose centre is this close to the outline may have a row or not
_PROBES = 32  # rows that rule out a wrong number of cells quickly


def surfaces_from_cells(
    outlines: tuple[Outline, ...], members: list[Array], xy: Array, values: Array
) -> Surfaces | None:
    """None unless each facet's `members`, if it has any, are the rows of all cells within its outline.

    `values` (n, 4) are the height, the two slopes, and 1 where measured. Cells without a row continue the surface.
    """
    seen = [facet for facet, rows in enumerate(members) if len(rows)]
    fullest = max(seen, key=lambda facet: len(members[facet]))
    outline, rows = outlines[fullest], members[fullest]
    # On a coarse grid, the cells within an outline can be well under its share of the box.
    most = 1.5 * np.sqrt(len(rows) * outline.size_m.prod() / outline.area_m2) + 2
    for spfs in range(int(np.sqrt(len(rows))), min(int(most), MOST_SPFS) + 1):
        if _centred(outline, xy[rows[:_PROBES]], spfs) and all(_whole(outlines[f], xy[members[f]], spfs) for f in seen):
            break
    else:
        return None
    maps = np.full((len(outlines), spfs, spfs, 4), np.nan, np.float32)
    for facet in seen:
        maps[facet] = _facet_maps(outlines[facet], xy[members[facet]], values[members[facet]], spfs)
    return Surfaces(outlines, maps[..., 0].copy(), maps[..., 1:3].copy(), maps[..., 3] == 1)


def _cells(outline: Outline, xy: Array, spfs: int) -> Array:
    return cell_index(xy - outline.middle_m, outline.size_m, spfs)


def _centred(outline: Outline, xy: Array, spfs: int) -> bool:
    row, column = np.divmod(_cells(outline, xy, spfs), spfs)
    places = (0.5 + (xy - outline.middle_m) / outline.size_m * [1, -1]) * spfs - 0.5
    return bool(np.abs(places - np.column_stack([column, row])).max() < _CENTRED)


def _whole(outline: Outline, xy: Array, spfs: int) -> bool:
    counts = np.bincount(_cells(outline, xy, spfs), minlength=spfs**2)
    needed = outline.depth_m(outline.cell_centres(spfs)).ravel() > _ON_EDGE_M
    return _centred(outline, xy, spfs) and counts.max() == 1 and bool(counts[needed].all())


def _facet_maps(outline: Outline, xy: Array, values: Array, spfs: int) -> Array:
    cells, maps, given = _cells(outline, xy, spfs), np.zeros((spfs, spfs, 4)), np.zeros((spfs, spfs), bool)
    maps.reshape(-1, 4)[cells], given.ravel()[cells] = values, True
    if not given.all():
        # From the nearest given cell, with the facet's overall curvature.
        nearest = tuple(distance_transform_edt(~given, return_distances=False, return_indices=True))
        centres, maps = outline.cell_centres(spfs), maps[nearest]
        steps = centres - centres[nearest]
        bend = steps @ hessian(fit_quadric(xy, values[:, 1:3])[2:])
        maps[..., 0] += np.sum((maps[..., 1:3] + bend / 2) * steps, axis=-1)
        maps[..., 1:3] += bend
        maps[..., 3] *= outline.shares(spfs) > 0
    maps[..., 0] -= outline.mean(maps[..., 0])
    return maps
