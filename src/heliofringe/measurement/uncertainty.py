"""The standard uncertainty of each facet's canting, source by source.

Each figure is the RMS angle between the stated and the true canting normal. Canting is relative to the
heliostat's normal, so what moves every facet alike cancels, and the reference's own error adds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.geometry.frames import bisector, unit
from heliofringe.geometry.grids import CORNER_SIGNS, corners
from heliofringe.geometry.target import Target
from heliofringe.measurement.adjustment import adjust_to_points
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.location import Location
from heliofringe.measurement.normals import Solution, reference_normal
from heliofringe.measurement.placement import Placement
from heliofringe.measurement.quadric import hessian
from heliofringe.measurement.sampling import Samples
from heliofringe.measurement.view import View

# Neighbouring stretches of edge share their errors.
_EDGE_CORRELATION = 2.0


def uncertainty_budget(
    capture: Capture,
    location: Location,
    views: list[View],
    samples: Samples,
    solution: Solution,
    screen: ScreenMap,
    unseen_std: Array,
) -> dict[str, Array]:
    """(facet,) angles by source; NaN for facets that were not seen."""
    placement, seen = solution.placement, samples.seen
    sight = _Sightlines.of(capture, placement, samples)
    trials = replace(location, placement=placement).one_sigma_trials(capture)
    distance = np.linalg.norm(capture.target.centre_m - placement.centre)
    # Each of two poses is off by 1/√2 of their difference, and their mean by half of it.
    sag = np.nanmedian(solution.pose_disagreement) / 2 if np.isfinite(solution.pose_disagreement).any() else 0.0
    budget = {
        "noise": _against_reference(placement, seen, _noise_of_mean(location, solution)),
        "location": _EDGE_CORRELATION * sight.spread((trial, sight.looks) for trial in trials),
        "unseen": _against_reference(placement, seen, unseen_std),
        "phase": _against_reference(placement, seen, _phase_bias_m(capture, views, samples, screen) / (2 * distance)),
        "screen": np.hypot(
            _against_reference(placement, seen, np.full(len(seen), screen.residual_m / (2 * distance))),
            sight.spread(_corner_trials(capture.target, placement, sight.looks, screen.corner_std_m)),
        ),
        "poses": _against_reference(placement, seen, np.fmax(solution.pose_disagreement / 2, sag)),
        "survey": sight.spread(_survey_trials(capture, placement, sight.looks)),
    }
    return {source: np.where(seen, angles, np.nan) for source, angles in budget.items()}


def _against_reference(placement: Placement, seen: Array, own_std: Array) -> Array:
    """Errors that are independent from facet to facet. The reference facet keeps its own."""
    variance, centre = np.where(seen, own_std, 0.0) ** 2, placement.heliostat.centre_facet
    if centre is not None and seen[centre]:
        return np.sqrt(variance + variance[centre] * (np.arange(len(seen)) != centre))
    return np.sqrt(variance + variance.sum() / np.count_nonzero(seen) ** 2)


def _noise_of_mean(location: Location, solution: Solution) -> Array:
    """From second differences over a few pixels, which cancel the surface and keep the noise."""
    facets, cells = solution.known.shape
    spfs = round(np.sqrt(cells))
    cell_px = location.placement.facet_size_px / spfs
    lag = int(np.clip(np.ceil(2 / cell_px[0]), 1, spfs // 4))
    slopes, known = (
        solution.slopes.reshape(facets, 2, spfs, spfs)[:, :, ::4],
        solution.known.reshape(facets, spfs, spfs)[:, ::4],
    )
    second = slopes[..., 2 * lag :] - 2 * slopes[..., lag:-lag] + slopes[..., : -2 * lag]
    usable = known[..., 2 * lag :] & known[..., lag:-lag] & known[..., : -2 * lag]
    # Interpolation smooths the noise and correlates it over about 1.5 pixels each way.
    independent = solution.known.sum(axis=1) * np.prod(np.minimum(cell_px / 1.5, 1.0))
    noise = np.zeros(facets)
    for facet in np.flatnonzero(usable.any(axis=(1, 2))):
        noise[facet] = np.linalg.norm(1.4826 * np.median(np.abs(second[facet][:, usable[facet]]), axis=1)) / np.sqrt(6)
    return noise / np.sqrt(np.maximum(independent, 1))


def _phase_bias_m(capture: Capture, views: list[View], samples: Samples, screen: ScreenMap) -> Array:
    """How far flicker and gamma may shift a facet's mean target point. Spanning many fringes averages it out."""
    middle = screen.rough_fractions(np.zeros(2))
    image_size = (
        np.linalg.norm(np.diff(screen.at(middle + np.array([[0, 0], [0.01, 0], [0.01, 0.01]])), axis=0), axis=1) / 0.01
    )
    period_m = image_size / [periods[-1] for periods in capture.fringes.periods]
    bias = np.max([[levels[-1].bias_cycles for levels in view.decoded.levels] for view in views], axis=0)
    shifts = np.zeros(len(samples.seen))
    for facet in np.flatnonzero(samples.seen):
        pose = samples.valid[:, facet].sum(axis=1).argmax()
        span = samples.looks[pose, facet, :2][:, samples.valid[pose, facet]][:, ::7].std(axis=1)
        shifts[facet] = np.linalg.norm(bias * period_m / np.hypot(1, np.pi * span / period_m))
    return shifts


@dataclass(frozen=True, eq=False)
class _Sightlines:
    """One pixel and its target point for each facet and pose: enough to see how canting answers a change."""

    placement: Placement
    seen: Array
    weights: Array  # (pose, facet)
    pixels: Array  # (pose, facet, 2)
    looks: Array  # (pose, facet, 3) site frame

    @classmethod
    def of(cls, capture: Capture, placement: Placement, samples: Samples) -> "_Sightlines":
        points = placement.origins[:, None] + placement.facet_centres @ placement.frames.transpose(0, 2, 1)
        normals = placement.canting @ placement.frames.transpose(0, 2, 1)
        arriving = unit(points - placement.camera.position)
        leaving = arriving - 2 * np.sum(arriving * normals, axis=-1, keepdims=True) * normals
        looks = capture.target.to_site(np.nan_to_num(capture.target.intersect(points, leaving)))
        cells = samples.valid.sum(axis=2) + 1e-9
        pixels = np.array([placement.project(pose, each) for pose, each in enumerate(points)])
        return cls(placement, samples.seen, cells / cells.sum(axis=0), pixels, looks)

    def spread(self, trials: Iterator[tuple[Placement, Array]]) -> Array:
        """Root sum of squares of the canting's changes."""
        base = self._canting(self.placement, self.looks)
        changes = [np.sum((self._canting(*trial) - base) ** 2, axis=1) for trial in trials]
        return np.sqrt(np.sum(changes, axis=0)) if changes else np.zeros(len(base))

    def _canting(self, placement: Placement, looks: Array) -> Array:
        total = np.zeros((len(self.seen), 2))
        for pose, frame in enumerate(placement.frames):
            xy = placement.plane_hits(pose, self.pixels[pose]) * placement.scale
            points = placement.origins[pose] + np.column_stack([xy, xy @ placement.plane_tilt]) @ frame.T
            normals = bisector(points, placement.camera.position, looks[pose]) @ frame
            # The pixel no longer shows the facet's centre, whose normal differs by the curvature.
            normals[:, :2] += np.einsum("fij,fj->fi", hessian(placement.curvature), xy - placement.facet_centres[:, :2])
            normals -= reference_normal(placement.heliostat, normals, self.seen)
            total += self.weights[pose][:, None] * normals[:, :2]
        return total


def _survey_trials(capture: Capture, placement: Placement, looks: Array) -> Iterator[tuple[Placement, Array]]:
    """Each surveyed coordinate moved by its standard uncertainty."""
    survey, still = capture.survey, np.zeros(3)
    for step in np.eye(3):
        if survey.camera_m:
            yield _relocated(capture, placement, survey.camera_m * step, still), looks
        if survey.heliostat_m:
            yield _relocated(capture, placement, still, survey.heliostat_m * step), looks
        if survey.target_m:
            yield placement, looks + survey.target_m * step
    if survey.screen_m:
        yield from _corner_trials(capture.target, placement, looks, survey.screen_m)


def _corner_trials(
    target: Target, placement: Placement, looks: Array, std_m: float
) -> Iterator[tuple[Placement, Array]]:
    """Each corner of the screen map moved across the target."""
    across = (looks - target.centre_m) @ target.frame[:, :2] / target.size_m
    for corner in CORNER_SIGNS:
        influence = np.prod(0.5 + corner * across, axis=-1, keepdims=True)
        for step in target.frame.T[:2]:
            yield placement, looks + std_m * influence * step


def _relocated(capture: Capture, placement: Placement, camera_shift: Array, centre_shift: Array) -> Placement:
    """The placement that the same images give with the camera or the heliostat surveyed elsewhere."""
    target, before = capture.target.centre_m, placement.camera.position
    position, centre = before + camera_shift, placement.centre + centre_shift
    if isinstance(capture.centre, BenchDistance):
        distance = capture.centre.distance_m + float(centre_shift @ unit(placement.centre - target))
        capture = replace(capture, centre=replace(capture.centre, distance_m=distance))
        centre = placement.centre + camera_shift
    capture = replace(capture, camera=replace(capture.camera, position_m=position))
    turn = bisector(centre, position, target) - bisector(placement.centre, before, target)
    camera = replace(placement.camera, position=position)
    trial = replace(placement, camera=camera, centre=centre, pose_normals=unit(placement.pose_normals + turn))
    outer = corners(placement.heliostat.size_m)
    return adjust_to_points(capture, trial, outer, {0: placement.plane_pixels(0, outer)}, 0.01, "camera").placement
