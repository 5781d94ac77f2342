"""From WGS84 positions to the site frame."""

import numpy as np
from numpy.typing import ArrayLike

from heliofringe.arrays import Array
from heliofringe.geometry.sun import Site

_EQUATORIAL_RADIUS_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_SQUARED_ECCENTRICITY = _FLATTENING * (2 - _FLATTENING)


def east_north_up(positions: ArrayLike, origin: Site) -> Array:
    """Metres (..., 3) from `origin` to `positions` (..., 3) of latitude and longitude in degrees, and height."""
    latitude, longitude = np.radians([origin.latitude_deg, origin.longitude_deg])
    up = _vertical(latitude, longitude)
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    start = _earth_centred([origin.latitude_deg, origin.longitude_deg, origin.altitude_m])
    return (_earth_centred(positions) - start) @ np.column_stack([east, np.cross(up, east), up])


def _vertical(latitude: Array, longitude: Array) -> Array:
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)


def _earth_centred(positions: ArrayLike) -> Array:
    positions = np.asarray(positions, dtype=float)
    up = _vertical(np.radians(positions[..., 0]), np.radians(positions[..., 1]))
    radius = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _SQUARED_ECCENTRICITY * up[..., 2:] ** 2)
    return up * (radius * [1, 1, 1 - _SQUARED_ECCENTRICITY] + positions[..., 2:])
