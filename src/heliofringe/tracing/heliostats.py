"""Heliostats as tracing elements."""

from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import shortest_rotation
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.mount import AZIMUTH_ELEVATION, Mount
from heliofringe.geometry.outline import Outline
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement
from heliofringe.tracing.apertures import from_outline
from heliofringe.tracing.optics import Optics
from heliofringe.tracing.scene import Element
from heliofringe.tracing.surfaces import GridSurface, Quadric, Surface


def facet_elements(
    outlines: Sequence[Outline], centres: Array, normals: Array, surfaces: Iterable[Surface], optics: Optics
) -> list[Element]:
    """Facets in their heliostat's frame. Those whose normal is NaN are left out."""
    apertures = {outline: from_outline(outline) for outline in set(outlines)}
    return [
        Element(centre, frame, apertures[outline], surface, optics)
        for outline, centre, frame, surface in zip(outlines, centres, shortest_rotation(normals), surfaces, strict=True)
        if np.isfinite(frame[2, 2])
    ]


def design_shape(outline: Outline, curvature: float, optics: Optics) -> Element:
    """A facet in its own frame. The vertex lies on the centroid, so that its mean normal is the frame's z."""
    vertex = outline.centroid_m if curvature and np.abs(outline.centroid_m).max() > 1e-9 else np.zeros(2)
    aperture = from_outline(Outline(outline.corners_m - vertex, outline.diameter_m))
    return Element(np.append(vertex, 0.0), np.eye(3), aperture, Quadric(curvature, curvature), optics)


def design_facets(heliostat: Heliostat, optics: Optics) -> list[Element]:
    """Each facet with its own outline, design normal and curvature."""
    shapes = map(design_shape, heliostat.outlines, heliostat.design_curvatures.tolist(), repeat(optics))
    frames = shortest_rotation(heliostat.design_normals)
    return [shape.placed(*place) for shape, *place in zip(shapes, heliostat.facet_centres_m, frames, strict=True)]


def measured_facets(
    measurement: Measurement, optics: Optics, spfs: int | None = None, sampling: Literal["mean", "point"] = "mean"
) -> list[Element]:
    """The facets that were seen, at `spfs` samples per side or as stored."""
    maps = measurement.surfaces if spfs is None else measurement.resampled(spfs, sampling=sampling)
    surfaces = map(GridSurface, maps.z_m, maps.slopes)
    return facet_elements(maps.outlines, measurement.facet_centres_m, measurement.canting_normals, surfaces, optics)


def tracking(
    facets: list[Element], centre: Array, sun_direction: Array, aim_point: Array, mount: Mount = AZIMUTH_ELEVATION
) -> tuple[Element, ...]:
    """The facets turned about the pivot at `centre`, so as to send the sun to the aim point."""
    origin, frame = mount.track(centre, sun_direction, aim_point)
    return tuple(facet.placed(origin, frame) for facet in facets)


def unseen_warnings(measurement: Measurement) -> tuple[str, ...]:
    unseen = facet_numbers(~measurement.seen)
    return (f"Facets that were not seen send no light in this prediction: {unseen}.",) if unseen else ()
