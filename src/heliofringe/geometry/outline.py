"""The edge of a facet's glass: a simple polygon or a circle, in the facet frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import shapely
from numpy.typing import ArrayLike

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_centres, corners

_CIRCLE_CORNERS = 128  # their polygon lacks 0.04 % of the circle's area


@dataclass(frozen=True, eq=False)
class Outline:
    """Make one with `rectangle`, `circle` or `polygon`. A facet's cells divide the upright box round its outline."""

    corners_m: Array  # (corner, 2) clockwise as seen from the front
    diameter_m: float | None = None  # of a circle about the origin, on which the corners then lie

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Outline) and np.array_equal(self.corners_m, other.corners_m)

    def __hash__(self) -> int:
        return hash((self.corners_m + 0.0).tobytes())

    @cached_property
    def shape(self) -> shapely.Polygon:
        return shapely.Polygon(self.corners_m)

    @cached_property
    def size_m(self) -> Array:
        """(2,) of the box."""
        return np.ptp(self.corners_m, axis=0)

    @cached_property
    def middle_m(self) -> Array:
        """(2,) of the box, which need not be the facet frame's origin."""
        return (self.corners_m.min(axis=0) + self.corners_m.max(axis=0)) / 2

    @cached_property
    def area_m2(self) -> float:
        return float(self.shape.area) if self.diameter_m is None else np.pi * self.diameter_m**2 / 4

    @cached_property
    def centroid_m(self) -> Array:
        return self.middle_m if self.fills_box else np.array(self.shape.centroid.coords[0])

    @cached_property
    def reach_m(self) -> float:
        """From the centroid to the furthest corner."""
        return float(np.linalg.norm(self.corners_m - self.centroid_m, axis=1).max())

    @cached_property
    def fills_box(self) -> bool:
        return bool(self.area_m2 > (1 - 1e-9) * self.size_m.prod())

    @cached_property
    def is_centred_rectangle(self) -> bool:
        return self.fills_box and bool(np.abs(self.middle_m).max() < 1e-9)

    def cell_centres(self, rows: int, columns: int | None = None) -> Array:
        """(row, column, 2), row 0 at the top."""
        return self.middle_m + cell_centres(self.size_m, rows, columns or rows)

    def inside(self, spfs: int) -> Array:
        """(row, column): whether each cell's centre lies on the glass."""
        return _cells(self, spfs)[0]

    def shares(self, spfs: int) -> Array:
        """(row, column): the share of each cell's area that is glass."""
        return _cells(self, spfs)[1]

    def mean(self, values: Array) -> Array:
        """The mean over the glass of `values` (row, column, ...) on the cells."""
        shares = self.shares(len(values)).reshape(-1).astype(float)
        return (shares @ values.reshape(len(shares), -1) / shares.sum()).reshape(values.shape[2:])

    def depth_m(self, xy: Array) -> Array:
        """How far within the edge the points (..., 2) lie; negative outside."""
        if self.diameter_m is not None:
            return self.diameter_m / 2 - np.hypot(xy[..., 0], xy[..., 1])
        x, y = xy[..., 0], xy[..., 1]
        if self.fills_box:
            (half_x, half_y), (middle_x, middle_y) = self.size_m / 2, self.middle_m
            return np.minimum(half_x - np.abs(x - middle_x), half_y - np.abs(y - middle_y))
        nearest = np.full(x.shape, np.inf)
        for (x0, y0), (dx, dy) in zip(self.corners_m, self.sides_m, strict=True):
            along = np.clip(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy), 0, 1)
            nearest = np.minimum(nearest, (x - x0 - along * dx) ** 2 + (y - y0 - along * dy) ** 2)
        return np.sqrt(nearest) * np.where(shapely.contains_xy(self.shape, x, y), 1, -1)

    def holds(self, xy: Array, margin_m: Array) -> Array:
        """Whether the points (..., 2) lie within the edge by a positive margin (2,) along x and y."""
        if self.diameter_m is not None:
            return np.sum((xy / (self.diameter_m / 2 - margin_m).clip(1e-9)) ** 2, axis=-1) <= 1
        return Outline(self.corners_m / margin_m).depth_m(xy / margin_m) >= 1

    @cached_property
    def sides_m(self) -> Array:
        """(corner, 2) from each corner to the next."""
        return np.roll(self.corners_m, -1, axis=0) - self.corners_m

    @cached_property
    def triangles_m(self) -> Array:
        """(triangle, 3, 2) that tile the polygon."""
        pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(self.shape))
        return shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]


def rectangle(size_m: ArrayLike) -> Outline:
    return Outline(corners(np.asarray(size_m, float)))


def circle(diameter_m: float) -> Outline:
    angles = -2 * np.pi * np.arange(_CIRCLE_CORNERS) / _CIRCLE_CORNERS
    return Outline(diameter_m / 2 * np.column_stack([np.cos(angles), np.sin(angles)]), diameter_m)


def polygon(corners_m: ArrayLike) -> Outline:
    """From corners in either direction. Repeated corners, and those on a straight side, are dropped.

    Raises ValueError unless they make a simple polygon.
    """
    points = np.asarray(corners_m, float)
    if len(np.unique(points, axis=0)) < 3 or np.linalg.matrix_rank(points - points[0], tol=1e-9) < 2:
        raise ValueError("the outline encloses no area")
    ring = shapely.remove_repeated_points(shapely.LinearRing(points))
    if not ring.is_simple:
        raise ValueError("the outline crosses or touches itself; list its corners in order round the edge")
    points = np.array(ring.coords[:-1])[:: -1 if ring.is_ccw else 1]
    (back_x, back_y), (on_x, on_y) = (points - np.roll(points, 1, axis=0)).T, (np.roll(points, -1, axis=0) - points).T
    points = points[np.abs(back_x * on_y - back_y * on_x) > 1e-12]
    # From the top left, so that equal outlines have equal corners.
    return Outline(np.roll(points, -int(np.argmin(points[:, 0] - points[:, 1])), axis=0))


def by_outline(outlines: Sequence[Outline], make: Callable[[Outline], Array]) -> Array:
    """(facet, ...) of `make(outline)`, to be read only. Where all outlines are alike, one array serves them all."""
    made = {outline: make(outline) for outline in set(outlines)}
    if len(made) == 1:
        return np.broadcast_to(made[outlines[0]], (len(outlines), *made[outlines[0]].shape))
    return np.array([made[outline] for outline in outlines])


@lru_cache(maxsize=256)
def _cells(outline: Outline, spfs: int) -> tuple[Array, Array]:
    if outline.fills_box:
        return np.broadcast_to(True, (spfs, spfs)), np.broadcast_to(np.float32(1), (spfs, spfs))
    xy, half = outline.cell_centres(spfs), outline.size_m / (2 * spfs)
    depth = outline.depth_m(xy)
    inside, cut = depth > 0, np.abs(depth) < np.linalg.norm(half)
    shares = inside.astype(np.float32)
    boxes = shapely.box(*(xy[cut] - half).T, *(xy[cut] + half).T)
    shares[cut] = shapely.area(shapely.intersection(boxes, outline.shape)) / (4 * half.prod())
    inside.flags.writeable = shares.flags.writeable = False
    return inside, shares
