"""The canting normals (facet, 3) that a heliostat should have, in its own frame."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.measurement.result import Measurement
from heliofringe.studies.facet_light import FacetLight
from heliofringe.studies.receiver import Suns
from heliofringe.workers import Workers


def on_axis_normals(measurement: Measurement, focal_length_m: float) -> Array:
    """Spherical canting."""
    return replace(measurement.heliostat, focal_length_m=focal_length_m).design_normals


def off_axis_normals(measurement: Measurement, sun: Array) -> Array:
    """With these, every facet's centre sends this sun to the target's centre."""
    aim = measurement.target.centre_m
    origin, frame = measurement.heliostat.mount.track(measurement.centre_m, sun, aim)
    return unit(sun @ frame + unit((aim - origin) @ frame - measurement.facet_centres_m))


def best_normals(measurement: Measurement, suns: Suns, light: FacetLight, workers: Workers) -> Array:
    """The most power on the receiver over these suns, for the facets' measured shapes."""
    normals = unit(np.tensordot(suns.weights, [off_axis_normals(measurement, sun) for sun in suns.directions], 1))
    # The centre facet is the heliostat's normal, which tracking points; it has no lean to choose.
    seen = np.flatnonzero(measurement.seen).tolist()
    free = [facet for facet in seen if facet != measurement.heliostat.centre_facet]
    best = workers.map(lambda facet: light.best_normal(facet, normals[facet]), free, "Optimising facets", len(free))
    normals[free] = np.reshape(list(best), (-1, 3))
    return normals
