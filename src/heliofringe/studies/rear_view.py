"""A heliostat as its crew sees it: from behind, while the mirror faces the target."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import azimuth_elevation_deg, roll_rotation
from heliofringe.measurement.result import Measurement
from heliofringe.studies.receiver import on_axis_sun


def rear_view(measurement: Measurement) -> Array:
    """The 2 × 2 matrix that takes the heliostat frame's x and y to the crew's right and up.

    On a tilt-roll mount, y need not point up; the nearest quarter turn is taken.
    """
    up_x, up_y = measurement.heliostat.mount.frame(on_axis_sun(measurement))[2, :2]
    quarters = round(np.arctan2(up_x, up_y) / (np.pi / 2)) if np.hypot(up_x, up_y) > 1e-9 else 0
    return np.diag([-1.0, 1.0]) @ roll_rotation(quarters * np.pi / 2)[:2, :2].round()


def top_bearing_deg(measurement: Measurement) -> float | None:
    """Where the view's top edge points while the mirror lies face up; None if that edge is always the highest."""
    mount = measurement.heliostat.mount
    if mount.kind == "azimuth-elevation":
        return None
    return azimuth_elevation_deg(mount.frame(np.array([0.0, 0.0, 1.0]))[:, :2] @ rear_view(measurement)[1])[0]


def rows_and_columns(measurement: Measurement) -> Array:
    """(facet, 2) counted from 1: the row from the top, and the column from the crew's left."""
    right, up = rear_view(measurement) @ measurement.heliostat.facet_centres_m[:, :2].T
    return 1 + np.column_stack([np.unique(places, return_inverse=True)[1] for places in (-up, right)])
