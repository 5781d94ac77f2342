"""Facets as grids of nodes over their outlines: what every surface file for another program is made from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import RectBivariateSpline, make_interp_spline

from heliofringe.arrays import Array
from heliofringe.formats.exports.cutting import Shape, cloud_points, cut_grid, node_places
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation
from heliofringe.geometry.outline import Outline
from heliofringe.measurement.result import Measurement
from heliofringe.measurement.surfaces.integration import integrate_least_squares
from heliofringe.measurement.surfaces.resampling import resample
from heliofringe.tracing.sunshape import DISC_RADIUS
from heliofringe.workers import Workers

_FEWEST_STEPS = 192  # of the integration along a side, so that it smooths nothing that the nodes can hold


@dataclass(frozen=True, eq=False, kw_only=True)
class FacetMesh:
    """Nodes from edge to edge of the box round the outline, in the facet's own frame, row 0 at the top."""

    number: int
    outline: Outline
    origin: Array  # (3,) heliostat frame
    frame: Array  # (3, 3) its axes in the heliostat frame
    points: Array  # (rows, columns, 3)
    slopes: Array  # (rows, columns, 2)
    filled: Array  # (rows, columns); True where nothing was measured within half a step

    @property
    def shape(self) -> Shape:
        return self.points.shape[0], self.points.shape[1]

    def glass(self) -> tuple[Array, Array, Array]:
        """Points and normals (n, 3), and (triangle, 3) indices of them that tile the outline anticlockwise."""
        blend, triangles = cut_grid(self.outline, self.shape)
        return blend.of(self.points), normals_from_slopes(blend.of(self.slopes)), triangles

    def cloud(self) -> tuple[Array, Array]:
        """(n, 6) points on the glass and their normals, in the heliostat frame; and whether each was filled in."""
        blend = cloud_points(self.outline, self.shape)
        points, normals = blend.of(self.points), normals_from_slopes(blend.of(self.slopes))
        filled = blend.of(self.filled[..., None])[:, 0] > 0.5
        return np.hstack([self.origin + points @ self.frame.T, normals @ self.frame.T]), filled

    def points_at(self, xy: Array) -> Array:
        """(..., 3) on a smooth surface through the nodes."""
        down, across = (min(3, count - 1) for count in self.shape)
        spline = RectBivariateSpline(
            -self.points[:, 0, 1], self.points[0, :, 0], self.points[..., 2], kx=down, ky=across
        )
        return np.concatenate([xy, spline.ev(-xy[..., 1], xy[..., 0])[..., None]], axis=-1)


def facet_meshes(
    measurement: Measurement, spfs: int, sampling: str, shapes: Mapping[int, Shape], workers: Workers
) -> Iterator[FacetMesh]:
    """The facets in `shapes`, by index, at `spfs` samples per side. Only a few are in memory at a time."""
    surfaces = measurement.surfaces

    def mesh(facet: int) -> FacetMesh:
        outline, shape = surfaces.outlines[facet], shapes[facet]
        cells = resample(np.moveaxis(surfaces.slopes[facet], -1, 0), spfs, sampling)
        down, across = (_overlaps(surfaces.spfs, nodes) for nodes in shape)
        return FacetMesh(
            number=facet + 1,
            outline=outline,
            origin=measurement.facet_centres_m[facet],
            frame=shortest_rotation(measurement.canting_normals[facet]),
            points=np.dstack([node_places(outline, shape), _heights(cells, outline, shape)]),
            slopes=_on_nodes(cells, *shape),
            filled=down @ surfaces.measured[facet] @ across.T == 0,
        )

    return workers.map(mesh, list(shapes), "Writing facets", len(shapes))


def faithful_spfs(measurement: Measurement) -> int:
    """The fewest samples per side, of 48, 96 and as stored, that narrow even a perfectly focused beam by under 1 %."""
    surfaces, seen = measurement.surfaces, np.flatnonzero(measurement.seen)
    for spfs in (count for count in (48, 96) if count < surfaces.spfs):
        lost = [_lost_variance(surfaces.slopes[facet], surfaces.outlines[facet], spfs) for facet in seen]
        worst = np.average(lost, axis=0, weights=measurement.heliostat.areas_m2[seen]).max()
        # Taking slopes from heights loses about as much again, and a beam turns twice as far as the mirror.
        if 2 * 4 * worst < (1.01**2 - 1) * (DISC_RADIUS / 2) ** 2:
            return spfs
    return max(surfaces.spfs, 48)


def _lost_variance(slopes: Array, outline: Outline, spfs: int) -> Array:
    """(2,) of the slopes on the glass about the means of their coarser cells."""
    maps = np.moveaxis(slopes, -1, 0).astype(float)
    return outline.mean(np.moveaxis(resample(maps**2, spfs, "mean") - resample(maps, spfs, "mean") ** 2, 0, -1))


@lru_cache(maxsize=8)
def _overlaps(cells: int, nodes: int) -> Array:
    """(nodes, cells) 1 where a cell comes within half a step of a node."""
    distances = np.abs(np.linspace(0, 1, nodes)[:, None] - (np.arange(cells) + 0.5) / cells)
    return (distances < 0.5 / (nodes - 1) + 0.499 / cells).astype(np.float32)


def _heights(cells: Array, outline: Outline, shape: Shape) -> Array:
    """With zero mean over the glass. They follow from the slopes, as the light does, whatever heights were stored."""
    steps = np.array(shape) - 1
    finer = -(-_FEWEST_STEPS // steps)
    rows, columns = finer * steps + 1
    slopes, step_m = _on_nodes(cells, rows, columns), outline.size_m / [columns - 1, rows - 1]
    # What continues the surface beyond the outline must not pull on the glass.
    glass = outline.depth_m(node_places(outline, (rows, columns))) > -step_m.max()
    heights = integrate_least_squares(slopes, step_m, glass)
    mean = np.trapezoid(np.trapezoid(heights * glass)) / np.trapezoid(np.trapezoid(glass.astype(float)))
    return heights[:: finer[0], :: finer[1]] - mean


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
