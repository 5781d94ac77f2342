"""A heliostat as designed: a grid of equal rectangular facets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.geometry.mount import AZIMUTH_ELEVATION, Mount


@dataclass(frozen=True, eq=False)
class Screws:
    """The screws that hold each facet."""

    positions_m: Array  # (screw, 2) in the facet frame, as seen from the front
    pitch_m: float  # travel per turn


@dataclass(frozen=True, eq=False)
class Heliostat:
    """Facets are indexed from 0 here and numbered from 1 in files: row by row, from the top left."""

    id: str
    column_x_m: Array  # (columns,) facet centres, left to right
    row_y_m: Array  # (rows,) top to bottom
    facet_size_m: Array  # (2,)
    focal_length_m: float | None = None  # of the spherical canting
    facet_focal_length_m: float | None = None
    mount: Mount = AZIMUTH_ELEVATION
    screws: Screws | None = None

    @property
    def rows(self) -> int:
        return len(self.row_y_m)

    @property
    def columns(self) -> int:
        return len(self.column_x_m)

    @property
    def facet_count(self) -> int:
        return self.rows * self.columns

    @property
    def centre_facet(self) -> int | None:
        return self.facet_count // 2 if self.rows % 2 and self.columns % 2 else None

    @cached_property
    def facet_centres_m(self) -> Array:
        """(facet, 3) in the heliostat frame."""
        x, y = np.meshgrid(self.column_x_m, self.row_y_m)
        return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])

    @property
    def size_m(self) -> Array:
        return np.array([np.ptp(self.column_x_m), np.ptp(self.row_y_m)]) + self.facet_size_m

    @cached_property
    def design_normals(self) -> Array:
        """(facet, 3) in the heliostat frame."""
        return self.design_normal_at(self.facet_centres_m)

    def design_normal_at(self, centres: Array) -> Array:
        if self.focal_length_m is None:
            return np.zeros_like(centres) + np.array([0.0, 0.0, 1.0])
        return unit(np.array([0.0, 0.0, 2 * self.focal_length_m]) - centres)

    @property
    def design_curvature(self) -> float:
        """Change of a facet's design slope per metre."""
        return 0.0 if self.facet_focal_length_m is None else 1 / (2 * self.facet_focal_length_m)


def even_centres(count: int, pitch: float) -> Array:
    """Rising positions of `count` facets about zero."""
    return (np.arange(count) - (count - 1) / 2) * pitch
