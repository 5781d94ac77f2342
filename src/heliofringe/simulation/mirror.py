"""A heliostat whose true canting and shape are known in closed form."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.geometry.grids import CORNER_SIGNS, block_mean, cell_centres
from heliofringe.geometry.heliostat import Heliostat

_DIMPLE_WIDTH = 0.07  # of the facet's shorter side
_DIMPLE_PLACE = 0.3  # of its sides, from the centre
_SPREAD_POINTS = 96  # along a facet's side: over twenty to the shortest wave


@dataclass(frozen=True, eq=False)
class FacetShape:
    """Overall curvature, a roller wave along each axis, and a dimple at each of four mounting points."""

    size_m: Array
    curvature: Array  # (2, 2)
    wave_slopes: Array  # (2,) amplitudes
    wavenumbers: Array  # (2,)
    wave_phases: Array  # (2,)
    dimple_heights_m: Array  # (4,)

    def heights_and_slopes(self, xy: Array) -> tuple[Array, Array]:
        """At (..., 2), in the facet frame: the mean slope is zero."""
        slopes = xy @ self.curvature
        angles = xy * self.wavenumbers + self.wave_phases
        half_turns = self.wavenumbers * self.size_m / 2
        tilt = self.wave_slopes * np.cos(self.wave_phases) * np.sin(half_turns) / half_turns
        heights = np.sum(slopes * xy / 2 + self.wave_slopes / self.wavenumbers * np.sin(angles) - tilt * xy, axis=-1)
        slopes += self.wave_slopes * np.cos(angles) - tilt
        # Dimples end before the edges, and so add no mean slope.
        radius = 2.5 * _DIMPLE_WIDTH * self.size_m.min()
        away = (np.abs(xy) - _DIMPLE_PLACE * self.size_m) * np.sign(xy) / radius
        corner = np.argmax(xy @ CORNER_SIGNS.T, axis=-1)
        inside, depth = np.maximum(1 - np.sum(away**2, axis=-1), 0), self.dimple_heights_m[corner]
        return heights + depth * inside**4, slopes - (8 * depth * inside**3 / radius)[..., None] * away


@dataclass(frozen=True, eq=False)
class VirtualHeliostat:
    design: Heliostat
    centre_m: Array
    canting_normals: Array  # (facet, 3) heliostat frame; NaN for a missing facet
    shapes: tuple[FacetShape, ...]

    @property
    def present(self) -> Array:
        return np.isfinite(self.canting_normals[:, 0])

    @property
    def slope_std(self) -> Array:
        """(facet, 2) the true spread of the slopes along x and y, less those of the design shape."""
        xy = cell_centres(self.design.facet_size_m, _SPREAD_POINTS, _SPREAD_POINTS)
        errors = [shape.heights_and_slopes(xy)[1] - self.design.design_curvature * xy for shape in self.shapes]
        return np.where(self.present[:, None], np.std(errors, axis=(1, 2)), np.nan)

    def cell_means(self, spfs: int) -> tuple[Array, Array]:
        """True heights (facet, row, column) and slopes (facet, row, column, 2)."""
        xy = cell_centres(self.design.facet_size_m, 3 * spfs, 3 * spfs)
        heights, slopes = zip(*(shape.heights_and_slopes(xy) for shape in self.shapes), strict=True)
        return np.array([block_mean(z - z.mean(), 3) for z in heights]), np.array([block_mean(s, 3) for s in slopes])


def random_heliostat(
    design: Heliostat,
    centre_m: Array,
    seed: int,
    *,
    canting_std: float = 2e-3,
    slope_std: float = 1e-3,
    missing: tuple[int, ...] = (),
) -> VirtualHeliostat:
    """The design with random errors of about these sizes along each axis. `missing` holds facet indices."""
    random, size = np.random.default_rng(seed), design.facet_size_m
    errors = random.normal(0, canting_std, (design.facet_count, 3)) * [1, 1, 0]
    errors[list(missing)] = np.nan
    centre = design.centre_facet
    errors -= np.nanmean(errors, axis=0) if centre is None or centre in missing else errors[centre].copy()

    def shape() -> FacetShape:
        (xx, yy), twist = random.normal(0, 3 * slope_std / size), random.normal(0, slope_std / size.max())
        return FacetShape(
            size,
            np.array([[xx, twist], [twist, yy]]) + design.design_curvature * np.eye(2),
            random.normal(0, 0.35 * slope_std, 2),
            2 * np.pi * random.uniform(2.5, 4.5, 2) / size,
            random.uniform(0, 2 * np.pi, 2),
            random.normal(0, 0.12 * slope_std * size.min(), 4),
        )

    xy = (design.design_normals + errors)[:, :2]
    normals = unit(np.column_stack([xy, np.sqrt(1 - np.sum(xy**2, axis=1))]))
    return VirtualHeliostat(design, centre_m, normals, tuple(shape() for _ in range(design.facet_count)))
