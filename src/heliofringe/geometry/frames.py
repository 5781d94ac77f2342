"""Directions and rotations. A frame is a 3 × 3 matrix whose columns are its axes in the parent frame."""

import numpy as np
from numpy.typing import ArrayLike

from heliofringe.arrays import Array


def unit(vectors: ArrayLike) -> Array:
    """Vectors (..., 3) scaled to length one."""
    vectors = np.asarray(vectors, dtype=float)
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


def bisector(origin: Array, first: Array, second: Array) -> Array:
    """The normal of a mirror at `origin` that shows point `first` to point `second`."""
    return unit(unit(first - origin) + unit(second - origin))


def angle_between(first: Array, second: Array) -> Array:
    """Angle between vectors (..., 3); exact for small angles too."""
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=-1), np.sum(first * second, axis=-1))


def upright_frame(normal: ArrayLike) -> Array:
    """Columns right, top and normal, as seen by someone facing the surface.

    A level surface has no upright; east then serves as right.
    """
    x, y, z = unit(normal)
    level = np.hypot(x, y)
    right_x, right_y = (-y / level, x / level) if level > 1e-12 else (1.0, 0.0)
    return np.array([[right_x, -z * right_y, x], [right_y, z * right_x, y], [0.0, x * right_y - y * right_x, z]])


def shortest_rotation(normals: Array) -> Array:
    """Frames (..., 3, 3) reached by the smallest turn from +z to unit `normals` (..., 3)."""
    x, y, z = np.moveaxis(normals, -1, 0)
    k = 1 / (1 + z)
    rows = [[1 - k * x * x, -k * x * y, x], [-k * x * y, 1 - k * y * y, y], [-x, -y, z]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def roll_rotation(angle: float) -> Array:
    """Right-handed turn about z."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def normals_from_slopes(slopes: Array) -> Array:
    """Unit normals (..., 3) of a surface with (dz/dx, dz/dy) = `slopes` (..., 2)."""
    return unit(np.concatenate([-slopes, np.ones_like(slopes[..., :1])], axis=-1))


def slopes_from_normals(normals: Array) -> Array:
    return -normals[..., :2] / normals[..., 2:]


def azimuth_elevation_deg(direction: Array) -> tuple[float, float]:
    """Compass azimuth (clockwise from north) and elevation of a direction in the site frame."""
    east, north, up = direction
    azimuth, elevation = np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])
    return float(azimuth % 360), float(elevation)


def direction_from_deg(azimuth_deg: float, elevation_deg: float) -> Array:
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    level = np.cos(elevation)
    return np.array([level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation)])
