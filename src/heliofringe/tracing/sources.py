"""Where rays start: on the faces of the first stage that can pass light on or receive it, and how many on each."""

from typing import NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing.kernel import records
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tables import Tables, sunlit_elements

# The mean cosines that steep shapes are taken to have: that of a tube's outside, and far less for its inside.
# They only share the rays out, and so decide the noise but not the result.
_STEEP_COSINE, _HOLLOW_COSINE = 0.3, 0.02


class NoSunlightError(InputError):
    """Nothing in the first stage can pass sunlight on. In a sweep or a series that just means no power."""


class Sources(NamedTuple):
    faces: Array  # (source,) rising
    areas: Array  # over which its rays are spread
    light: Array  # roughly what it catches, per unit of irradiance


def find_sources(scene: Scene, tables: Tables) -> Sources:
    """A face that absorbs everything, and is no receiver, just casts its shadow."""
    lit = sunlit_elements(scene)
    elements = tables.arrays["elements"][lit]
    shapes = tables.arrays["shapes"][elements["shape"]]
    directions, spreads, strengths = _light_on(scene, elements["origin"] + tables.middle, shapes["radius"])
    cosines, steepness = np.sum(elements["axes"][:, 2] * directions, axis=1), shapes["steepness"].astype(float)
    slack = (steepness * np.sqrt(np.maximum(1 - cosines**2, 0)) + spreads * (1 + steepness) + 1e-7)[:, None]
    facing = cosines[:, None] * [1, -1]
    is_steep, is_source = shapes["spread"] >= records.ON_REVOLVED, elements["targets"] >= 0
    is_source &= (facing + slack > 1e-7) | is_steep[:, None]
    if not is_source.any():
        raise NoSunlightError(
            "no ray can reach the receiver: the sun sees only absorbing faces of the first stage; "
            "check its direction, the elements' aim, and which face reflects"
        )
    slack = np.minimum(slack, 2.0)
    means = np.where(facing > slack, facing, (facing + slack) ** 2 / (4 * slack))
    is_hollow = (shapes["kind"] == records.TORUS) | (shapes["high"][:, 2] * shapes["terms"][:, 2] > 1.5) & (
        shapes["kind"] == records.QUADRIC
    )
    means[is_steep], means[is_steep & is_hollow, 0] = _STEEP_COSINE, _HOLLOW_COSINE
    rows, sides = np.nonzero(is_source)
    areas = tables.spread_areas[lit][rows]
    return Sources(
        (2 * lit[rows] + sides).astype(np.int32), areas, areas * strengths[rows] * np.maximum(means[is_source], 1e-6)
    )


def _light_on(scene: Scene, origins: Array, radii: Array) -> tuple[Array, Array, Array]:
    """For each element: the direction to the light, the tangent of its spread there, and its rough strength."""
    sun, ones = scene.sun, np.ones(len(origins))
    if sun.lamp is None:
        return sun.direction * ones[:, None], sun.shape.largest_angle * ones, ones
    offsets = sun.lamp.position_m - origins
    distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    spreads = sun.shape.largest_angle + 2 * radii / np.maximum(distances - radii, 1e-3 * radii)
    return offsets / distances[:, None], spreads, sun.lamp.range_m**2 / (distances**2 + radii**2 / 2)
