"""The curvature that wrong distances or a wrong scale of the screen would give to all facets alike.

Canting shows this only between facets, so the budget of a lone facet lacks it. A mirror of curvature k, at distances
c from the camera and t from the target, moves its look by g = 1 + t/c - 2 k t for each metre along it.
"""

import numpy as np

from heliofringe.measurement.capture import Capture
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.settling import Sight


def shared_curvature_std(capture: Capture, sight: Sight, placement: Placement) -> float:
    """Its standard uncertainty, in slope per metre."""
    survey, screen = capture.survey, sight.screen
    to_camera, to_target = np.linalg.norm(
        [placement.camera.position - placement.centre, capture.target.centre_m - placement.centre], axis=1
    )
    stretch = 1 + to_target / to_camera - 2 * placement.curvature[:, ::2].mean() * to_target
    by_camera, by_target = 1 / (2 * to_camera**2), abs(stretch - 1) / (2 * to_target**2)
    scale = np.hypot(screen.corner_std_m, survey.screen_m) / screen.image_size_m.min()
    terms = [
        scale * stretch / (2 * to_target),
        survey.camera_m * by_camera,
        survey.target_m * by_target,
        survey.heliostat_m * (by_camera + by_target),
    ]
    return float(np.linalg.norm(terms))
