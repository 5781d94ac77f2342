"""A placement to start from: the camera aimed at the lit area, the heliostat facing what it shows."""

import numpy as np
from scipy.optimize import brentq

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.errors import InputError
from heliofringe.fringes.footage import Footage
from heliofringe.fringes.temporal import coarse_fraction
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import bisector, shortest_rotation
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.locating.placement import Placement


def first_guess(capture: Capture, footages: list[Footage], screen: ScreenMap) -> Placement:
    setup, heliostat = capture.camera, capture.heliostat
    low, high = np.percentile(np.concatenate([each.lit_pixels() for each in footages]), [1, 99], axis=0)
    middle_px = (low + high) / 2
    focal_px, principal_px = setup.focal_px, setup.principal_px
    if principal_px is None:
        principal_px = (np.array(footages[0].frame_shape[::-1]) - 1) / 2
    if isinstance(capture.centre, BenchDistance):
        assert setup.frame is not None and focal_px is not None
        camera = Camera(setup.position_m, setup.frame, Lens(focal_px, principal_px, setup.distortion))
        centre = centre_at_distance(capture, camera.rays(middle_px), np.zeros(3))
    else:
        centre = capture.centre
        if focal_px is None:
            distance = np.linalg.norm(centre - setup.position_m)
            focal_px = np.full(2, np.max((high - low) / heliostat.size_m) * distance)
            given = next((pose.corners_px for pose in capture.poses if pose.corners_px is not None), None)
            if setup.rectified and given is not None:  # rectifying may have stretched the images
                focal_px = np.ptp(given, axis=0) / heliostat.size_m * distance
        lens = Lens(focal_px, principal_px, setup.distortion)
        off_axis = shortest_rotation(Camera(np.zeros(3), np.eye(3), lens).rays(middle_px))
        camera = Camera(setup.position_m, upright_camera_frame(setup.position_m, centre) @ off_axis.T, lens)
    return designed_placement(capture, camera, centre, np.array([typical_look(each, screen) for each in footages]))


def designed_placement(capture: Capture, camera: Camera, centre: Array, looks: Array) -> Placement:
    """The heliostat as designed, with its middle showing the target points `looks` (pose, 3)."""
    heliostat, normals = capture.heliostat, bisector(centre, camera.position, capture.target.to_site(looks))
    curvature = np.outer(heliostat.design_curvatures, [1.0, 0.0, 1.0])
    return Placement(
        heliostat=heliostat,
        camera=camera,
        centre=centre,
        pose_normals=normals,
        canting=heliostat.design_normals,
        curvature=curvature,
        rectified=capture.camera.rectified,
    )


def centre_at_distance(capture: Capture, direction: Array, offset: Array) -> Array:
    """The place along the camera's `direction` that puts the point at `offset` from it at the bench distance."""
    assert isinstance(capture.centre, BenchDistance)
    distance, start = capture.centre.distance_m, capture.camera.position_m + offset - capture.target.centre_m

    def excess(reach: float) -> float:
        return float(np.linalg.norm(start + reach * direction)) - distance

    nearest = max(0.0, -float(start @ direction))
    if excess(nearest) >= 0:
        raise InputError("nothing that the camera sees is this near the target", place="[heliostat] distance_m")
    reach = brentq(excess, nearest, nearest + 2 * distance + np.linalg.norm(start), xtol=1e-12)
    return capture.camera.position_m + reach * direction


def typical_look(footage: Footage, screen: ScreenMap) -> Array:
    periods = [levels[:1] for levels in footage.fringes.periods]
    if max(periods)[0] > 1:
        return np.zeros(3)
    fractions = [
        np.median(coarse_fraction([cycles], own)) for cycles, own in zip(footage.cycles.T, periods, strict=True)
    ]
    return screen.at(np.array([fractions]))[0]
