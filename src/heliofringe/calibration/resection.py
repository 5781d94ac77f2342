"""A camera's position from photos of surveyed points, with blunders found by Baarda's data snooping.

The camera may turn between photos, about one position.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import cv2
import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from heliofringe.arrays import Array
from heliofringe.calibration.sight_lines import FALSE_ALARM, Fit, Network, Sightings, adjust
from heliofringe.errors import InputError
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import angle_between

_TRIPLES = 60
_STARTS = 6
_SPREAD = "add their distances from the camera, or points that are nearer, farther and wider apart"


@dataclass(frozen=True, eq=False)
class Resection:
    """A camera's position, and how each of the sightings fits it.

    Attributes
    ----------
    position_m : array (3,)
        Of the lens's entrance pupil, in metres.
    uncertainty_m : float
        One standard uncertainty along the worst direction.
    blunders : list of str
        The surveyed points that were left out, because they do not fit.
    warnings : sequence of str
        What the user should know.
    """

    sightings: Sightings
    position_m: Array  # (3,) of the lens's entrance pupil
    covariance: Array  # (3, 3) m²
    residuals_px: Array  # (n, 2) seen minus fitted
    residuals_m: Array  # (n,) by which each line of sight, and its range, misses the point
    used: Array  # (n,) False for a blunder
    scatter: float  # of the used points, over what their stated uncertainties predict
    warnings: list[str]
    position_wgs84: Array | None = None  # latitude, longitude and height, if the points were given on the globe
    epsg: int | None = None  # the map grid of the points and of `position_m`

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
    network = Network(local, rays, focal_std)
    if network.redundancy(np.ones(len(rays), bool)) < 2:
        raise InputError("too few points: one photo needs four, and each further photo two")
    try:
        fit = _best_fit(network)
    except InputError as error:
        error.cause += _mirror_hint(network)
        raise
    misses = fit.residuals * fit.std
    distances = np.linalg.norm(local.points_m - fit.position, axis=1)
    result = Resection(
        sightings=sightings,
        position_m=fit.position + centre,
        covariance=fit.covariance[:3, :3] * max(fit.scatter, 1) ** 2,
        residuals_px=misses[:, :2] * focal_px,
        residuals_m=np.hypot(np.linalg.norm(misses[:, :2], axis=1) * distances, misses[:, 2]),
        used=fit.used,
        scatter=fit.scatter,
        warnings=[],
    )
    return replace(result, warnings=_warnings(result, fit, network, float(np.median(distances))))


def _best_fit(network: Network) -> Fit:
    fits = [fit for start in _starts(network) if (fit := _snoop(network, *start)).redundancy >= 2]
    if not fits:
        raise InputError(f"no camera position fits these points; check their coordinates, and {_SPREAD}")
    # A point that is left out costs as much as the worst that would have been kept.
    costs = [fit.chi_square + network.critical() * np.count_nonzero(~fit.used) for fit in fits]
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


def _mirror_hint(network: Network) -> str:
    swapped = replace(network.sightings, points_m=network.sightings.points_m[:, [1, 0, 2]])
    try:
        _best_fit(replace(network, sightings=swapped))
    except InputError:
        return ""
    return ". They do fit as a mirror image: are east and north swapped, or is y_px counted upwards?"


def _starts(network: Network) -> list[tuple[Array, Array]]:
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


def _angle_misfits(network: Network, position: Array) -> Array:
    """How far each point's angles to the others in its photo are off, which needs no orientation."""
    seen, std = network.directions(), network.std(position)
    expected, misfits = network.sightings.points_m - position, np.zeros(len(seen))
    for rows in network.rows_by_photo():
        others = rows[:: 1 + len(rows) // 30]
        errors = angle_between(seen[rows, None], seen[others]) - angle_between(expected[rows, None], expected[others])
        misfits[rows] = np.sort(np.abs(errors) / np.hypot(std[rows, None], std[others]))[:, len(others) // 2]
    return misfits


def _snoop(network: Network, position: Array, used: Array) -> Fit:
    """Drop the worst point while it is too bad for its stated uncertainty. Then take back those that fit after all.

    Judging by the scatter from the start would let two blunders hide each other.
    """
    fit = adjust(network, position, used)
    while fit.redundancy >= 4 and fit.used.mean() > 0.6:
        if (misfits := _misfits(fit) * fit.used).max() < network.critical():
            break
        fit = adjust(network, fit.position, fit.used & (misfits < misfits.max()))
    while not fit.used.all():
        misfits = np.where(fit.used, np.inf, _misfits(fit))
        if misfits.min() > _tolerated(network, fit):
            break
        fit = adjust(network, fit.position, fit.used | (misfits == misfits.min()))
    return adjust(network, fit.position, fit.used)  # the weights depend on the position


def _misfits(fit: Fit) -> Array:
    """What each point adds to chi square, or would add."""
    explained = fit.jacobian @ fit.covariance @ fit.jacobian.transpose(0, 2, 1)
    spread = (1 + 1e-6) * np.eye(3) + np.where(fit.used, -1, 1)[:, None, None] * explained
    return np.sum(fit.residuals * np.linalg.solve(spread, fit.residuals[..., None])[..., 0], axis=1)


def _tolerated(network: Network, fit: Fit) -> float:
    """The stated uncertainties count for as long as the points in use bear them out; else their scatter does."""
    freedom = max(fit.redundancy, 1)
    if fit.chi_square <= chdtri(freedom, 0.1):
        return network.critical()
    return network.critical(freedom) * fit.scatter**2


def _warnings(result: Resection, fit: Fit, network: Network, distance_m: float) -> list[str]:
    photos = network.sightings.photos
    witnesses = np.bincount(photos, fit.used)[photos]
    warnings = [
        f"Point {result.sightings.names[row]} is a blunder and was left out: it is "
        f"{result.residuals_m[row]:.2f} m ({np.linalg.norm(result.residuals_px[row]):.1f} px in the photo) from "
        "where the others put it."
        + ("" if witnesses[row] >= 3 else " Its photo has so few points that the fault may be another's.")
        for row in np.flatnonzero(~fit.used)
    ]
    if fit.redundancy < 7:
        warnings.append("So few points check one another poorly, and a blunder may pass unnoticed; use eight or more.")
    if fit.chi_square > chdtri(fit.redundancy, FALSE_ALARM):
        warnings.append(
            f"The points scatter {fit.scatter:.1f} times as much as their stated uncertainties allow; the position's "
            "uncertainty was raised by as much."
        )
    if result.uncertainty_m > 0.002 * distance_m:
        warnings.append(f"The points fix the position poorly, to {result.uncertainty_m:.2f} m; {_SPREAD}.")
    if np.median(fit.frames[photos[fit.used], 2, 1]) > 0.1:
        warnings.append("The camera comes out upside down. Unless it is, east and north are swapped.")
    return warnings
