"""The canting normals (facet, 3) that a heliostat should have, in its own frame."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.measurement.result import Measurement
from heliofringe.studies.facet_light import FacetLight
from heliofringe.studies.receiver import Suns, slant_range_m
from heliofringe.studies.variants import has_own_normals
from heliofringe.studies.work_order import Request
from heliofringe.workers import Workers


def settled(request: Request, measurement: Measurement) -> Request:
    """With the on-axis goal's focal length. A design that gives no facet a normal of its own is that goal."""
    heliostat = measurement.heliostat
    if request.goal == "on-axis" or (request.goal == "design" and not has_own_normals(heliostat)):
        focal_length = request.focal_length_m or heliostat.focal_length_m or slant_range_m(measurement)
        return replace(request, goal="on-axis", focal_length_m=focal_length)
    return request


def goal_normals(measurement: Measurement, request: Request, suns: Suns, light: FacetLight, workers: Workers) -> Array:
    """Of a `settled` request."""
    match request.goal:
        case "design":
            return measurement.heliostat.design_normals.copy()
        case "on-axis":
            return measurement.heliostat.on_axis(request.focal_length_m).design_normals
        case "off-axis":
            return _off_axis_normals(measurement, suns.directions[0])
    return _best_normals(measurement, suns, light, workers)


def _off_axis_normals(measurement: Measurement, sun: Array) -> Array:
    """With these, every facet's centre sends this sun to the target's centre."""
    aim = measurement.target.centre_m
    origin, frame = measurement.heliostat.mount.track(measurement.centre_m, sun, aim)
    return unit(sun @ frame + unit((aim - origin) @ frame - measurement.facet_centres_m))


def _best_normals(measurement: Measurement, suns: Suns, light: FacetLight, workers: Workers) -> Array:
    """The most power on the receiver over these suns, for the facets' measured shapes."""
    normals = unit(np.tensordot(suns.weights, [_off_axis_normals(measurement, sun) for sun in suns.directions], 1))
    # The centre facet is the heliostat's normal, which tracking points; it has no lean to choose.
    seen, centre = np.flatnonzero(measurement.seen).tolist(), measurement.heliostat.centre_facet
    free = [facet for facet in seen if facet != centre]
    best = workers.map(lambda facet: light.best_normal(facet, normals[facet]), free, "Optimising facets", len(free))
    normals[free] = np.reshape(list(best), (-1, 3))
    if centre in seen:
        normals[centre] = measurement.canting_normals[centre]
    return normals
