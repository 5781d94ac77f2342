"""A camera's position from photos of surveyed points, with blunders found by Baarda's data snooping.

The camera may turn between photos, about one position.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import chdtri, fdtri

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import angle_between, shortest_rotation, unit

_FALSE_ALARM = 0.01  # chance that a sound survey has a point called a blunder
_TRIPLES = 60
_STARTS = 6
_SPREAD = "add points that are nearer, farther and wider apart"


@dataclass(frozen=True, eq=False)
class Sightings:
    """Surveyed points, and where photos show them."""

    names: list[str]
    photos: Array  # (n,) numbers from 0
    points_m: Array  # (n, 3) site frame
    pixels: Array  # (n, 2)
    point_std_m: Array  # (n,) of each coordinate
    pixel_std: Array  # (n,)


@dataclass(frozen=True, eq=False)
class Resection:
    """A camera's position, and how each of the sightings fits it."""

    sightings: Sightings
    position_m: Array  # (3,) of the lens's entrance pupil
    covariance: Array  # (3, 3) m²
    residuals_px: Array  # (n, 2) seen minus fitted
    residuals_m: Array  # (n,) by which each line of sight misses its point
    used: Array  # (n,) False for a blunder
    scatter: float  # of the used points, over what their stated uncertainties predict
    warnings: list[str]

    @property
    def uncertainty_m(self) -> float:
        """Standard uncertainty along the worst direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance)[-1]))

    @property
    def rms_px(self) -> float:
        return float(np.sqrt(np.mean(np.sum(self.residuals_px[self.used] ** 2, axis=1))))

    @property
    def blunders(self) -> list[str]:
        return [self.sightings.names[row] for row in np.flatnonzero(~self.used)]


def resect(sightings: Sightings, lens: Lens, focal_std: float) -> Resection:
    """`focal_std` is the focal length's standard uncertainty, as a share of it."""
    centre = np.median(sightings.points_m, axis=0)  # map coordinates would cost digits
    rays, focal_px = lens.from_pixels(sightings.pixels), float(lens.focal_px.mean())
    local = replace(sightings, points_m=sightings.points_m - centre, pixel_std=sightings.pixel_std / focal_px)
    network = _Network(local, rays, focal_std)
    if network.redundancy(np.ones(len(rays), bool)) < 2:
        raise InputError("too few points: one photo needs four, and each further photo two")
    try:
        fit = _best_fit(network)
    except InputError as error:
        error.cause += _mirror_hint(network)
        raise
    misses = fit.residuals * fit.std[:, None]
    distances = np.linalg.norm(local.points_m - fit.position, axis=1)
    result = Resection(
        sightings,
        fit.position + centre,
        fit.covariance[:3, :3] * max(fit.scatter, 1) ** 2,
        misses * focal_px,
        np.linalg.norm(misses, axis=1) * distances,
        fit.used,
        fit.scatter,
        [],
    )
    return replace(result, warnings=_warnings(result, fit, network, float(np.median(distances))))


@dataclass(frozen=True, eq=False)
class _Network:
    sightings: Sightings  # with `pixel_std` as an angle
    rays: Array  # (n, 2) x/z, y/z
    focal_std: float

    def directions(self, zoom: float = 0.0) -> Array:
        return unit(np.pad(self.rays * (1 + zoom * self.focal_std), [(0, 0), (0, 1)], constant_values=1))

    def std(self, position: Array) -> Array:
        """Of each line of sight, as an angle."""
        distances = np.linalg.norm(self.sightings.points_m - position, axis=1) + 1e-9
        return np.hypot(self.sightings.pixel_std, self.sightings.point_std_m / distances)

    def rows_by_photo(self) -> list[Array]:
        return [np.flatnonzero(self.sightings.photos == photo) for photo in range(self.sightings.photos.max() + 1)]

    def redundancy(self, used: Array) -> int:
        counts = np.bincount(self.sightings.photos[used])
        return int(np.maximum(2 * counts - 3, 0).sum() - 3)


@dataclass(frozen=True, eq=False)
class _Fit:
    position: Array
    frames: Array  # (photo, 3, 3) camera axes in the site frame
    used: Array
    std: Array  # (n,)
    residuals: Array  # (n, 2) in units of `std`
    jacobian: Array  # (n, 2, unknown)
    covariance: Array
    chi_square: float
    redundancy: int

    @property
    def scatter(self) -> float:
        return float(np.sqrt(self.chi_square / max(self.redundancy, 1)))


def _best_fit(network: _Network) -> _Fit:
    fits = [fit for start in _starts(network) if (fit := _snoop(network, *start)).redundancy >= 2]
    if not fits:
        raise InputError(f"no camera position fits these points; check their coordinates, and {_SPREAD}")
    # A point that is left out costs as much as the worst that would have been kept.
    costs = [fit.chi_square + _critical(len(fit.used)) * np.count_nonzero(~fit.used) for fit in fits]
    best = fits[int(np.argmin(costs))]
    if best.scatter > 8 or np.mean(best.used) < 0.6:
        raise InputError(
            "no camera position fits these points within their stated uncertainties; check the lens file, the units, "
            "and that each row's pixels belong to its point"
        )
    covariance = best.covariance[:3, :3] * max(best.scatter, 1) ** 2
    distance = np.median(np.linalg.norm(network.sightings.points_m - best.position, axis=1))
    if np.trace(covariance) > (0.1 * distance) ** 2:
        raise InputError(
            f"these points do not fix the position: they lie on one line, or too close together; {_SPREAD}"
        )
    for fit, cost in zip(fits, costs, strict=True):
        apart = fit.position - best.position
        if cost - min(costs) < 6 * max(best.scatter, 1) ** 2 and apart @ np.linalg.solve(covariance, apart) > 100:
            raise InputError(f"two positions {np.linalg.norm(apart):.1f} m apart fit these points alike; {_SPREAD}")
    return best


def _mirror_hint(network: _Network) -> str:
    swapped = replace(network.sightings, points_m=network.sightings.points_m[:, [1, 0, 2]])
    try:
        _best_fit(replace(network, sightings=swapped))
    except InputError:
        return ""
    return ". They do fit as a mirror image: are east and north swapped, or is y_px counted upwards?"


def _starts(network: _Network) -> list[tuple[Array, Array]]:
    """Positions that three points give, each with the points that agree; the most agreeable first."""
    random, points, positions = np.random.default_rng(0), network.sightings.points_m, []
    groups = [rows for rows in network.rows_by_photo() if len(rows) >= 3]
    if not groups:
        raise InputError("at least one photo must show three points or more")
    for rows in groups:
        count = max(_TRIPLES // len(groups), 4)
        every = comb(len(rows), 3) <= count
        for triple in combinations(rows, 3) if every else (random.choice(rows, 3, False) for _ in range(count)):
            chosen = list(triple)
            _, turns, shifts = cv2.solveP3P(points[chosen], network.rays[chosen], np.eye(3), None, cv2.SOLVEPNP_AP3P)
            for turn, shift in zip(turns, shifts, strict=True):
                if np.isfinite([turn, shift]).all():
                    positions.append(-Rotation.from_rotvec(turn.ravel()).inv().apply(shift.ravel()))
    misfits = [_angle_misfits(network, position) for position in positions]
    starts: list[tuple[Array, Array]] = []
    costs = np.array([np.log1p(misfit**2).mean() for misfit in misfits])
    for index in np.argsort(costs)[: np.count_nonzero(costs < costs.min(initial=np.inf) + 2)]:
        position, misfit = positions[index], misfits[index]
        near = 0.02 * np.linalg.norm(position)
        if len(starts) < _STARTS and all(np.linalg.norm(position - other) > near for other, _ in starts):
            starts.append((position, misfit <= max(10, 5 * np.median(misfit))))
    return starts


def _angle_misfits(network: _Network, position: Array) -> Array:
    """How far each point's angles to the others in its photo are off, which needs no orientation."""
    seen, std = network.directions(), network.std(position)
    expected, misfits = network.sightings.points_m - position, np.zeros(len(seen))
    for rows in network.rows_by_photo():
        others = rows[:: 1 + len(rows) // 30]
        errors = angle_between(seen[rows, None], seen[others]) - angle_between(expected[rows, None], expected[others])
        misfits[rows] = np.sort(np.abs(errors) / np.hypot(std[rows, None], std[others]))[:, len(others) // 2]
    return misfits


def _adjust(network: _Network, position: Array, used: Array) -> _Fit:
    """Least squares for the position, the focal length's error (in its own sigmas) and each photo's orientation."""
    points, photos, std = network.sightings.points_m, network.sightings.photos, network.std(position)
    seen, zoom = network.directions(), network.directions(1.0) - network.directions()
    weighted = seen * (used / std**2)[:, None]
    sums = [(points[rows] - position).T @ weighted[rows] for rows in network.rows_by_photo()]
    left, _, right = np.linalg.svd(sums)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    first_frames, across = left @ right, shortest_rotation(seen)[..., :2]
    # The weak pulls on position and orientations serve points that leave some of them open.
    priors = np.diag([1e-3] * 3 + [1.0] * (1 + 3 * len(sums)))

    def frames_of(unknowns: Array) -> Array:
        return first_frames @ Rotation.from_rotvec(unknowns[4:].reshape(-1, 3)).as_matrix()

    def sight(unknowns: Array) -> tuple[Array, Array, Array]:
        """Each point's camera frame, its direction in that frame, and its distance."""
        frames, offsets = frames_of(unknowns)[photos], points - position - unknowns[:3] + 1e-9
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        return frames, np.einsum("ni,nij->nj", offsets / distances, frames), distances

    def residuals(unknowns: Array) -> Array:
        expected = sight(unknowns)[1]
        misses = np.einsum("ni,nij->nj", seen + unknowns[3] * zoom - expected, across)
        # A point behind the camera must not pass for one in front of it.
        return (misses + np.minimum(expected[:, 2:], 0)) / std[:, None]

    def slopes(unknowns: Array) -> Array:
        frames, expected, distances = sight(unknowns)
        axes, expected = across.transpose(0, 2, 1), expected[:, None]
        sideways = axes - np.sum(axes * expected, axis=2, keepdims=True) * expected
        jacobian = np.zeros((len(points), 2, len(unknowns)))
        jacobian[..., :3] = sideways @ frames.transpose(0, 2, 1) / distances[..., None]
        jacobian[..., 3] = np.einsum("ni,nij->nj", zoom, across)
        np.put_along_axis(jacobian, 4 + 3 * photos[:, None, None] + np.arange(3), np.cross(expected, axes), axis=2)
        return jacobian / std[:, None, None]

    solved = least_squares(
        lambda unknowns: np.append(residuals(unknowns)[used], priors @ unknowns),
        np.zeros(len(priors)),
        lambda unknowns: np.vstack([*slopes(unknowns)[used], priors]),
        method="lm",
        x_scale="jac",
        ftol=1e-5,
        max_nfev=40,
    )
    found, root = solved.x, np.linalg.inv(np.linalg.qr(solved.jac, mode="r"))
    errors = residuals(found)
    chi_square = float(np.sum(errors[used] ** 2) + found[3] ** 2)
    return _Fit(
        position + found[:3],
        frames_of(found),
        used,
        std,
        errors,
        slopes(found),
        root @ root.T,
        chi_square,
        network.redundancy(used),
    )


def _critical(count: int) -> float:
    return float(-2 * np.log(_FALSE_ALARM / count))


def _snoop(network: _Network, position: Array, used: Array) -> _Fit:
    """Drop the worst point while it is too bad for its stated uncertainty. Then take back those that fit after all.

    Judging by the scatter from the start would let two blunders hide each other.
    """
    fit = _adjust(network, position, used)
    while fit.redundancy >= 4 and fit.used.mean() > 0.6:
        if (misfits := _misfits(fit) * fit.used).max() < _critical(len(used)):
            break
        fit = _adjust(network, fit.position, fit.used & (misfits < misfits.max()))
    while not fit.used.all():
        misfits = np.where(fit.used, np.inf, _misfits(fit))
        if misfits.min() > _tolerated(fit):
            break
        fit = _adjust(network, fit.position, fit.used | (misfits == misfits.min()))
    return _adjust(network, fit.position, fit.used)  # the weights depend on the position


def _misfits(fit: _Fit) -> Array:
    """What each point adds to chi square, or would add."""
    explained = fit.jacobian @ fit.covariance @ fit.jacobian.transpose(0, 2, 1)
    spread = (1 + 1e-6) * np.eye(2) + np.where(fit.used, -1, 1)[:, None, None] * explained
    return np.sum(fit.residuals * np.linalg.solve(spread, fit.residuals[..., None])[..., 0], axis=1)


def _tolerated(fit: _Fit) -> float:
    """The stated uncertainties count for as long as the points in use bear them out; else their scatter does."""
    count, freedom = len(fit.used), max(fit.redundancy, 1)
    if fit.chi_square <= chdtri(freedom, 0.1):
        return _critical(count)
    return float(2 * fdtri(2, freedom, 1 - _FALSE_ALARM / count) * fit.scatter**2)


def _warnings(result: Resection, fit: _Fit, network: _Network, distance_m: float) -> list[str]:
    photos = network.sightings.photos
    witnesses = np.bincount(photos, fit.used)[photos]
    warnings = [
        f"Point {result.sightings.names[row]} is a blunder and was left out: it is "
        f"{np.linalg.norm(result.residuals_px[row]):.1f} px, or {result.residuals_m[row]:.2f} m, from where the "
        "others put it."
        + ("" if witnesses[row] >= 3 else " Its photo has so few points that the fault may be another's.")
        for row in np.flatnonzero(~fit.used)
    ]
    if fit.redundancy < 7:
        warnings.append("So few points check one another poorly, and a blunder may pass unnoticed; use eight or more.")
    if fit.chi_square > chdtri(fit.redundancy, _FALSE_ALARM):
        warnings.append(
            f"The points scatter {fit.scatter:.1f} times as much as their stated uncertainties allow; the position's "
            "uncertainty was raised by as much."
        )
    if result.uncertainty_m > 0.002 * distance_m:
        warnings.append(f"The points fix the position poorly, to {result.uncertainty_m:.2f} m; {_SPREAD}.")
    if np.median(fit.frames[photos[fit.used], 2, 1]) > 0.1:
        warnings.append("The camera comes out upside down. Unless it is, east and north are swapped.")
    return warnings
