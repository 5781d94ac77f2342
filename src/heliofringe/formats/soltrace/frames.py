"""SolTrace's way to state an orientation: an aim point and a z-rotation."""

import numpy as np

from heliofringe.arrays import Array


def frames_from_aims(directions: Array, z_rotations_deg: Array) -> Array:
    """Frames (..., 3, 3) whose z is along unit `directions` (..., 3). A positive rotation is clockwise."""
    azimuth, turn = (
        np.arctan2(directions[..., 0] + 0.0, directions[..., 2] + 0.0),
        np.radians(z_rotations_deg)[..., None],
    )
    level = np.stack([np.cos(azimuth), np.zeros_like(azimuth), -np.sin(azimuth)], axis=-1)
    other = np.cross(directions, level)
    axes = [level * np.cos(turn) - other * np.sin(turn), level * np.sin(turn) + other * np.cos(turn), directions]
    return np.stack(axes, axis=-1)


def z_rotation_deg(direction: Array, x_axis: Array) -> float:
    level, other, _ = frames_from_aims(direction, np.zeros(())).T
    return float(np.degrees(np.arctan2(-x_axis @ other, x_axis @ level)))
