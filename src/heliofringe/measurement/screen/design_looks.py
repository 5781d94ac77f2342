"""Where a mirror that was just as designed would look."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.geometry.target import Target
from heliofringe.measurement.locating.placement import Placement


def facet_looks(target: Target, placement: Placement, pose: int, facet: int, xy: Array) -> Array:
    """Target coordinates that one of the facets shows at `xy` (n, 2) in the heliostat's plane."""
    heliostat = placement.heliostat
    middle = heliostat.facet_centres_m[facet, :2] + heliostat.outlines[facet].centroid_m
    bend = heliostat.design_curvatures[facet] * (xy - middle)
    return _looks(target, placement, pose, xy, heliostat.design_normals[facet] - bend @ np.eye(2, 3))


def typical_looks(target: Target, placement: Placement, pose: int, centres: Array, xy: Array) -> Array:
    """The same for typical facets, were they centred on `centres`."""
    heliostat = placement.heliostat
    bend = np.median(heliostat.design_curvatures) * (xy - centres)
    normals = heliostat.design_normal_at(np.broadcast_to(centres, xy.shape) @ np.eye(2, 3))
    return _looks(target, placement, pose, xy, normals - bend @ np.eye(2, 3))


def _looks(target: Target, placement: Placement, pose: int, xy: Array, normals: Array) -> Array:
    frame = placement.frames[pose]
    points, normals = placement.origins[pose] + xy @ frame[:, :2].T, unit(normals) @ frame.T
    arriving = unit(points - placement.camera.position)
    leaving = arriving - 2 * np.sum(arriving * normals, axis=1, keepdims=True) * normals
    return target.intersect(points, leaving)
