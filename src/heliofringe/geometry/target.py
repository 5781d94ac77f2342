"""The flat white target on the tower."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import upright_frame
from heliofringe.geometry.grids import corners


@dataclass(frozen=True, eq=False)
class Target:
    centre_m: Array  # (3,) site frame
    normal: Array  # (3,) unit, towards the field
    size_m: Array  # (2,) width, height

    @cached_property
    def frame(self) -> Array:
        return upright_frame(self.normal)

    def to_site(self, coordinates: Array) -> Array:
        """Site points of (u, v), or of (u, v, w) with w out of the target."""
        return self.centre_m + coordinates @ self.frame[:, : coordinates.shape[-1]].T

    def margin(self, coordinates: Array) -> Array:
        """How far (u, v) lies inside the target's edge; negative outside."""
        half_width, half_height = self.size_m / 2
        return np.minimum(half_width - np.abs(coordinates[..., 0]), half_height - np.abs(coordinates[..., 1]))

    def corner_influence(self, coordinates: Array, onto: Array | None = None) -> Array:
        """(..., 2, 8) how points (..., 2) move as a homography moves the four corners, each along u and v.

        With `onto` (2, 2), that matrix is applied to the movement.
        """
        # A small homography is a polynomial in 1, u, v, u², uv and v².
        modes = np.zeros((6, 2, 8))
        modes[[0, 0, 1, 2, 1, 2, 3, 4, 4, 5], [0, 1, 0, 0, 1, 1, 0, 1, 0, 1], [0, 1, 2, 3, 4, 5, 6, 6, 7, 7]] = 1
        modes = modes @ np.linalg.inv(np.tensordot(_powers(corners(self.size_m)), modes, 1).reshape(8, 8))
        modes = modes if onto is None else onto @ modes
        return (_powers(coordinates) @ modes.reshape(6, 16).astype(coordinates.dtype)).reshape(*coordinates.shape, 8)

    def intersect(self, origins: Array, directions: Array) -> Array:
        """(u, v) where rays meet the target's plane; NaN for those that do not reach its front."""
        start, heading = (origins - self.centre_m) @ self.frame, directions @ self.frame
        approach = np.where(heading[..., 2:] < 0, -heading[..., 2:], np.nan)
        return start[..., :2] + heading[..., :2] * start[..., 2:] / approach


def _powers(coordinates: Array) -> Array:
    u, v = coordinates[..., 0], coordinates[..., 1]
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)
