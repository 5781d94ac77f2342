"""Adjust one physical camera, or a mirror's place on a bench, to positions seen in the images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.first_guess import centre_at_distance
from heliofringe.measurement.placement import Placement

# The parameter vector. AIM and ROLL turn the camera at a tower, and move the mirror on a bench.
AIM, ROLL, SCALE, INSET, TILT, POSES = slice(0, 2), 2, 3, 4, slice(5, 7), slice(7, None)
Freedom = Literal["camera", "tilt", "poses"]


@dataclass(frozen=True, eq=False)
class Adjusted:
    placement: Placement
    covariance: Array  # of the parameter vector
    scatter_px: float  # robust spread of the residuals


def prior_spread(capture: Capture, freedom: Freedom) -> Array:
    """How far each parameter may plausibly move; zero holds it."""
    spread = np.zeros(7 + 2 * len(capture.poses))
    spread[AIM] = spread[ROLL] = 1.0
    spread[SCALE] = 1.0 if capture.camera.focal_px is None else 0.005
    spread[INSET] = 0.05  # px by which a lit rim may fall short of the facet's edge
    if freedom == "tilt":
        spread[TILT] = 0.2
    if freedom == "poses":
        spread[POSES] = 0.03
    return spread


def moved(capture: Capture, placement: Placement, change: Array) -> Placement:
    camera, frames = placement.camera, placement.frames
    normals = unit(placement.pose_normals + np.einsum("pij,pj->pi", frames[..., :2], change[POSES].reshape(-1, 2)))
    placement = replace(placement, pose_normals=normals, plane_tilt=placement.plane_tilt + change[TILT])
    growth = np.exp(change[SCALE])
    if isinstance(capture.centre, BenchDistance):
        direction = unit(unit(placement.centre - camera.position) + camera.frame[:, :2] @ change[AIM])
        centre = centre_at_distance(capture, direction, frames[0][:, :2] @ capture.centre.point_m)
        return replace(placement, centre=centre, roll=placement.roll + change[ROLL], scale=placement.scale * growth)
    frame = camera.frame @ Rotation.from_rotvec([*change[AIM], change[ROLL]]).as_matrix()
    lens = replace(camera.lens, focal_px=camera.lens.focal_px * growth)
    return replace(placement, camera=replace(camera, frame=frame, lens=lens))


def adjust(
    capture: Capture,
    placement: Placement,
    freedom: Freedom,
    residuals_px: Callable[[Placement, float], Array],
    std_px: Array,
    *,
    robust: bool = True,
) -> Adjusted:
    """Gauss-Newton, with Tukey's weights if `robust`. `residuals_px` takes a placement and the rim's inset."""
    spread = prior_spread(capture, freedom)
    free = np.flatnonzero(spread)
    change = np.zeros(len(spread))

    def evaluate(trial: Array) -> Array:
        return residuals_px(moved(capture, placement, trial), trial[INSET])

    for _ in range(2 if robust else 6):
        residuals = evaluate(change)
        slopes = np.column_stack([(evaluate(change + 1e-6 * np.eye(len(spread))[i]) - residuals) / 1e-6 for i in free])
        weights = std_px**-2.0
        for _ in range(12 if robust else 1):
            information = slopes.T @ (slopes * weights[:, None]) + np.diag(spread[free] ** -2.0)
            pull = slopes.T @ (weights * residuals) + change[free] / spread[free] ** 2
            step = -np.linalg.solve(information, pull)
            left = residuals + slopes @ step
            # Real facets sit a little off the grid, however sharp their edges are.
            variance = std_px**2 + max(0.0, float(np.median((1.4826 * left) ** 2 - std_px**2)))
            weights = (1 - left**2 / (4.685**2 * variance)).clip(0) ** 2 / variance
        change[free] += step
    covariance = np.zeros((len(spread), len(spread)))
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    return Adjusted(moved(capture, placement, change), covariance, 1.4826 * float(np.median(np.abs(left))))


def adjust_to_points(
    capture: Capture,
    placement: Placement,
    xy: Array,
    pixels: dict[int, Array],
    std_px: float,
    freedom: Freedom = "poses",
) -> Adjusted:
    """Bring places `xy` (n, 2) in the heliostat's plane onto `pixels` (n, 2), given by pose."""

    def residuals(trial: Placement, inset: float) -> Array:
        return np.concatenate([(trial.plane_pixels(pose, xy) - seen).ravel() for pose, seen in pixels.items()])

    return adjust(capture, placement, freedom, residuals, np.full(xy.size * len(pixels), std_px), robust=False)
