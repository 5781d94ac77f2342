"""A measured heliostat with its design or some of its errors changed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import normals_from_slopes, slopes_from_normals
from heliofringe.geometry.heliostat import Facet, Heliostat, Screws
from heliofringe.geometry.outline import Outline
from heliofringe.measurement.result import Measurement


def leaning(xy: Array) -> Array:
    """Unit normals (..., 3) with these x and y."""
    return np.concatenate([xy, np.sqrt(1 - np.sum(xy**2, axis=-1, keepdims=True))], axis=-1)


def has_own_normals(heliostat: Heliostat) -> bool:
    """Whether the design is more than on-axis canting: it lists normals, or has them from an off-axis rule."""
    return any(facet.normal is not None for facet in heliostat.facets)


def design_focal_length_m(heliostat: Heliostat) -> float | None:
    """The distance at which the design's canting focuses; None if it does not, or if its facets cannot tell."""
    if not has_own_normals(heliostat):
        return heliostat.focal_length_m
    xy = heliostat.facet_centres_m[:, :2] + [outline.centroid_m for outline in heliostat.outlines]
    xy -= xy.mean(axis=0)
    if np.linalg.matrix_rank(xy, tol=0.1 * heliostat.facet_sizes_m.min()) < 2:
        return None
    curvature = np.linalg.lstsq(xy, slopes_from_normals(heliostat.design_normals))[0]
    # Off axis, one curvature grows by the cosine of incidence as the other shrinks, so their product holds.
    product = np.linalg.det(curvature)
    return float(0.5 / np.sqrt(product)) if product > 1e-12 and np.trace(curvature) > 0 else None


def refocused(heliostat: Heliostat, factor: float) -> Heliostat:
    """The same kind of canting, for `factor` times the distance."""
    if factor == 1:
        return heliostat

    def flatter(facet: Facet) -> Facet:
        if facet.normal is None:
            return facet
        return replace(facet, normal=normals_from_slopes(slopes_from_normals(facet.normal) / factor))

    focal_length = heliostat.focal_length_m and heliostat.focal_length_m * factor
    return replace(heliostat, facets=tuple(map(flatter, heliostat.facets)), focal_length_m=focal_length, off_axis=None)


def with_screws(measurement: Measurement, screws: Sequence[Screws | None]) -> Measurement:
    """A facet that is given None keeps those that it has."""
    heliostat = measurement.heliostat
    facets = (replace(facet, screws=own or facet.screws) for facet, own in zip(heliostat.facets, screws, strict=True))
    return replace(measurement, heliostat=replace(heliostat, facets=tuple(facets)))


def recanted(measurement: Measurement, normals: Array) -> Measurement:
    """The same facets at other canting normals (facet, 3). Those that were not seen stay out."""
    return replace(measurement, canting_normals=np.where(measurement.seen[:, None], normals, np.nan))


def canted_to(measurement: Measurement, design: Heliostat, error_scale: float) -> Measurement:
    """At the normals of another `design` of the same glass, with the measured canting errors times `error_scale`."""
    errors = measurement.canting_normals - measurement.heliostat.design_normals
    normals = leaning((design.design_normals + error_scale * errors)[:, :2])
    return recanted(replace(measurement, heliostat=design), normals)


def with_canting_errors(measurement: Measurement, scale: float, focal_length_m: float | None) -> Measurement:
    """Canted on axis for this focal length (None: not at all), with the measured canting errors times `scale`."""
    return canted_to(measurement, measurement.heliostat.on_axis(focal_length_m), scale)


def with_slope_errors(measurement: Measurement, scale: float) -> Measurement:
    """With each facet's departure from its design shape times `scale`. Its mean normal stays."""
    if scale == 1:
        return measurement
    surfaces, curvatures = measurement.surfaces, (1 - scale) * measurement.heliostat.design_curvatures
    z_m, slopes = scale * surfaces.z_m, scale * surfaces.slopes

    @cache
    def unit_bowl(outline: Outline) -> tuple[Array, Array]:
        xy = outline.cell_centres(surfaces.spfs) - outline.centroid_m
        heights = np.sum(xy**2, axis=-1) / 2
        return heights - outline.mean(heights), xy

    for facet in np.flatnonzero(curvatures):
        heights, rises = unit_bowl(surfaces.outlines[facet])
        z_m[facet] += curvatures[facet] * heights
        slopes[facet] += curvatures[facet] * rises
    return replace(measurement, surfaces=replace(surfaces, z_m=z_m, slopes=slopes))


def at_density(measurement: Measurement, spfs: int | None) -> Measurement:
    """With cell means at no more than `spfs` samples per facet side, for tracing many times."""
    if spfs is None or spfs >= measurement.surfaces.spfs:
        return measurement
    return replace(measurement, surfaces=measurement.resampled(spfs))
