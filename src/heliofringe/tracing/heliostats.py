"""Heliostats as tracing elements."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import shortest_rotation
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.mount import AZIMUTH_ELEVATION, Mount
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement
from heliofringe.tracing.apertures import Rectangle
from heliofringe.tracing.optics import Optics
from heliofringe.tracing.scene import Element
from heliofringe.tracing.surfaces import GridSurface, Quadric, Surface


def facet_elements(
    size_m: Array, centres: Array, normals: Array, surfaces: Iterable[Surface], optics: Optics
) -> list[Element]:
    """Facets in their heliostat's frame. Those whose normal is NaN are left out."""
    aperture = Rectangle(*size_m.tolist())
    return [
        Element(centre, frame, aperture, surface, optics)
        for centre, frame, surface in zip(centres, shortest_rotation(normals), surfaces, strict=True)
        if np.isfinite(frame[2, 2])
    ]


def design_facets(heliostat: Heliostat, optics: Optics) -> list[Element]:
    surfaces = [Quadric(heliostat.design_curvature, heliostat.design_curvature)] * heliostat.facet_count
    return facet_elements(heliostat.facet_size_m, heliostat.facet_centres_m, heliostat.design_normals, surfaces, optics)


def measured_facets(
    measurement: Measurement, optics: Optics, spfs: int | None = None, sampling: Literal["mean", "point"] = "mean"
) -> list[Element]:
    """The facets that were seen, at `spfs` samples per side or as stored."""
    maps = measurement.surfaces if spfs is None else measurement.resampled(spfs, sampling=sampling)
    size_m, surfaces = measurement.heliostat.facet_size_m, map(GridSurface, maps.z_m, maps.slopes)
    return facet_elements(size_m, measurement.facet_centres_m, measurement.canting_normals, surfaces, optics)


def tracking(
    facets: list[Element], centre: Array, sun_direction: Array, aim_point: Array, mount: Mount = AZIMUTH_ELEVATION
) -> tuple[Element, ...]:
    """The facets turned about the pivot at `centre`, so as to send the sun to the aim point."""
    origin, frame = mount.track(centre, sun_direction, aim_point)
    return tuple(facet.placed(origin, frame) for facet in facets)


def unseen_warnings(measurement: Measurement) -> tuple[str, ...]:
    unseen = facet_numbers(~measurement.seen)
    return (f"Facets that were not seen send no light in this prediction: {unseen}.",) if unseen else ()
