"""A heliostat as designed: a list of facets. A grid is one way to make the list."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import shortest_rotation, unit
from heliofringe.geometry.grids import CORNER_SIGNS, corners
from heliofringe.geometry.mount import AZIMUTH_ELEVATION, Mount
from heliofringe.geometry.outline import Outline, rectangle

_IN_LINE_M = 1e-4  # facet centres that agree to this share a row or a column


@dataclass(frozen=True, eq=False)
class Screws:
    """The screws that hold a facet."""

    positions_m: Array  # (screw, 2) in the facet frame, as seen from the front
    pitch_m: float  # travel per turn


@dataclass(frozen=True, eq=False)
class Facet:
    centre_m: Array  # (3,) in the heliostat frame: the origin of the facet frame
    outline: Outline
    normal: Array | None = None  # (3,) by design; None leaves it to the heliostat's `focal_length_m`
    focal_length_m: float | None = None  # of its own shape, z = (x² + y²) / 4f; None is flat
    screws: Screws | None = None


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal rectangles, row by row from the top left."""

    column_x_m: Array  # (columns,) facet centres, left to right
    row_y_m: Array  # (rows,) top to bottom
    facet_size_m: Array  # (2,)

    @property
    def rows(self) -> int:
        return len(self.row_y_m)

    @property
    def columns(self) -> int:
        return len(self.column_x_m)

    def facets(self, focal_length_m: float | None = None, screws: Screws | None = None) -> tuple[Facet, ...]:
        outline = rectangle(self.facet_size_m)
        return tuple(
            Facet(np.array([x, y, 0.0]), outline, focal_length_m=focal_length_m, screws=screws)
            for y in self.row_y_m
            for x in self.column_x_m
        )


@dataclass(frozen=True, eq=False)
class OffAxis:
    """The time at which all facets send the sun to one point."""

    time: datetime
    aim_m: Array  # (3,) site frame


@dataclass(frozen=True, eq=False)
class Heliostat:
    """Facets are indexed from 0 here, and numbered from 1 in files."""

    id: str
    facets: tuple[Facet, ...]
    focal_length_m: float | None = None  # of on-axis canting, for facets without a normal of their own
    off_axis: OffAxis | None = None  # the rule that gave the facets' normals, if one did
    mount: Mount = AZIMUTH_ELEVATION
    limits: Mapping[str, Any] = field(default_factory=dict)  # for acceptance, as the description gives them

    @property
    def facet_count(self) -> int:
        return len(self.facets)

    @cached_property
    def outlines(self) -> tuple[Outline, ...]:
        return tuple(facet.outline for facet in self.facets)

    @cached_property
    def facet_centres_m(self) -> Array:
        """(facet, 3) in the heliostat frame."""
        return np.array([facet.centre_m for facet in self.facets])

    @cached_property
    def facet_sizes_m(self) -> Array:
        """(facet, 2) of the boxes round the outlines."""
        return np.array([outline.size_m for outline in self.outlines])

    @cached_property
    def areas_m2(self) -> Array:
        return np.array([outline.area_m2 for outline in self.outlines])

    @cached_property
    def design_normals(self) -> Array:
        """(facet, 3) in the heliostat frame."""
        by_rule = on_axis_normals(self.facet_centres_m, self.focal_length_m)
        return np.array(
            [rule if facet.normal is None else facet.normal for facet, rule in zip(self.facets, by_rule, strict=True)]
        )

    @cached_property
    def design_curvatures(self) -> Array:
        """(facet,) change of the design slope per metre."""
        return np.array([0.0 if facet.focal_length_m is None else 0.5 / facet.focal_length_m for facet in self.facets])

    @property
    def has_design_canting(self) -> bool:
        return self.focal_length_m is not None or any(facet.normal is not None for facet in self.facets)

    @cached_property
    def front_outlines_m(self) -> tuple[Array, ...]:
        """Each facet's (corner, 2) in the heliostat frame, as seen from the front."""
        frames = shortest_rotation(self.design_normals)
        return tuple(
            facet.centre_m[:2] + facet.outline.corners_m @ frame[:2, :2].T
            for facet, frame in zip(self.facets, frames, strict=True)
        )

    @cached_property
    def bounds_m(self) -> Array:
        """(2, 2) the least and the greatest (x, y) of the glass."""
        middles = self.facet_centres_m[:, :2] + [outline.middle_m for outline in self.outlines]
        half = self.facet_sizes_m / 2
        return np.array([(middles - half).min(axis=0), (middles + half).max(axis=0)])

    @property
    def size_m(self) -> Array:
        return self.bounds_m[1] - self.bounds_m[0]

    @cached_property
    def centre_facet(self) -> int | None:
        """The one whose outline holds the z axis. An axis on an edge, as in a grid without gaps, is in none."""
        depths = [float(facet.outline.depth_m(-facet.centre_m[:2])) for facet in self.facets]
        return int(np.argmax(depths)) if max(depths) > _IN_LINE_M else None

    @cached_property
    def grid(self) -> Grid | None:
        """The rows and columns that the facets form as seen from the front, if they do."""
        first, (x, y, _) = self.outlines[0], self.facet_centres_m.T
        columns = int(np.count_nonzero(np.abs(y - y[0]) < _IN_LINE_M))
        if not first.is_centred_rectangle or len(set(self.outlines)) > 1 or len(x) % columns:
            return None
        x, y = x.reshape(-1, columns), y.reshape(-1, columns)
        in_line = max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) < _IN_LINE_M
        in_order = np.all(np.diff(x[0]) > 0) and np.all(np.diff(y[:, 0]) < 0)
        return Grid(x[0], y[:, 0], first.size_m) if in_line and in_order else None

    @cached_property
    def outer_corners_m(self) -> Array:
        """(4, 3) the corners of the glass that reach furthest to the top left, top right, and so on round."""
        points = np.concatenate([each.centre_m + each.outline.corners_m @ np.eye(2, 3) for each in self.facets])
        furthest = np.argmax(points[:, :2] / self.size_m @ CORNER_SIGNS.T, axis=0)
        return points[furthest] if len(set(furthest)) == 4 else self.box_corners_m

    @property
    def box_corners_m(self) -> Array:
        """(4, 3) of the rectangle round the glass, in the plane z = 0."""
        return (self.bounds_m.mean(axis=0) + corners(self.size_m)) @ np.eye(2, 3)

    def design_normal_at(self, centres_m: Array) -> Array:
        """(..., 3) of facets that would stand at these places: by the canting rule, or by the listed normals' trend."""
        if all(facet.normal is None for facet in self.facets):
            return on_axis_normals(centres_m, self.focal_length_m)
        places, leans = self.facet_centres_m[:, :2], self.design_normals[:, :2]
        apart, away = places - places.mean(axis=0), leans - leans.mean(axis=0)
        # A single row says nothing of the other direction, where a sphere is the best guess.
        sphere = np.sum(apart * away) / max(np.sum(apart**2), 1e-12)
        trend = sphere * np.eye(2) + np.linalg.lstsq(apart, away - sphere * apart, rcond=1e-2)[0]
        lean = leans.mean(axis=0) + (centres_m[..., :2] - places.mean(axis=0)) @ trend
        return np.concatenate([lean, np.sqrt(1 - np.sum(lean**2, axis=-1, keepdims=True).clip(0, 1))], axis=-1)

    def on_axis(self, focal_length_m: float | None) -> "Heliostat":
        """The same glass, canted on axis; or not canted, for None."""
        facets = tuple(replace(facet, normal=None) for facet in self.facets)
        return replace(self, facets=facets, focal_length_m=focal_length_m, off_axis=None)

    # For programs written against release 0.1, in which every heliostat was a grid. The product does not use these.
    @property
    def rows(self) -> int:
        return len(self.row_y_m)

    @property
    def columns(self) -> int:
        return len(self.column_x_m)

    @property
    def column_x_m(self) -> Array:
        assert self.grid is not None
        return self.grid.column_x_m

    @property
    def row_y_m(self) -> Array:
        assert self.grid is not None
        return self.grid.row_y_m

    @property
    def facet_size_m(self) -> Array:
        return self.facet_sizes_m.max(axis=0)

    @property
    def facet_focal_length_m(self) -> float | None:
        return self.facets[0].focal_length_m

    @property
    def design_curvature(self) -> float:
        return float(self.design_curvatures[0])

    @property
    def screws(self) -> Screws | None:
        return self.facets[0].screws


def on_axis_normals(centres_m: Array, focal_length_m: float | None) -> Array:
    """(..., 3) of a sphere that focuses at `focal_length_m` on the z axis; or of a plane, for None."""
    if focal_length_m is None:
        return np.zeros_like(centres_m) + np.array([0.0, 0.0, 1.0])
    return unit(np.array([0.0, 0.0, 2 * focal_length_m]) - centres_m)


def off_axis_normals(heliostat: Heliostat, centre_m: Array, sun: Array, aim_m: Array) -> Array:
    """(facet, 3) in the heliostat frame, with which every facet's centre sends the sun to `aim_m`."""
    centres, mount = heliostat.facet_centres_m, heliostat.mount
    middle = np.zeros(3) if heliostat.centre_facet is None else centres[heliostat.centre_facet]
    normal = unit(sun + unit(aim_m - centre_m))
    for _ in range(4):  # each round shrinks the error by the ratio of the middle's offset to the range
        normal = unit(sun + unit(aim_m - mount.origin(centre_m, normal) - mount.frame(normal) @ middle))
    frame = mount.frame(normal)
    return unit(sun + unit(aim_m - mount.origin(centre_m, normal) - centres @ frame.T)) @ frame


def even_centres(count: int, pitch: float) -> Array:
    """Rising positions of `count` facets about zero."""
    return (np.arange(count) - (count - 1) / 2) * pitch
