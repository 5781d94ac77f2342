"""A measured heliostat with some of its errors changed."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.measurement.result import Measurement


def recanted(measurement: Measurement, normals: Array) -> Measurement:
    """The same facets at other canting normals (facet, 3). Those that were not seen stay out."""
    return replace(measurement, canting_normals=np.where(measurement.seen[:, None], normals, np.nan))


def at_density(measurement: Measurement, spfs: int) -> Measurement:
    """With cell means at no more than `spfs` samples per facet side, for tracing many times."""
    return replace(measurement, surfaces=measurement.resampled(min(spfs, measurement.surfaces.spfs)))
