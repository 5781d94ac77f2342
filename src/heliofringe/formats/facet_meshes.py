"""Facets as grids of nodes that reach their edges: what every surface file for another program is made from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from heliofringe.arrays import Array
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation
from heliofringe.measurement.integration import integrate_least_squares
from heliofringe.measurement.resampling import resample
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Workers

_FEWEST_STEPS = 192  # of the integration along a side, so that it smooths nothing that the nodes can hold


@dataclass(frozen=True, eq=False)
class FacetMesh:
    """Nodes from edge to edge in the facet's own frame, row 0 at the top."""

    number: int
    origin: Array  # (3,) heliostat frame
    frame: Array  # (3, 3) its axes in the heliostat frame
    points: Array  # (rows, columns, 3)
    slopes: Array  # (rows, columns, 2)

    @property
    def normals(self) -> Array:
        """(rows, columns, 3)"""
        return normals_from_slopes(self.slopes)

    @property
    def triangles(self) -> Array:
        """(triangle, 3) indices of nodes, anticlockwise from the front, each starting at its right angle."""
        nodes = np.arange(self.points.size // 3).reshape(self.points.shape[:2])
        top_left, top_right, bottom_left, bottom_right = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, :-1], nodes[1:, 1:]
        return np.dstack([bottom_left, bottom_right, top_left, top_right, top_left, bottom_right]).reshape(-1, 3)

    def cloud(self) -> Array:
        """(node, 6) points and normals in the heliostat frame."""
        return np.dstack([self.origin + self.points @ self.frame.T, self.normals @ self.frame.T]).reshape(-1, 6)


def facet_meshes(
    measurement: Measurement, spfs: int, sampling: str, shape: tuple[int, int], workers: Workers
) -> Iterator[FacetMesh]:
    """The seen facets at `spfs` samples per side, on nodes of this `shape`. Only a few are in memory at a time."""
    size_m, seen = measurement.heliostat.facet_size_m, np.flatnonzero(measurement.seen).tolist()
    xy_m = np.dstack(np.meshgrid(np.linspace(-0.5, 0.5, shape[1]), np.linspace(0.5, -0.5, shape[0]))) * size_m

    def mesh(facet: int) -> FacetMesh:
        cells = resample(np.moveaxis(measurement.surfaces.slopes[facet], -1, 0), spfs, sampling)
        origin, frame = measurement.facet_centres_m[facet], shortest_rotation(measurement.canting_normals[facet])
        points = np.dstack([xy_m, _heights(cells, size_m, shape)])
        return FacetMesh(facet + 1, origin, frame, points, _on_nodes(cells, *shape))

    return workers.map(mesh, seen, "Writing facets", len(seen))


def _heights(cells: Array, size_m: Array, shape: tuple[int, int]) -> Array:
    """With zero mean. They follow from the slopes, as the light does, whatever heights were stored."""
    steps = np.array(shape) - 1
    finer = -(-_FEWEST_STEPS // steps)
    rows, columns = finer * steps + 1
    slopes, step_m = _on_nodes(cells, rows, columns), size_m / [columns - 1, rows - 1]
    heights = integrate_least_squares(slopes, step_m, np.ones((rows, columns), bool))
    return heights[:: finer[0], :: finer[1]] - np.trapezoid(np.trapezoid(heights)) / ((rows - 1) * (columns - 1))


def _on_nodes(cells: Array, rows: int, columns: int) -> Array:
    """(rows, columns, 2) from `cells` (2, n, n)."""
    down, across = (_interpolation(cells.shape[1], nodes) for nodes in (rows, columns))
    return np.moveaxis(down @ cells @ across.T, 0, -1)


@lru_cache(maxsize=8)
def _interpolation(cells: int, nodes: int) -> Array:
    """(nodes, cells) weights of a spline through the cells' centres. It runs out straight to the edges."""
    if cells == 1:
        return np.ones((nodes, 1))
    spline = make_interp_spline((np.arange(cells) + 0.5) / cells, np.eye(cells), bc_type="natural")
    return spline(np.linspace(0, 1, nodes))
