"""A heliostat as its crew sees it: from behind, while the mirror faces the target."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import azimuth_elevation_deg, roll_rotation
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.result import Measurement
from heliofringe.studies.receiver import on_axis_sun

_IN_LINE = 0.05  # of a facet's side: centres this close look like one row or column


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


def lines_of(heliostat: Heliostat, view: Array) -> Array | None:
    """(facet, 2) counted from 1: the row from the view's top, and the column from its left.

    None unless every row has a facet in every column, since counting along a row would then mislead.
    """
    right, up = view @ heliostat.facet_centres_m[:, :2].T
    lines = np.column_stack([_ranks(places, _IN_LINE * heliostat.facet_sizes_m.min()) for places in (-up, right)])
    return lines if lines.max(axis=0).prod() == len(np.unique(lines, axis=0)) == len(lines) else None


def _ranks(places: Array, tolerance: float) -> Array:
    order = np.argsort(places)
    return np.cumsum(np.diff(places[order], prepend=-np.inf) > tolerance)[np.argsort(order)]
