"""Where the facets really lie. The edges' scatter about the description tells how far they are out of place.

The camera sees a facet's depth only as a small sideways shift, which a facet out of place within the plane also has.
So all offsets are estimated together, from spreads that the edges themselves make most probable.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import median
from scipy.special import expit

from heliofringe.arrays import Array
from heliofringe.measurement.adjustment import TILT, Adjusted, prior_spread
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.edges import Edges
from heliofringe.measurement.placement import Placement

_LARGEST_PLANE_TILT = 0.08  # beyond it, a wrong description is the likelier cause
_SPREADS_PX = np.geomspace(0.02, 3.0, 9)  # from what a perfect grid shows, to a refusal
_IN_PLACE_PX = 0.06  # a smaller spread is the edges' own error, and moves no facet
_DEPTH_RATIOS, _DEEPEST_M = 2.0 ** np.arange(8), 0.04  # spreads in depth, as multiples of that in the plane
_DEPTH_ODDS = 0.4  # by which each doubling is less likely, beforehand
_PROVEN_DISH = 0.9
_OWN_ERROR = 0.4  # of the sides' scatter: what each has of its own, from clamps, chips and the glass's size
_ODD_SIDE_PX = 0.5  # a lone side further off is more likely a shadow's edge than a facet's
_PROVEN = 3.0  # natural log of the odds
_TILT_PROVEN = 12.0  # chi square; at a tower, the plane square to the normal is the default
_LENS_ERROR_PX = 0.05


@dataclass(frozen=True, eq=False)
class Layout:
    plane_tilt: Array  # (2,)
    offsets: Array  # (facet, 3) from the described places, after that tilt
    depth_covariance: Array  # (facet, facet)
    across_std: Array  # (facet,) of each one's place within the plane
    camera_covariance: Array  # of `adjustment`'s vector: facets out of place are poorer landmarks


@dataclass(frozen=True, eq=False)
class _Problem:
    """Normal equations. The unknowns are `adjustment`'s vector, the dish, and each facet's offset."""

    information: Array
    pull: Array
    camera: Array  # prior spreads of that vector

    def evidence(self, across: float, depth: float, dish: float) -> float:
        """The log of how likely the edges are, given these spreads, and a dish of about this curvature."""
        spread, factor, pull = self._factorised(across, depth, dish)
        at_dish = dish * (self.pull[len(self.camera)] + pull[len(self.camera)]) / 2
        return float(
            at_dish + pull * spread @ cho_solve(factor, pull * spread) / 2 - np.log(factor[0].diagonal()).sum()
        )

    def either(self, across: float, depth: float, dish: float) -> float:
        return float(np.logaddexp(self.evidence(across, depth, 0.0), self.evidence(across, depth, dish)))

    def posterior(self, across: float, depth: float, dish: float, *, in_place: bool) -> tuple[Array, Array]:
        """Facets that are `in_place` count as flat unless a dish is proven. For others, the odds are even."""
        chance = expit(self.evidence(across, depth, dish) - self.evidence(across, depth, 0.0))
        means, covariances = [], []
        for each in (0.0, dish):
            spread, factor, pull = self._factorised(across, depth, each)
            covariances.append(spread[:, None] * cho_solve(factor, np.diag(spread)))
            means.append(covariances[-1] @ pull + each * (np.arange(len(pull)) == len(self.camera)))
        taken, apart = float(chance > _PROVEN_DISH) if in_place else chance, means[1] - means[0]
        doubt = chance * (1 - taken) ** 2 + (1 - chance) * taken**2
        covariance = (1 - chance) * covariances[0] + chance * covariances[1] + doubt * np.outer(apart, apart)
        return means[0] + taken * apart, covariance

    def untilted(self) -> "_Problem":
        camera = self.camera.copy()
        camera[TILT] = 0
        return replace(self, camera=camera)

    def _factorised(self, across: float, depth: float, dish: float) -> tuple[Array, tuple[Array, bool], Array]:
        """The prior spreads, the equations scaled by them, and the pull that the dish leaves."""
        facets = (len(self.pull) - len(self.camera) - 1) // 3
        spread = np.concatenate([self.camera, [dish / 2], np.tile([across, across, depth], facets)])
        factor = cho_factor(self.information * np.outer(spread, spread) + np.eye(len(spread)), check_finite=False)
        return spread, factor, self.pull - dish * self.information[len(self.camera)]


def fit_layout(capture: Capture, fitted: Adjusted, edges: tuple[Edges, ...]) -> Layout:
    """`fitted` has the camera and the plane's tilt adjusted to these edges."""
    placement, heliostat = fitted.placement, capture.heliostat
    xy = heliostat.facet_centres_m[:, :2]
    bowl = np.sum(xy**2, axis=1) - np.sum(xy**2, axis=1).min()
    # That of the canting sphere.
    dish = 0.0 if heliostat.focal_length_m is None else 1 / (4 * heliostat.focal_length_m)
    problem = _problem(capture, fitted, edges, bowl)
    spreads = _SPREADS_PX / placement.pixels_per_metre.max()
    across = max(spreads, key=lambda each: problem.either(each, each, dish))
    across, depth, stepped = _spreads(problem, spreads[spreads <= across][-3:], dish)
    in_place = across * placement.pixels_per_metre.max() < _IN_PLACE_PX and not stepped
    solution, covariance = problem.posterior(across, depth, dish, in_place=in_place)
    if isinstance(capture.centre, BenchDistance):
        # On a bench the described facets are all that fixes the mirror's place and tilt, so they are held.
        solution, tilt = np.zeros_like(solution), placement.plane_tilt
        solution[TILT] = tilt * _is_tilted(placement, tilt, fitted.covariance[TILT, TILT], 0.0)
    elif not _is_tilted(placement, solution[TILT], covariance[TILT, TILT], _TILT_PROVEN):
        solution, covariance = problem.untilted().posterior(across, depth, dish, in_place=in_place)

    first = len(problem.camera)
    to_places = np.zeros((len(xy), 3, len(solution)))
    to_places[:, :, first + 1 :] = np.eye(3 * len(xy)).reshape(len(xy), 3, -1)
    to_places[:, 2, first] = bowl
    if in_place:
        solution[first + 1 :] = 0
    offsets = to_places @ solution
    to_places[:, 2, TILT] = xy
    camera = covariance[:first, :first].copy()
    camera[TILT] = camera[:, TILT] = 0
    return Layout(
        plane_tilt=solution[TILT],
        offsets=offsets,
        depth_covariance=to_places[:, 2] @ covariance @ to_places[:, 2].T,
        across_std=np.sqrt(np.sum(to_places[:, :2] @ covariance.diagonal(), axis=1)),
        camera_covariance=camera,
    )


def _spreads(problem: _Problem, spreads: Array, dish: float) -> tuple[float, float, bool]:
    """The expected RMS offsets within the plane and in depth, and whether the latter is proven to be the larger."""
    trials = [
        (each, step)
        for each in spreads
        for step, ratio in enumerate(_DEPTH_RATIOS)
        if each * ratio <= max(_DEEPEST_M, each)
    ]
    across, steps = np.transpose(trials)
    depth = across * _DEPTH_RATIOS[steps.astype(int)]
    odds = np.array([problem.either(*pair, dish) for pair in zip(across, depth, strict=True)])
    odds += steps * np.log(_DEPTH_ODDS)
    weights = np.exp(odds - odds.max())
    expected = np.sqrt(np.average([across**2, depth**2], axis=1, weights=weights))
    return float(expected[0]), float(expected[1]), bool(odds.max() > odds[steps == 0].max() + _PROVEN)


def _is_tilted(placement: Placement, tilt: Array, covariance: Array, least_chi_square: float) -> bool:
    """The plane's own tilt is kept only where the images prove it; else it would just add noise."""
    # Perspective shows a tilt as a keystone, which errors of the lens would mimic.
    radius, reach = placement.heliostat.size_m.max() / 2, np.linalg.norm(placement.centre - placement.camera.position)
    keystone_px = radius**2 * placement.pixels_per_metre.max() / reach
    covariance = covariance + np.eye(2) * (_LENS_ERROR_PX / keystone_px) ** 2
    determined = np.sqrt(np.trace(covariance)) < 0.02 and placement.heliostat.facet_count > 1
    proven = tilt @ np.linalg.solve(covariance, tilt) >= least_chi_square
    return bool(determined and proven and np.linalg.norm(tilt) < _LARGEST_PLANE_TILT)


def _problem(capture: Capture, fitted: Adjusted, edges: tuple[Edges, ...], bowl: Array) -> _Problem:
    placement, facets = fitted.placement, len(bowl)
    by_offset = np.concatenate([_shifts(placement, pose, part) for pose, part in enumerate(edges)])
    own, facing, sides, std = (
        np.concatenate([getattr(part, name)[part.found] for part in edges])
        for name in ("facets", "facing", "sides", "std_px")
    )
    rows = np.arange(len(own))
    design: Array = np.zeros((len(own), facets, 3))
    # A gap shows only its middle, which moves with the facets on both sides.
    design[rows, own] += by_offset / 2
    design[rows, facing] += by_offset / 2
    design = design.reshape(len(own), -1)
    slopes = fitted.slopes[: len(own)]
    wanted = (
        design @ placement.facet_offsets.ravel() + slopes[:, TILT] @ placement.plane_tilt - fitted.residuals[: len(own)]
    )
    weights = _weights(
        fitted.residuals[: len(own)], wanted - slopes[:, TILT] @ placement.plane_tilt, std, 4 * own + sides
    )
    design = np.column_stack([slopes, design[:, 2::3] @ bowl, design])
    return _Problem(
        design.T @ (design * weights[:, None]), design.T @ (weights * wanted), prior_spread(capture, placement, "tilt")
    )


def _shifts(placement: Placement, pose: int, edges: Edges) -> Array:
    """(stretch, 3) how far each stretch that was found moves outwards as its facet moves along each axis, in px/m."""
    facets, xy, step = edges.facets[edges.found], edges.xy[edges.found], 1e-3
    moved = (replace(placement, offsets=placement.facet_offsets + step * axis) for axis in np.eye(3))
    shifts = np.array([each.facet_pixels(pose, facets, xy) for each in moved]) - placement.facet_pixels(
        pose, facets, xy
    )
    return np.einsum("ank,nk->na", shifts, edges.outward[edges.found]) / step


def _weights(residuals: Array, displaced: Array, std: Array, sides: Array) -> Array:
    """A clamp or a seam displaces a stretch or two; a facet out of place displaces all of one side."""
    sides = np.unique(sides, return_inverse=True)[1]
    middles, shifts = (np.array(median(values, sides, np.arange(sides.max() + 1))) for values in (residuals, displaced))
    weights = std**-2.0 / (1 + ((residuals - middles[sides]) / (2 * std)) ** 2) ** 2
    scatter = 1.4826 * np.median(np.abs(shifts))
    own_error = (_OWN_ERROR * scatter) ** 2 + (np.abs(shifts) - max(3 * scatter, _ODD_SIDE_PX)).clip(0) ** 2
    return weights / (1 + own_error * np.bincount(sides, weights))[sides]
