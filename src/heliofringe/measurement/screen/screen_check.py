"""Hold the screen map against what the capture itself shows, and correct it if the projector has moved.

A projector that turns or shifts moves its image by a homography, which four corners describe. The overlap of poses
tells its keystone, the slopes' circulation its turn and shear, and only the target's edges its size and place.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from heliofringe.arrays import Array
from heliofringe.geometry.grids import corners
from heliofringe.geometry.target import Target
from heliofringe.measurement.screen.closures import Closures
from heliofringe.measurement.screen.target_edges import TargetEdges

_DRIFTS = np.geomspace(0.002, 0.06, 7)  # of the target's size, RMS at each corner; each as likely, beforehand
_PROVEN = 4.0  # natural log of the odds
_NEGLIGIBLE = 0.001  # of the target's size; corners are picked or surveyed about this well
_ROLL = 0.003  # rad by which a heliostat may stand askew, which looks like a projector that has rolled
_FREE = 0.1  # rad, or a share; what a closure feels too faintly may be this far off, and more proves a movement
_FREER = 30.0  # times that, for the correction itself: else a part of such an error is taken for the image's size
_SHARED_ERRORS = 2.0  # neighbouring sums share their cells, and the target's relief
_NONLINEAR = 0.05  # share of a correction that the linear model may miss; range and incidence vary over a mirror
_LEAST_STD, _UNKNOWN_STD = 5e-7, 1e-4  # rad; the sums' rounding on a grid of cells, and a cautious start
_OVERLAPS, _LOOPS, _EDGES = range(3)


@dataclass(frozen=True, eq=False)
class ScreenCheck:
    moved: bool
    shifts_m: Array  # (8,) by which the map's corners have been corrected, along u and v
    covariance: Array  # (8, 8) of those
    scatter: Array  # (2,) rad, of the overlaps and of the circulations, that no shift explains

    @property
    def trials_m(self) -> Array:
        """(n, 8) shifts of one standard deviation, along each independent direction."""
        variances, directions = np.linalg.eigh(self.covariance)
        return (directions * np.sqrt(variances.clip(0))).T[variances > 0]


UNCHECKED = ScreenCheck(False, np.zeros(8), np.zeros((8, 8)), np.zeros(2))


@dataclass(frozen=True, eq=False)
class _Evidence:
    design: Array  # (row, unknown): the corners' shifts, then what else may explain a row
    others: Array  # prior spreads of the latter
    wanted: Array
    kinds: Array

    def solve(self, drift_m: float, weights: Array) -> tuple[float, Array, Array]:
        """For corners that drift by this much: the log of how likely the rows are, the unknowns, their covariance."""
        spread = np.concatenate([np.full(8, drift_m), self.others])
        rows = np.column_stack([self.design * spread, self.wanted]) * np.sqrt(weights)[:, None]
        # Normal equations would square a condition of 10⁷.
        triangle = np.asarray(np.linalg.qr(np.vstack([rows, np.eye(len(spread), len(spread) + 1)]), mode="r"))
        root = spread[:, None] * np.linalg.inv(triangle[:-1, :-1])
        likelihood = -(triangle[-1, -1] ** 2) / 2 - np.log(np.abs(triangle.diagonal()[:-1])).sum()
        return likelihood, root @ triangle[:-1, -1], root @ root.T

    def scatter(self, unknowns: Array, fallback: float) -> Array:
        """Robust, and cautious where the rows are few."""
        left = np.abs(self.wanted - self.design @ unknowns)
        parts = left[self.kinds == _OVERLAPS], left[self.kinds == _LOOPS]
        return np.array([1.4826 * np.median(own) * (1 + 6 / len(own)) if len(own) > 6 else fallback for own in parts])


def check_screen(
    overlaps: Closures, loops: Closures, edges: TargetEdges, target: Target, earlier: ScreenCheck, known_to_m: float
) -> ScreenCheck:
    """The evidence was gathered with the `earlier` correction in place. The map's corners were `known_to_m`."""
    evidence, size = _evidence(overlaps, loops, edges, target, earlier), float(target.size_m.max())
    if not len(evidence.wanted):
        return earlier
    closures = evidence.kinds[evidence.kinds != _EDGES]
    least = np.hypot(
        _LEAST_STD, [_NONLINEAR * np.std(each.values) if len(each.values) else 0 for each in (overlaps, loops)]
    )
    weights = np.concatenate([np.full(len(closures), _UNKNOWN_STD), edges.std]) ** -2.0
    for _ in range(4):
        unknowns = evidence.solve(_DRIFTS[-2] * size, weights)[1]
        std = np.concatenate([np.hypot(evidence.scatter(unknowns, _UNKNOWN_STD), least)[closures], edges.std])
        weights = 1 / (std**2 + ((evidence.wanted - evidence.design @ unknowns) / 3) ** 2)
        weights[: len(closures)] /= _SHARED_ERRORS**2
    likelihoods = np.array([evidence.solve(each * size, weights)[0] for each in _DRIFTS])
    still, unknowns, _ = evidence.solve(max(_NEGLIGIBLE * size, known_to_m), weights)
    if not earlier.moved and logsumexp(likelihoods) - np.log(len(_DRIFTS)) < still + _PROVEN:
        return ScreenCheck(False, np.zeros(8), np.zeros((8, 8)), evidence.scatter(unknowns, 0.0))
    chances = np.exp(likelihoods - logsumexp(likelihoods))
    freer = replace(evidence, others=np.append(_FREER * evidence.others[:-1], _ROLL))
    _, solutions, covariances = map(
        np.array, zip(*(freer.solve(each * size, weights) for each in _DRIFTS), strict=True)
    )
    unknowns, covariance = chances @ solutions, np.tensordot(chances, covariances, 1)
    return ScreenCheck(True, unknowns[:8], covariance[:8, :8], evidence.scatter(unknowns, 0.0))


def _evidence(
    overlaps: Closures, loops: Closures, edges: TargetEdges, target: Target, earlier: ScreenCheck
) -> _Evidence:
    linear = np.kron(corners(target.size_m), np.eye(2))  # u by u, v by u, u by v, v by v
    rolled, grown = linear @ [0, 1, -1, 0], linear @ [1, 0, 0, 1]
    by_edge = np.einsum("na,nak->nk", edges.outward, target.corner_influence(edges.looks))
    by_map = np.vstack([overlaps.by_map, loops.by_map, by_edge])
    # A closure is not asked about what it feels less than its model is good for.
    by_others = block_diag(
        np.hstack([overlaps.by_pose, overlaps.by_map @ linear]),
        loops.by_map @ np.column_stack([grown, rolled]),
        np.zeros((len(by_edge), 0)),
    )
    return _Evidence(
        design=np.hstack([by_map, by_others]),
        others=np.append(np.full(by_others.shape[1] - 1, _FREE), _ROLL),
        wanted=by_map @ earlier.shifts_m - np.concatenate([overlaps.values, loops.values, edges.excess]),
        kinds=np.repeat([_OVERLAPS, _LOOPS, _EDGES], [len(overlaps.values), len(loops.values), len(by_edge)]),
    )
