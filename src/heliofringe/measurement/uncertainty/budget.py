"""The standard uncertainty of each facet's canting, source by source.

Each figure is the RMS angle between the stated and the true canting normal. Canting is relative to the
heliostat's normal, so what moves every facet alike cancels, and the reference's own error adds.
"""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import angle_between
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.locating.adjustment import one_sigma_trials
from heliofringe.measurement.locating.layout import Layout
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.remarks import sway_angles
from heliofringe.measurement.settling import Sight
from heliofringe.measurement.surfaces.normals import Solution
from heliofringe.measurement.surfaces.quadric import hessian
from heliofringe.measurement.surfaces.sampling import Samples
from heliofringe.measurement.uncertainty.sightlines import (
    Sightlines,
    corner_trials,
    lag_trials,
    lens_trials,
    survey_trials,
)

# Neighbouring stretches of edge share their errors.
_EDGE_CORRELATION = 2.0
# A map is off by about this share of the distance that it is carried, as cutting a real one down shows.
_EXTRAPOLATION = 0.01
# How much relief, or any smooth error, tilts a facet, against what it leaves in overlaps and in circulations.
_TILT_PER_SCATTER = np.array([0.7, 2.0])
_UNSEEN_RELIEF_M = 0.0007  # of a look: a good target is flat to 2 mm, and is seen some 20° from where it is lit
# A turn does not shift all looks alike, nor the target's stains with them.
_LEFT_OF_SWAY = 0.005


def uncertainty_budget(
    capture: Capture, sight: Sight, samples: Samples, solution: Solution, unseen_std: Array
) -> dict[str, Array]:
    """(facet,) angles by source; NaN for facets that were not seen."""
    placement, seen, target, screen = solution.placement, samples.seen, capture.target, sight.screen
    location, lines = sight.location, Sightlines.of(capture, placement, samples)
    per_metre = 1 / (2 * np.linalg.norm(target.centre_m - placement.centre))

    def each_its_own(std: Array | float) -> Array:
        return _against_reference(placement, seen, np.broadcast_to(std, seen.shape))

    camera = _EDGE_CORRELATION**2 * location.covariance + (
        0 if location.layout is None else location.layout.camera_covariance
    )
    corner_shifts = np.vstack([screen.corner_std_m * np.eye(8), sight.check.trials_m])
    sway = np.sqrt(np.mean(sway_angles(capture, sight) ** 2) / len(sight.views))
    # Each of two poses is off by 1/√2 of their difference, and their mean by half of it.
    sag = np.nanmedian(solution.pose_disagreement) / 2 if np.isfinite(solution.pose_disagreement).any() else 0.0
    budget = {
        "noise": each_its_own(_noise_of_mean(location, solution)),
        "location": lines.spread(
            replace(lines, placement=each) for each in one_sigma_trials(capture, placement, camera)
        ),
        "layout": _out_of_place(capture, placement, location.layout, seen),
        "lens": lines.spread(lens_trials(capture, lines)),
        "unseen": each_its_own(unseen_std),
        "phase": each_its_own(_phase_bias_m(sight, samples) * per_metre),
        "wind": np.hypot(
            lines.spread(lag_trials(target, lines, sight.views, screen)), each_its_own(_LEFT_OF_SWAY * sway)
        ),
        "screen": np.hypot(
            each_its_own(np.hypot(screen.residual_m, _extrapolation_m(samples)) * per_metre),
            lines.spread(corner_trials(target, lines, corner_shifts)),
        ),
        "relief": each_its_own(np.hypot(np.max(_TILT_PER_SCATTER * sight.check.scatter), _UNSEEN_RELIEF_M * per_metre)),
        "poses": each_its_own(np.fmax(solution.pose_disagreement / 2, sag)),
        "survey": lines.spread(survey_trials(capture, lines)),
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
    cell_px = location.placement.facet_sizes_px / spfs
    lag = int(np.clip(np.ceil(2 / np.median(cell_px[:, 0])), 1, spfs // 4))
    slopes, known = (
        solution.slopes.reshape(facets, 2, spfs, spfs)[:, :, ::4],
        solution.known.reshape(facets, spfs, spfs)[:, ::4],
    )
    second = slopes[..., 2 * lag :] - 2 * slopes[..., lag:-lag] + slopes[..., : -2 * lag]
    usable = known[..., 2 * lag :] & known[..., lag:-lag] & known[..., : -2 * lag]
    # Interpolation smooths the noise and correlates it over about 1.5 pixels each way.
    independent = solution.known.sum(axis=1) * np.prod(np.minimum(cell_px / 1.5, 1.0), axis=1)
    noise = np.zeros(facets)
    for facet in np.flatnonzero(usable.any(axis=(1, 2))):
        noise[facet] = np.linalg.norm(1.4826 * np.median(np.abs(second[facet][:, usable[facet]]), axis=1)) / np.sqrt(6)
    return noise / np.sqrt(np.maximum(independent, 1))


def _phase_bias_m(sight: Sight, samples: Samples) -> Array:
    """How far what is left of flicker, gamma and sway may shift a facet's mean look. Many fringes average it out."""
    shifts = np.zeros(len(samples.seen))
    for facet in np.flatnonzero(samples.seen):
        pose = samples.valid[:, facet].sum(axis=1).argmax()
        levels = sight.views[pose].finest
        period_m, bias = (
            sight.screen.image_size_m / [each.periods for each in levels],
            [each.bias_cycles for each in levels],
        )
        span = samples.looks[pose, facet, :2][:, samples.valid[pose, facet]][:, ::7].std(axis=1)
        shifts[facet] = np.linalg.norm(bias * period_m / np.hypot(1, np.pi * span / period_m))
    return shifts


def _out_of_place(capture: Capture, placement: Placement, layout: Layout | None, seen: Array) -> Array:
    """A point that lies deeper along its ray sends the light to another place; one beside it has another slope."""
    if layout is None:
        return np.zeros(len(seen))
    to_target, centre = capture.target.centre_m - placement.centre, placement.heliostat.centre_facet
    incidence = angle_between(placement.pose_normals[0], to_target)
    reference = np.eye(len(seen))[centre] if centre is not None and seen[centre] else seen / seen.sum()
    apart = np.eye(len(seen)) - reference
    depth_std = np.sqrt(np.sum(apart @ layout.depth_covariance * apart, axis=1).clip(0))
    beside = layout.across_std * np.linalg.norm(hessian(placement.curvature), axis=(1, 2)) / np.sqrt(2)
    return np.hypot(
        depth_std * np.tan(incidence) / np.linalg.norm(to_target), _against_reference(placement, seen, beside)
    )


def _extrapolation_m(samples: Samples) -> Array:
    """How far the screen map may be off, on average, where a facet looks beyond its calibrated part."""
    return _EXTRAPOLATION * samples.beyond_map.sum(axis=(0, 2)) / np.maximum(samples.valid.sum(axis=(0, 2)), 1)
