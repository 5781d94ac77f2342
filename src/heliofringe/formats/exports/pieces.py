"""An outline split into the shapes that other programs can hold."""

from collections.abc import Iterator

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.outline import Outline, polygon

_LEAST_TURN = 1e-3  # rad; a four-sided piece with a straighter corner is a triangle in all but name
_FEWEST_STEPS = 3  # along a patch's side, for a cubic
_CORE = 0.6  # of a circle's radius: the corners of the square patch within it


def convex_pieces(outline: Outline) -> list[Outline]:
    """Convex polygons of three or four corners that tile the outline. Triangles are paired wherever they can be."""
    if len(outline.corners_m) <= 4 and _is_convex(outline.corners_m):
        return [outline]
    triangles = [list(map(tuple, _clockwise(corners))) for corners in outline.triangles_m]
    # By each side, the triangle to its right and the corner opposite.
    beside = {
        (own[side - 1], own[side]): (index, own[side - 2]) for index, own in enumerate(triangles) for side in range(3)
    }
    free, pieces = set(range(len(triangles))), []
    for (start, end), (index, apex) in beside.items():
        other, opposite = beside.get((end, start), (None, None))
        if {index, other} <= free and _is_convex(corners := np.array([start, opposite, end, apex])):
            free -= {index, other}
            pieces.append(corners)
    pieces += [np.array(triangles[index]) for index in sorted(free)]
    return list(map(polygon, pieces))


def four_sided_patches(outline: Outline, cell_m: Array) -> Iterator[Array]:
    """Grids (rows, columns, 2) that tile the outline, with nodes at most a cell (2,) apart along their sides.

    None has a side of no length, at which a patch would have no normal.
    """
    if outline.diameter_m is not None:
        yield from _round_patches(outline.diameter_m / 2, cell_m)
        return
    for piece in convex_pieces(outline):
        for corners in [piece.corners_m] if len(piece.corners_m) == 4 else _thirds(piece.corners_m):
            yield _quadrilateral(corners, cell_m)


def _turns(corners: Array) -> Array:
    """The sine of the turn to the right at each corner."""
    sides = np.roll(corners, -1, axis=0) - corners
    (back_x, back_y), (on_x, on_y) = np.roll(sides, 1, axis=0).T, sides.T
    return (back_y * on_x - back_x * on_y) / (np.hypot(back_x, back_y) * np.hypot(on_x, on_y))


def _is_convex(clockwise_corners: Array) -> bool:
    return len(clockwise_corners) == 3 or bool(_turns(clockwise_corners).min() > _LEAST_TURN)


def _clockwise(triangle: Array) -> Array:
    return triangle if _turns(triangle)[0] > 0 else triangle[::-1]


def _thirds(triangle: Array) -> Array:
    """(3, 4, 2) from each corner to the middles of its sides and the centroid."""
    middles = (triangle + np.roll(triangle, -1, axis=0)) / 2
    centroid = np.broadcast_to(triangle.mean(axis=0), (3, 2))
    return np.stack([triangle, middles, centroid, np.roll(middles, 1, axis=0)], axis=1)


def _node_count(sides: Array, cell_m: Array) -> int:
    return 1 + max(int(np.ceil(np.linalg.norm(sides / cell_m, axis=-1).max() - 1e-9)), _FEWEST_STEPS)


def _quadrilateral(corners: Array, cell_m: Array) -> Array:
    starts, ends = corners[[0, 3]], corners[[1, 2]]
    top, bottom = np.linspace(starts, ends, _node_count(ends - starts, cell_m), axis=1)
    return np.linspace(top, bottom, _node_count(bottom - top, cell_m))


def _round_patches(radius_m: float, cell_m: Array) -> Iterator[Array]:
    """A square, and four patches between its sides and the rim."""
    columns = _node_count(np.array([np.pi / 2 * radius_m, 0.0]), cell_m)
    angles = np.pi * (3 / 4 - (np.arange(4)[:, None] + np.linspace(0, 1, columns)) / 2)
    arcs = radius_m * np.dstack([np.cos(angles), np.sin(angles)])
    yield _quadrilateral(_CORE * arcs[:, 0], cell_m)
    for arc in arcs:
        side = np.linspace(_CORE * arc[0], _CORE * arc[-1], columns)
        yield np.linspace(arc, side, _node_count(arc - side, cell_m))
