"""Where the facets really lie. The edges' scatter about the description tells how far they are out of place.

The camera sees a facet's depth only as a small sideways shift, which a facet out of place within the plane also has.
So all offsets are estimated together, from spreads that the edges themselves make most probable.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median

from heliofringe.arrays import Array
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.locating.adjustment import TILT, Adjusted, prior_spread
from heliofringe.measurement.locating.edges import Edges
from heliofringe.measurement.locating.layout_model import LayoutModel, Spreads, canting_dish, offset_modes
from heliofringe.measurement.locating.placement import Placement

_LARGEST_PLANE_TILT = 0.08  # beyond it, a wrong description is the likelier cause
_TILT_PROVEN = 12.0  # chi square; at a tower, the plane square to the normal is the default
_LENS_ERROR_PX = 0.05  # by which a calibrated lens still misplaces an edge
_SPREADS_PX = np.geomspace(0.015, 3.0, 8)  # from what a perfect grid shows, to a refusal
_IN_PLACE_PX = 0.06  # a smaller spread is the edges' own error, and moves no facet
_STEPS_M = np.array([0.0, 0.002, 0.005, 0.012, 0.03])  # further spreads in depth
_STEP_ODDS = np.log([0.6, 0.1, 0.1, 0.1, 0.1])  # beforehand
_PROVEN = 3.0  # natural log of the odds
_OWN_ERROR = 0.4  # of the sides' scatter: what each has of its own, from clamps, chips and the glass's size
_ODD_SIDE_PX = 0.5  # a lone side further off is more likely a shadow's edge than a facet's


@dataclass(frozen=True, eq=False)
class Layout:
    plane_tilt: Array  # (2,)
    offsets: Array  # (facet, 3) from the described places, after that tilt
    depth_covariance: Array  # (facet, facet)
    across_std: Array  # (facet,) of each one's place within the plane
    camera_covariance: Array  # of `adjustment`'s vector: facets out of place are poorer landmarks


def fit_layout(capture: Capture, fitted: Adjusted, edges: tuple[Edges, ...]) -> Layout:
    """`fitted` has the camera and the plane's tilt adjusted to these edges."""
    placement, modes = fitted.placement, offset_modes(capture.heliostat)
    model = _model(capture, fitted, edges, modes)
    spreads, in_place = _spreads(model, float(placement.pixels_per_metre.max()))
    solution, covariance = model.posterior(spreads, in_place=in_place)
    if isinstance(capture.centre, BenchDistance):
        # On a bench the described facets are all that fixes the mirror's place and tilt, so they are held.
        solution, tilt = np.zeros_like(solution), placement.plane_tilt
        solution[TILT] = tilt * _is_tilted(placement, tilt, fitted.covariance[TILT, TILT], 0.0)
    elif not _is_tilted(placement, solution[TILT], covariance[TILT, TILT], _TILT_PROVEN):
        solution, covariance = model.untilted().posterior(spreads, in_place=in_place)

    first = len(model.camera)
    if in_place:
        solution[first + 1 :] = 0
    to_depth = np.hstack([np.zeros((len(modes), first)), modes[:, 2]])
    to_depth[:, TILT] = capture.heliostat.facet_centres_m[:, :2]
    camera = covariance[:first, :first].copy()
    camera[TILT] = camera[:, TILT] = 0
    return Layout(
        plane_tilt=solution[TILT],
        offsets=modes @ solution[first:],
        depth_covariance=to_depth @ covariance @ to_depth.T,
        across_std=np.sqrt(np.sum(modes[:, :2] @ covariance.diagonal()[first:], axis=1)),
        camera_covariance=camera,
    )


def _spreads(model: LayoutModel, pixels_per_metre: float) -> tuple[Spreads, bool]:
    """The RMS offsets to expect, and whether the facets are in place for all that the edges prove."""
    scatters = _SPREADS_PX / pixels_per_metre
    likeliest = max(scatters, key=lambda scatter: model.evidence(Spreads(scatter, 0.0)))
    # Steps would have passed for scatter.
    trials = [Spreads(scatter, step) for scatter in scatters[scatters <= likeliest][-3:] for step in _STEPS_M]
    odds = np.reshape([model.evidence(trial) for trial in trials], (-1, len(_STEPS_M))) + _STEP_ODDS
    spreads = Spreads(*np.sqrt(np.average(np.square(trials), axis=0, weights=np.exp(odds - odds.max()).ravel())))
    stepped = odds.max() > odds[:, 0].max() + _PROVEN
    return spreads, bool(spreads.scatter * pixels_per_metre < _IN_PLACE_PX and not stepped)


def _is_tilted(placement: Placement, tilt: Array, covariance: Array, least_chi_square: float) -> bool:
    """The plane's own tilt is kept only where the images prove it; else it would just add noise."""
    # Perspective shows a tilt as a keystone, which errors of the lens would mimic.
    radius, reach = placement.heliostat.size_m.max() / 2, np.linalg.norm(placement.centre - placement.camera.position)
    keystone_px = radius**2 * placement.pixels_per_metre.max() / reach
    covariance = covariance + np.eye(2) * (_LENS_ERROR_PX / keystone_px) ** 2
    determined = np.sqrt(np.trace(covariance)) < 0.02 and placement.heliostat.facet_count > 1
    proven = tilt @ np.linalg.solve(covariance, tilt) >= least_chi_square
    return bool(determined and proven and np.linalg.norm(tilt) < _LARGEST_PLANE_TILT)


def _model(capture: Capture, fitted: Adjusted, edges: tuple[Edges, ...], modes: Array) -> LayoutModel:
    placement = fitted.placement
    by_offset = np.concatenate([_shifts(placement, pose, part) for pose, part in enumerate(edges)])
    own, facing, sides, std = (
        np.concatenate([getattr(part, name)[part.found] for part in edges])
        for name in ("facets", "facing", "sides", "std_px")
    )

    def shifts(offsets: Array) -> Array:
        """A gap shows only its middle, which moves with the facets on both sides."""
        return np.einsum("na,nak->nk", by_offset / 2, offsets[own] + offsets[facing])

    slopes, residuals = fitted.slopes[: len(own)], fitted.residuals[: len(own)]
    displaced = shifts(placement.facet_offsets[..., None])[:, 0] - residuals
    design, weights = np.hstack([slopes, shifts(modes)]), _weights(residuals, displaced, std, sides)
    return LayoutModel(
        information=design.T @ (design * weights[:, None]),
        pull=design.T @ (weights * (displaced + slopes[:, TILT] @ placement.plane_tilt)),
        camera=prior_spread(capture, placement, "tilt"),
        facets=len(modes),
        dish=canting_dish(capture.heliostat),
    )


def _shifts(placement: Placement, pose: int, edges: Edges) -> Array:
    """(stretch, 3) how far each stretch that was found moves outwards as its facet moves along each axis, in px/m."""
    facets, xy, step = edges.facets[edges.found], edges.xy[edges.found], 1e-3
    moved = (replace(placement, offsets=placement.facet_offsets + step * axis) for axis in np.eye(3))
    shifts = [each.facet_pixels(pose, facets, xy) - placement.facet_pixels(pose, facets, xy) for each in moved]
    return np.einsum("ank,nk->na", shifts, edges.outward[edges.found]) / step


def _weights(residuals: Array, displaced: Array, std: Array, sides: Array) -> Array:
    """A clamp or a seam displaces a stretch or two; a facet out of place displaces all of one side."""
    sides = np.unique(sides, return_inverse=True)[1]
    middles, shifts = (np.array(median(each, sides, np.arange(sides.max() + 1))) for each in (residuals, displaced))
    weights = std**-2.0 / (1 + ((residuals - middles[sides]) / (2 * std)) ** 2) ** 2
    scatter = 1.4826 * np.median(np.abs(shifts))
    own_error = (_OWN_ERROR * scatter) ** 2 + (np.abs(shifts) - max(3 * scatter, _ODD_SIDE_PX)).clip(0) ** 2
    return weights / (1 + own_error * np.bincount(sides, weights))[sides]
