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
from heliofringe.tracing.sunshape import DISC_RADIUS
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
    filled: Array  # (rows, columns); True where nothing was measured within half a step

    @property
    def normals(self) -> Array:
        """(rows, columns, 3)"""
        return normals_from_slopes(self.slopes)

    @property
    def triangles(self) -> Array:
        """(triangle, 3) indices of nodes, anticlockwise from the front, each starting at its right angle."""
        nodes = np.arange(self.filled.size).reshape(self.filled.shape)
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
    down, across = (_overlaps(measurement.surfaces.spfs, nodes) for nodes in shape)

    def mesh(facet: int) -> FacetMesh:
        cells = resample(np.moveaxis(measurement.surfaces.slopes[facet], -1, 0), spfs, sampling)
        origin, frame = measurement.facet_centres_m[facet], shortest_rotation(measurement.canting_normals[facet])
        points = np.dstack([xy_m, _heights(cells, size_m, shape)])
        filled = down @ measurement.surfaces.measured[facet] @ across.T == 0
        return FacetMesh(facet + 1, origin, frame, points, _on_nodes(cells, *shape), filled)

    return workers.map(mesh, seen, "Writing facets", len(seen))


def faithful_spfs(measurement: Measurement) -> int:
    """The fewest samples per side, of 48, 96 and as stored, that narrow even a perfectly focused beam by under 1 %."""
    stored = measurement.surfaces.spfs
    for spfs in (count for count in (48, 96) if count < stored):
        maps = (np.moveaxis(measurement.surfaces.slopes[facet], -1, 0) for facet in np.flatnonzero(measurement.seen))
        lost = np.mean([full.var(axis=(1, 2)) - resample(full, spfs, "mean").var(axis=(1, 2)) for full in maps], axis=0)
        # Taking slopes from heights loses about as much again, and a beam turns twice as far as the mirror.
        if 2 * 4 * lost.max() < (1.01**2 - 1) * (DISC_RADIUS / 2) ** 2:
            return spfs
    return max(stored, 48)


def _overlaps(cells: int, nodes: int) -> Array:
    """(nodes, cells) 1 where a cell comes within half a step of a node."""
    distances = np.abs(np.linspace(0, 1, nodes)[:, None] - (np.arange(cells) + 0.5) / cells)
    return (distances < 0.5 / (nodes - 1) + 0.499 / cells).astype(np.float32)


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
