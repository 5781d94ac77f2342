"""How a heliostat's two axes carry its mirror."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import direction_from_deg, unit, upright_frame

MountKind = Literal["azimuth-elevation", "tilt-roll"]


@dataclass(frozen=True)
class Mount:
    """The fixed axis is vertical (azimuth-elevation), or level (tilt-roll, as at Jülich)."""

    kind: MountKind = "azimuth-elevation"
    axis_azimuth_deg: float = 90.0  # of a level fixed axis: the compass bearing of the mirror's x when it lies face up
    pivot_offset_m: float = 0.0  # from the point about which the mirror turns, along its normal, to its plane

    def frame(self, normal: Array) -> Array:
        """The heliostat frame in the site frame, when the mirror faces along the unit `normal`."""
        if self.kind == "azimuth-elevation":
            return upright_frame(normal)
        across = np.cross(normal, direction_from_deg(self.axis_azimuth_deg, 0.0))
        if np.linalg.norm(across) < 1e-12:  # along the fixed axis any roll will do
            return upright_frame(normal)
        top = unit(across)
        return np.column_stack([np.cross(top, normal), top, normal])

    def origin(self, centre: Array, normal: Array) -> Array:
        """Of the heliostat frame, for the pivot at `centre`."""
        return centre + self.pivot_offset_m * normal

    def track(self, centre: Array, sun_direction: Array, aim_point: Array) -> tuple[Array, Array]:
        """The origin and frame with which the mirror's middle sends the sun to the aim point."""
        normal = unit(sun_direction + unit(aim_point - centre))
        # Each round shrinks the error by the ratio of the offset to the range.
        for _ in range(4 if self.pivot_offset_m else 0):
            normal = unit(sun_direction + unit(aim_point - self.origin(centre, normal)))
        return self.origin(centre, normal), self.frame(normal)


AZIMUTH_ELEVATION = Mount()
