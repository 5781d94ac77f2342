"""Which elements can shade or block which, and on what part of them.

The search is conservative: the kernel then tests exactly, but only the rays that start in that part.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from heliofringe.arrays import Array

OBSTRUCTION = np.dtype(
    [
        ("source", "i4"),  # the element that the rays start on
        ("obstacle", "i4"),
        ("shades", "?"),  # else it blocks
        ("region", "f4", (2, 2)),  # lowest and highest (x, y) on the source
        ("to_obstacle", "f4", (3, 4)),  # turn and shift into the obstacle's frame
    ],
    align=True,
)
_BOX = np.array(list(product([0, 1], repeat=3)))


@dataclass(frozen=True, eq=False)
class ElementBounds:
    origins: Array  # (element, 3)
    frames: Array  # (element, 3, 3)
    sizes: Array  # (element, 2)
    heights: Array  # (element, 2) lowest and highest z
    beam_spread: Array  # (element,) largest angle that shape and errors add to a reflected ray


def find_obstructions(bounds: ElementBounds, sun_direction: Array, sun_radius: float) -> Array:
    """OBSTRUCTION records, ordered by source, with shading before blocking."""
    low = np.column_stack([-bounds.sizes / 2, bounds.heights[:, 0]])
    high = np.column_stack([bounds.sizes / 2, bounds.heights[:, 1]])
    boxes = bounds.origins[:, None] + np.where(_BOX, high[:, None], low[:, None]) @ bounds.frames.transpose(0, 2, 1)
    radii = np.linalg.norm(np.maximum(high, -low), axis=1)
    found = []
    for source, (origin, frame) in enumerate(zip(bounds.origins, bounds.frames, strict=True)):
        to_sun = sun_direction @ frame
        offsets = (bounds.origins - origin) @ frame
        cones = ((True, to_sun, sun_radius), (False, to_sun * [-1, -1, 1], sun_radius + bounds.beam_spread[source]))
        for shades, direction, spread in cones:
            near = np.flatnonzero(_meets_cone(offsets, radii + radii[source], direction, spread))
            near = near[near != source]
            regions = _regions((boxes[near] - origin) @ frame, low[source], high[source], direction, spread)
            kept = np.all(regions[:, 0] < regions[:, 1], axis=1)
            near, records = near[kept], np.zeros(np.count_nonzero(kept), OBSTRUCTION)
            records["source"], records["obstacle"], records["shades"] = source, near, shades
            records["region"] = regions[kept]
            to_obstacle = bounds.frames[near].transpose(0, 2, 1)
            records["to_obstacle"][..., :3] = to_obstacle @ frame
            records["to_obstacle"][..., 3] = np.einsum("nij,nj->ni", to_obstacle, origin - bounds.origins[near])
            found.append(records)
    return np.concatenate(found, dtype=OBSTRUCTION)


def _meets_cone(centres: Array, radii: Array, direction: Array, spread: float) -> Array:
    """Which spheres a cone from the origin touches."""
    along = centres @ direction
    across = np.sqrt(np.maximum(np.einsum("ni,ni->n", centres, centres) - along**2, 0))
    return (spread >= np.pi / 2) | ((across * np.cos(spread) - along * np.sin(spread) <= radii) & (along >= -radii))


def _regions(corners: Array, low: Array, high: Array, direction: Array, spread: float) -> Array:
    """(n, 2, 2) the part of the source's aperture from which the cone's rays can reach each box (n, 8, 3)."""
    whole = np.broadcast_to([low[:2], high[:2]], (len(corners), 2, 2))
    if direction[2] <= 1.5 * spread:
        return whole  # rays may graze the mirror, and come from anywhere
    run = direction[:2] / direction[2]
    slack = spread * (1 + np.abs(run)) / (direction[2] - spread)
    # A corner's shadow is linear in the rise to it, so the two extreme rises bound it.
    rises = corners[:, :, None, 2:] - np.array([[low[2]], [high[2]]])
    shadows = corners[:, :, None, :2] - rises * run
    lowest, highest = (
        (shadows - np.abs(rises) * slack).min(axis=(1, 2)),
        (shadows + np.abs(rises) * slack).max(axis=(1, 2)),
    )
    highest[rises.max(axis=(1, 2, 3)) <= 0] = -np.inf  # wholly behind the mirror
    return np.stack([np.maximum(lowest, low[:2]), np.minimum(highest, high[:2])], axis=1)
