"""Where rays start: on the first-stage elements that can pass sunlight on, and for how many each."""

from typing import NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import unit
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tables import Tables, element_corners, sunlit_elements


class NoSunlightError(InputError):
    """Nothing in the first stage can pass sunlight on. In a sweep or a series that just means no power."""


class Windows(NamedTuple):
    """For each source, a rectangle square to the sunlight that holds all that can strike it."""

    elements: Array  # (source,)
    centres: Array  # (source, 3)
    sides: Array  # (source, 2, 3) whole
    depths: Array  # (source,) how far the element reaches towards the sun
    areas: Array
    shares: Array  # (source + 1,) running share of the rays


def find_sources(scene: Scene, tables: Tables) -> Array:
    """An element that turns only an absorbing face to the sun just casts its shadow."""
    lit = sunlit_elements(scene)
    elements = tables.elements[lit]
    cosines, steepness = elements["axes"][:, 2] @ scene.sun.direction, tables.shapes["steepness"][elements["shape"]]
    slack = steepness * np.sqrt(np.maximum(1 - cosines**2, 0)) + scene.sun.shape.largest_angle * (1 + steepness)
    shown = np.column_stack([cosines + slack > 0, cosines - slack < 0])
    passing = np.any(shown & (tables.faces["passes"][elements["faces"]] > 0), axis=1)
    sources = lit[passing | elements["receives"] | scene.stages[0].virtual]
    if not len(sources):
        raise NoSunlightError(
            "no ray can reach the receiver: the sun sees only absorbing faces of the first stage; "
            "check its direction, the elements' aim, and which face reflects"
        )
    return sources


def running_shares(weights: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(weights)]) / np.sum(weights)


def sun_windows(scene: Scene, tables: Tables, sources: Array) -> Windows:
    elements, sun = tables.elements[sources], scene.sun.direction
    corners = element_corners(elements, tables.shapes)
    # The side follows whichever of the element's x and y the sun sees longer, so that the window fits closely.
    sides = np.cross(elements["axes"][:, :2], sun)
    first = unit(sides[np.arange(len(sources)), np.linalg.norm(sides, axis=2).argmax(axis=1)])
    axes = np.stack([first, np.cross(sun, first), np.broadcast_to(sun, first.shape)], axis=1)
    centres = corners.mean(axis=1)
    reach = np.abs((corners - centres[:, None]) @ axes.transpose(0, 2, 1)).max(axis=1)
    lengths = 2 * (reach[:, :2] + reach[:, 2:] * np.tan(scene.sun.shape.largest_angle)) + 1e-9
    areas = lengths.prod(axis=1)
    depths = 1.1 * reach[:, 2] + 1e-3
    return Windows(sources, centres, axes[:, :2] * lengths[..., None], depths, areas, running_shares(areas))
