"""A grid of nodes over the box round an outline, and the part of it that lies on the glass."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.geometry.outline import Outline

Shape = tuple[int, int]  # rows and columns of nodes
_SAME_M = 1e-7  # points closer than the files' digits are one


@dataclass(frozen=True, eq=False)
class Blend:
    """Points that take their values from the nodes."""

    nodes: Array  # (point, k) indices, row by row
    weights: Array  # (point, k)

    @classmethod
    def only(cls, nodes: Array) -> "Blend":
        return cls(nodes[:, None], np.broadcast_to(1.0, (len(nodes), 1)))

    def of(self, values: Array) -> Array:
        """(point, n) from `values` (rows, columns, n)."""
        return np.einsum("pk,pkn->pn", self.weights, values.reshape(-1, values.shape[2])[self.nodes])


def node_places(outline: Outline, shape: Shape) -> Array:
    """(rows, columns, 2) from edge to edge of the box, row 0 at the top."""
    shares = np.meshgrid(np.linspace(-0.5, 0.5, shape[1]), np.linspace(0.5, -0.5, shape[0]))
    return outline.middle_m + np.dstack(shares) * outline.size_m


def cloud_points(outline: Outline, shape: Shape) -> Blend:
    """The nodes on the glass; or, where the grid is too coarse to have three there, the corners of its triangles."""
    nodes = np.flatnonzero(outline.depth_m(node_places(outline, shape)) > -_SAME_M / 100)
    return Blend.only(nodes) if len(nodes) >= 3 else cut_grid(outline, shape)[0]


@lru_cache(maxsize=2)
def cut_grid(outline: Outline, shape: Shape) -> tuple[Blend, Array]:
    """The points and the (triangle, 3) indices of a mesh that ends at the outline, anticlockwise from the front.

    A triangle that the outline cuts is split within its own plane, so even a sliver has the right normal.
    """
    xy, whole = node_places(outline, shape).reshape(-1, 2), _grid_triangles(shape)
    if outline.fills_box:
        return Blend.only(np.arange(len(xy))), whole
    depths, reach = outline.depth_m(xy)[whole[:, 0]], np.linalg.norm(outline.size_m / np.subtract(shape, 1))
    near = np.flatnonzero(np.abs(depths) <= reach)
    shapes, kept = shapely.polygons(xy[whole[near]]), depths > reach
    kept[near] = shapely.covers(outline.shape, shapes)
    corners = _triangulated(shapely.intersection(shapes[~kept[near]], outline.shape)).reshape(-1, 2)
    used, renumbered = np.unique(whole[kept], return_inverse=True)
    points = np.concatenate([xy[used], corners])
    _, firsts, merged = np.unique(np.rint(points / _SAME_M).astype(int), axis=0, return_index=True, return_inverse=True)
    triangles = merged.ravel()[np.append(renumbered, np.arange(len(used), len(points)))].reshape(-1, 3)
    distinct = np.all(triangles != np.roll(triangles, 1, axis=1), axis=1)
    return _on_triangles(points[firsts], outline, shape), triangles[distinct]


def _grid_triangles(shape: Shape) -> Array:
    """Two for each cell, each starting at its right angle."""
    nodes = np.arange(shape[0] * shape[1]).reshape(shape)
    top_left, top_right, bottom_left, bottom_right = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
    return np.dstack([bottom_left, bottom_right, top_left, top_right, top_left, bottom_right]).reshape(-1, 3)


def _triangulated(regions: Array) -> Array:
    """(triangle, 3, 2) anticlockwise. The `regions` may hold lines and points, where glass only touches a cell."""
    parts = shapely.get_parts(regions)
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(parts[shapely.area(parts) > _SAME_M**2]))
    return shapely.get_coordinates(shapely.orient_polygons(pieces)).reshape(-1, 4, 2)[:, :3]


def _on_triangles(xy: Array, outline: Outline, shape: Shape) -> Blend:
    """Linear within each of the grid's triangles."""
    steps = np.array(shape[::-1]) - 1
    places = (0.5 + (xy - outline.middle_m) / outline.size_m * [1, -1]) * steps
    cells = np.clip(places.astype(int), 0, steps - 1)
    (column, row), (across, down) = cells.T, (places - cells).T
    top_left, low, high = row * shape[1] + column, np.minimum(across, down), np.maximum(across, down)
    nodes = [top_left, top_left + np.where(across > down, 1, shape[1]), top_left + shape[1] + 1]
    return Blend(np.column_stack(nodes), np.column_stack([1 - high, high - low, low]))
