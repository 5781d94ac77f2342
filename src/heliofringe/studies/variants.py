"""A measured heliostat with some of its errors changed."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.measurement.result import Measurement


def leaning(xy: Array) -> Array:
    """Unit normals (..., 3) with these x and y."""
    return np.concatenate([xy, np.sqrt(1 - np.sum(xy**2, axis=-1, keepdims=True))], axis=-1)


def recanted(measurement: Measurement, normals: Array) -> Measurement:
    """The same facets at other canting normals (facet, 3). Those that were not seen stay out."""
    return replace(measurement, canting_normals=np.where(measurement.seen[:, None], normals, np.nan))


def with_canting_errors(measurement: Measurement, scale: float, focal_length_m: float | None) -> Measurement:
    """Canted for this focal length (None: not at all), with the measured canting errors times `scale`."""
    errors = measurement.canting_normals - measurement.heliostat.design_normals
    design = replace(measurement.heliostat, focal_length_m=focal_length_m)
    return recanted(replace(measurement, heliostat=design), leaning((design.design_normals + scale * errors)[:, :2]))


def with_slope_errors(measurement: Measurement, scale: float) -> Measurement:
    """With each facet's departure from its design shape times `scale`."""
    surfaces, curvature = measurement.surfaces, measurement.heliostat.design_curvature
    heights = curvature * np.sum(surfaces.xy_m**2, axis=-1) / 2
    z_m = scale * surfaces.z_m + (1 - scale) * (heights - heights.mean())
    slopes = scale * surfaces.slopes + (1 - scale) * curvature * surfaces.xy_m
    return replace(measurement, surfaces=replace(surfaces, z_m=z_m, slopes=slopes))


def at_density(measurement: Measurement, spfs: int | None) -> Measurement:
    """With cell means at no more than `spfs` samples per facet side, for tracing many times."""
    if spfs is None or spfs >= measurement.surfaces.spfs:
        return measurement
    return replace(measurement, surfaces=measurement.resampled(spfs))
