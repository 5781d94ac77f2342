"""Least squares for lines of sight from one camera position to surveyed points."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import chdtri, fdtri

from heliofringe.arrays import Array
from heliofringe.geometry.frames import shortest_rotation, unit

FALSE_ALARM = 0.01  # chance that a sound survey has a point called a blunder
_RANGE_STD_M = 0.01  # a distance meter held beside the lens


@dataclass(frozen=True, eq=False)
class Sightings:
    """Surveyed points, and where photos show them."""

    names: list[str]
    photos: Array  # (n,) numbers from 0
    points_m: Array  # (n, 3) site frame
    pixels: Array  # (n, 2)
    point_std_m: Array  # (n,) of each coordinate
    pixel_std: Array  # (n,)
    ranges_m: Array  # (n,) measured from the camera; NaN where not


@dataclass(frozen=True, eq=False)
class Network:
    sightings: Sightings  # with `pixel_std` as an angle
    rays: Array  # (n, 2) x/z, y/z
    focal_std: float

    def directions(self, zoom: float = 0.0) -> Array:
        return unit(np.pad(self.rays * (1 + zoom * self.focal_std), [(0, 0), (0, 1)], constant_values=1))

    def std(self, position: Array) -> Array:
        """Of each line of sight, as an angle."""
        distances = np.linalg.norm(self.sightings.points_m - position, axis=1) + 1e-9
        return np.hypot(self.sightings.pixel_std, self.sightings.point_std_m / distances)

    @property
    def ranged(self) -> Array:
        return np.isfinite(self.sightings.ranges_m)

    def critical(self, scatter_freedom: int | None = None) -> float:
        """The most that a sound point adds to chi square; or to its ratio to a variance that was itself estimated."""
        freedom, chance = 2 + int(self.ranged.any()), FALSE_ALARM / len(self.rays)
        if scatter_freedom is None:
            return float(chdtri(freedom, chance))
        return float(freedom * fdtri(freedom, scatter_freedom, 1 - chance))

    def rows_by_photo(self) -> list[Array]:
        return [np.flatnonzero(self.sightings.photos == photo) for photo in range(self.sightings.photos.max() + 1)]

    def redundancy(self, used: Array) -> int:
        counts = np.bincount(self.sightings.photos[used])
        return int(np.maximum(2 * counts - 3, 0).sum() + np.count_nonzero(self.ranged & used) - 3)


@dataclass(frozen=True, eq=False)
class Fit:
    position: Array
    frames: Array  # (photo, 3, 3) camera axes in the site frame
    used: Array
    std: Array  # (n, 3) of two angles and a range
    residuals: Array  # (n, 3) in units of `std`
    jacobian: Array  # (n, 3, unknown)
    covariance: Array
    chi_square: float
    redundancy: int

    @property
    def scatter(self) -> float:
        return float(np.sqrt(self.chi_square / max(self.redundancy, 1)))


def adjust(network: Network, position: Array, used: Array) -> Fit:
    """Least squares for the position, the focal length's error (in its own sigmas) and each photo's orientation."""
    points, photos, angle_std = network.sightings.points_m, network.sightings.photos, network.std(position)
    std = np.column_stack([angle_std, angle_std, np.hypot(network.sightings.point_std_m, _RANGE_STD_M)])
    seen, zoom = network.directions(), network.directions(1.0) - network.directions()
    weighted = seen * (used / angle_std**2)[:, None]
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
        _, expected, distances = sight(unknowns)
        misses = np.einsum("ni,nij->nj", seen + unknowns[3] * zoom - expected, across)
        # A point behind the camera must not pass for one in front of it.
        misses += np.minimum(expected[:, 2:], 0)
        return np.column_stack([misses, np.nan_to_num(network.sightings.ranges_m - distances[:, 0])]) / std

    def slopes(unknowns: Array) -> Array:
        frames, expected, distances = sight(unknowns)
        axes, expected = across.transpose(0, 2, 1), expected[:, None]
        sideways = axes - np.sum(axes * expected, axis=2, keepdims=True) * expected
        local = np.hstack([sideways / distances[..., None], expected * network.ranged[:, None, None]])
        jacobian = np.zeros((len(points), 3, len(unknowns)))
        jacobian[..., :3] = local @ frames.transpose(0, 2, 1)
        jacobian[:, :2, 3] = np.einsum("ni,nij->nj", zoom, across)
        turns = 4 + 3 * photos[:, None, None] + np.arange(3)
        np.put_along_axis(jacobian[:, :2], turns, np.cross(expected, axes), axis=2)
        return jacobian / std[..., None]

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
    return Fit(
        position=position + found[:3],
        frames=frames_of(found),
        used=used,
        std=std,
        residuals=errors,
        jacobian=slopes(found),
        covariance=root @ root.T,
        chi_square=chi_square,
        redundancy=network.redundancy(used),
    )
