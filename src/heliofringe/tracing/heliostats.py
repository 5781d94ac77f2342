"""Heliostats as tracing elements."""

from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import shortest_rotation, unit, upright_frame
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.result import Measurement
from heliofringe.tracing.scene import Element, GridSurface, Optics, Paraboloid


def tracking_normal(centre: Array, sun_direction: Array, aim_point: Array) -> Array:
    return unit(sun_direction + unit(aim_point - centre))


def design_elements(heliostat: Heliostat, centre: Array, normal: Array, optics: Optics) -> tuple[Element, ...]:
    """The heliostat as designed, on an azimuth-elevation mount that faces along `normal`."""
    frame, surface = upright_frame(normal), Paraboloid(heliostat.design_curvature, heliostat.design_curvature)
    return tuple(
        Element(centre + frame @ offset, frame @ canting, heliostat.facet_size_m, surface, optics)
        for offset, canting in zip(heliostat.facet_centres_m, shortest_rotation(heliostat.design_normals), strict=True)
    )


def measured_elements(
    measurement: Measurement,
    normal: Array,
    optics: Optics,
    *,
    spfs: int | None = None,
    sampling: Literal["mean", "point"] = "mean",
) -> tuple[Element, ...]:
    """The facets that were seen, at `spfs` samples per side or as stored."""
    frame = upright_frame(normal)
    surfaces = measurement.surfaces if spfs is None else measurement.resampled(spfs, sampling=sampling)
    return tuple(
        Element(
            measurement.centre_m + frame @ measurement.facet_centres_m[facet],
            frame @ shortest_rotation(measurement.canting_normals[facet]),
            measurement.heliostat.facet_size_m,
            GridSurface(surfaces.z_m[facet], surfaces.slopes[facet]),
            optics,
        )
        for facet in np.flatnonzero(measurement.seen)
    )
