"""A heliostat whose true canting and shape are known in closed form."""

from dataclasses import dataclass, field, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.geometry.grids import CORNER_SIGNS, block_mean
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline

_DIMPLE_WIDTH = 0.07  # of the facet's shorter side
_DIMPLE_PLACE = 0.3  # of its sides, from the centre
_SPREAD_POINTS = 96  # along a facet's side: over twenty to the shortest wave


@dataclass(frozen=True, eq=False)
class FacetShape:
    """Overall curvature, a roller wave along each axis, and a dimple at each of four mounting points."""

    outline: Outline
    curvature: Array  # (2, 2)
    wave_slopes: Array  # (2,) amplitudes
    wavenumbers: Array  # (2,)
    wave_phases: Array  # (2,)
    dimple_heights_m: Array  # (4,)
    lean: Array = field(default_factory=lambda: np.zeros(2))  # a slope that is taken off; see `levelled`

    def levelled(self) -> "FacetShape":
        """With no mean slope over the outline. Over the whole box round it, there is none by construction."""
        if self.outline.fills_box:
            return self
        slopes = self.heights_and_slopes(self.outline.cell_centres(_SPREAD_POINTS))[1]
        return replace(self, lean=self.lean + self.outline.mean(slopes))

    def heights_and_slopes(self, xy: Array) -> tuple[Array, Array]:
        """At (..., 2), in the facet frame."""
        xy, size = xy - self.outline.middle_m, self.outline.size_m
        slopes = xy @ self.curvature
        angles = xy * self.wavenumbers + self.wave_phases
        half_turns = self.wavenumbers * size / 2
        tilt = self.wave_slopes * np.cos(self.wave_phases) * np.sin(half_turns) / half_turns + self.lean
        heights = np.sum(slopes * xy / 2 + self.wave_slopes / self.wavenumbers * np.sin(angles) - tilt * xy, axis=-1)
        slopes += self.wave_slopes * np.cos(angles) - tilt
        # Dimples end before the box's edges, and so add no mean slope.
        radius = 2.5 * _DIMPLE_WIDTH * size.min()
        away = (np.abs(xy) - _DIMPLE_PLACE * size) * np.sign(xy) / radius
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
        """(facet, 2) the true spread of the slopes over each outline, less those of the design shape."""
        spreads = []
        for shape, curvature in zip(self.shapes, self.design.design_curvatures, strict=True):
            xy = shape.outline.cell_centres(_SPREAD_POINTS)
            errors = shape.heights_and_slopes(xy)[1] - curvature * xy
            spreads.append(np.sqrt(shape.outline.mean((errors - shape.outline.mean(errors)) ** 2)))
        return np.where(self.present[:, None], spreads, np.nan)

    def cell_means(self, spfs: int) -> tuple[Array, Array]:
        """True heights (facet, row, column) and slopes (facet, row, column, 2), over the box round each outline."""
        heights, slopes = [], []
        for shape in self.shapes:
            z, slope = shape.heights_and_slopes(shape.outline.cell_centres(3 * spfs))
            heights.append(block_mean(z - shape.outline.mean(z), 3))
            slopes.append(block_mean(slope, 3))
        return np.array(heights), np.array(slopes)


def span_m(design: Heliostat) -> Array:
    """(2,) of the least rectangle about the heliostat's origin that holds the glass."""
    return 2 * np.abs(design.bounds_m).max(axis=0)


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
    random = np.random.default_rng(seed)
    errors = random.normal(0, canting_std, (design.facet_count, 3)) * [1, 1, 0]
    errors[list(missing)] = np.nan
    centre = design.centre_facet
    if centre is None or centre in missing:
        errors -= np.nanmean(errors, axis=0)
    else:  # its normal is the z axis, whatever its design says
        errors -= errors[centre] + design.design_normals[centre] * [1, 1, 0]

    def shape(outline: Outline, curvature: float) -> FacetShape:
        size = outline.size_m
        (xx, yy), twist = random.normal(0, 3 * slope_std / size), random.normal(0, slope_std / size.max())
        return FacetShape(
            outline=outline,
            curvature=np.array([[xx, twist], [twist, yy]]) + curvature * np.eye(2),
            wave_slopes=random.normal(0, 0.35 * slope_std, 2),
            wavenumbers=2 * np.pi * random.uniform(2.5, 4.5, 2) / size,
            wave_phases=random.uniform(0, 2 * np.pi, 2),
            dimple_heights_m=random.normal(0, 0.12 * slope_std * size.min(), 4),
        ).levelled()

    xy = (design.design_normals + errors)[:, :2]
    normals = unit(np.column_stack([xy, np.sqrt(1 - np.sum(xy**2, axis=1))]))
    return VirtualHeliostat(design, centre_m, normals, tuple(map(shape, design.outlines, design.design_curvatures)))
