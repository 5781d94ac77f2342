"""Adjust one physical camera, or a mirror's place on a bench, to positions seen in the images."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.finding.first_guess import centre_at_distance
from heliofringe.measurement.locating.placement import Placement

# The parameter vector. AIM and ROLL turn the camera at a tower, and move the mirror on a bench.
# POSES has four for each pose: two turn the heliostat, and two shift its images.
AIM, ROLL, SCALE, INSET, TILT, POSES = slice(0, 2), 2, 3, 4, slice(5, 7), slice(7, None)
_SETTLED_PX = 1e-3
Freedom = Literal["camera", "tilt", "poses"]


@dataclass(frozen=True, eq=False)
class Adjusted:
    placement: Placement
    covariance: Array  # of the parameter vector
    residuals: Array  # px
    slopes: Array  # (residual, parameter)

    @property
    def scatter_px(self) -> float:
        return 1.4826 * float(np.median(np.abs(self.residuals)))


def prior_spread(capture: Capture, placement: Placement, freedom: Freedom) -> Array:
    """How far each parameter may plausibly move; zero holds it."""
    spread = np.zeros(7 + 4 * len(capture.poses))
    spread[AIM] = 1.0
    spread[ROLL] = 1.0 if capture.shows_roll else 0.0
    spread[SCALE] = 1.0 if capture.camera.focal_px is None else 0.005
    spread[INSET] = 0.05  # px by which a lit rim may fall short of the facet's edge
    if freedom == "tilt" and not placement.rectified:
        spread[TILT] = 0.2
    by_pose = spread[POSES].reshape(-1, 4)
    if freedom == "poses":
        by_pose[:, :2] = 0.03
    if placement.shake_std_px is not None and len(by_pose) > 1:
        by_pose[:, 2:] = placement.shake_std_px[:, None]
    return spread


def moved(capture: Capture, placement: Placement, change: Array) -> Placement:
    camera, frames = placement.camera, placement.frames
    turns, shifts = np.hsplit(change[POSES].reshape(-1, 4), 2)
    normals = unit(placement.pose_normals + np.einsum("pij,pj->pi", frames[..., :2], turns))
    shifts = shifts + (0 if placement.image_shifts is None else placement.image_shifts)
    tilt = placement.plane_tilt + change[TILT]
    placement = replace(placement, pose_normals=normals, plane_tilt=tilt, image_shifts=shifts)
    growth = np.exp(change[SCALE])
    if isinstance(capture.centre, BenchDistance):
        direction = unit(unit(placement.centre - camera.position) + camera.frame[:, :2] @ change[AIM])
        centre = centre_at_distance(capture, direction, frames[0][:, :2] @ capture.centre.point_m)
        return replace(placement, centre=centre, roll=placement.roll + change[ROLL], scale=placement.scale * growth)
    frame = camera.frame @ Rotation.from_rotvec([*change[AIM], change[ROLL]]).as_matrix()
    lens = replace(camera.lens, focal_px=camera.lens.focal_px * growth)
    return replace(placement, camera=replace(camera, frame=frame, lens=lens))


def one_sigma_trials(capture: Capture, placement: Placement, covariance: Array) -> list[Placement]:
    """Placements one standard deviation away, along each independent direction."""
    spread = np.sqrt(np.diag(covariance))
    free = np.flatnonzero(spread)
    variances, directions = np.linalg.eigh((covariance / np.outer(spread, spread).clip(1e-300))[np.ix_(free, free)])
    changes = np.zeros((len(free), len(spread)))
    changes[:, free] = (directions * np.sqrt(variances.clip(0))).T * spread[free]
    return [moved(capture, placement, change) for change in changes]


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
    spread = prior_spread(capture, placement, freedom)
    free = np.flatnonzero(spread)
    change = np.zeros(len(spread))

    def evaluate(trial: Array) -> Array:
        return residuals_px(moved(capture, placement, trial), trial[INSET])

    for round_number in range(2 if robust else 6):
        residuals = evaluate(change)
        # Edges lie within a few pixels, over which the slopes hold.
        if not (robust and round_number):
            slopes = np.column_stack([evaluate(change + 1e-6 * step) - residuals for step in np.eye(len(spread))[free]])
            slopes /= 1e-6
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
        if not robust and np.abs(slopes @ step).max() < _SETTLED_PX:
            break
    covariance = np.zeros((len(spread), len(spread)))
    covariance[np.ix_(free, free)] = np.linalg.inv(information)
    all_slopes = np.zeros((len(left), len(spread)))
    all_slopes[:, free] = slopes
    return Adjusted(moved(capture, placement, change), covariance, left, all_slopes)


def adjust_to_points(
    capture: Capture,
    placement: Placement,
    xy: Array,
    pixels: dict[int, Array],
    std_px: float,
    freedom: Freedom = "poses",
) -> Adjusted:
    """Bring places `xy`, as `plane_pixels` takes them, onto `pixels` (n, 2), given by pose."""

    def residuals(trial: Placement, inset: float) -> Array:
        return np.concatenate([(trial.plane_pixels(pose, xy) - seen).ravel() for pose, seen in pixels.items()])

    return adjust(capture, placement, freedom, residuals, np.full(2 * len(xy) * len(pixels), std_px), robust=False)
