"""A design in which no two facets are alike, for the tests of exports, imports and studies."""

from dataclasses import replace

import numpy as np

from heliofringe.geometry.heliostat import Facet, Heliostat, Screws, off_axis_normals
from heliofringe.geometry.outline import circle, polygon

PENTAGON = [[0.0, 0.5], [0.48, 0.15], [0.3, -0.4], [-0.3, -0.4], [-0.48, 0.15]]
# Its frame's origin is a corner of the glass, all of which lies below it.
ELL = [[0.0, 0.0], [0.35, 0.0], [0.35, -0.65], [1.0, -0.65], [1.0, -1.0], [0.0, -1.0]]
TRIANGLE = [[-0.5, -0.3], [0.6, -0.2], [-0.1, 0.5]]
OFF_CENTRE = [[-0.2, -0.1], [0.9, -0.1], [0.9, 0.5], [-0.2, 0.5]]
AREAS_M2 = [0.5775, np.pi * 0.45**2, 0.597, 0.42, 0.66]
DESIGN_SUN = np.array([0.7, -0.2, 0.68]) / np.linalg.norm([0.7, -0.2, 0.68])


def mixed_design(centre_m=(6.0, 55.0, -14.0), aim_m=(0.0, 0.0, 0.0), sun=DESIGN_SUN):
    """Concave, round, five-sided (the centre facet), three-sided and off-centre facets, canted for this `sun`."""

    def screws(pitch_mm, *places):
        return Screws(np.array(places), 1e-3 * pitch_mm)

    three = [[-0.3, 0.15], [0.3, 0.15], [0.0, -0.3]]
    four = [[-0.1, 0.4], [0.8, 0.4], [0.8, 0.0], [-0.1, 0.0]]
    parts = [
        ([-1.7, 0.6, 0.04], polygon(ELL), 50.0, screws(1.0, [0.15, -0.1], [0.1, -0.9], [0.9, -0.8])),
        ([1.2, 0.3, -0.02], circle(0.9), 70.0, screws(0.5, *three)),
        ([0.0, 0.0, 0.0], polygon(PENTAGON), None, screws(1.0, *three)),
        ([0.1, 1.0, 0.01], polygon(TRIANGLE), 60.0, screws(0.8, [-0.35, -0.2], [0.4, -0.15], [-0.1, 0.35])),
        ([-0.2, -1.1, 0.03], polygon(OFF_CENTRE), 40.0, screws(1.25, *four)),
    ]
    facets = [Facet(np.array(at), outline, focal_length_m=focal, screws=held) for at, outline, focal, held in parts]
    glass = [replace(each, centre_m=each.centre_m + np.append(each.outline.centroid_m, 0)) for each in facets]
    normals = off_axis_normals(Heliostat("M", tuple(glass)), np.array(centre_m), sun, np.array(aim_m))
    return Heliostat("M", tuple(replace(facet, normal=normal) for facet, normal in zip(facets, normals, strict=True)))
