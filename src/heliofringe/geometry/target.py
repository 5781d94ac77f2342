"""The flat white target on the tower."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import upright_frame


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

    def intersect(self, origins: Array, directions: Array) -> Array:
        """(u, v) where rays meet the target's plane; NaN for those that do not reach its front."""
        start, heading = (origins - self.centre_m) @ self.frame, directions @ self.frame
        approach = np.where(heading[..., 2:] < 0, -heading[..., 2:], np.nan)
        return start[..., :2] + heading[..., :2] * start[..., 2:] / approach
