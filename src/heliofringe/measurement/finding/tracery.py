"""The facets' outlines as polygons with equally many corners, for drawing them into images and matching them there."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline

_FEWEST_CORNERS = 16  # a lens bends long sides
_TOLERANCE = 0.002  # of the facet's size, by which a curve may be cut short
_SHARPEST = 0.1  # sine of the turn below which a corner moves as its sides do


@dataclass(frozen=True, eq=False)
class Tracery:
    """Each point lies on a side, between two true corners."""

    corners: Array  # (facet, point, 2, 2) that side's start and end
    outward: Array  # (facet, point, 3, 2) of the side before it, itself, and the one after
    shares: Array  # (facet, point) of the way along it

    def points(self, inset_m: Array) -> Array:
        """(facet, point, 2) with every side moved inwards. `inset_m` (facet, 2) is for sides that face x, and y."""
        scale = inset_m[:, None, None]
        depth = np.linalg.norm(self.outward * scale, axis=-1) * np.sign(scale.sum(axis=-1))
        first, second = self.outward[:, :, :2], self.outward[:, :, 1:]
        turn = first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
        sharp = np.abs(turn) > _SHARPEST
        mitre = (depth[..., :2, None] * second - depth[..., 1:, None] * first)[..., ::-1] * [1, -1]
        gentle = (depth[..., :2, None] * first + depth[..., 1:, None] * second) / 2
        moves = np.where(sharp[..., None], mitre / np.where(sharp, turn, 1.0)[..., None], gentle)
        start, end = np.moveaxis(self.corners - moves, 2, 0)
        return start + self.shares[..., None] * (end - start)


@lru_cache(maxsize=4)
def tracery_of(heliostat: Heliostat) -> Tracery:
    simple = {outline: _simplified(outline) for outline in set(heliostat.outlines)}
    count = max(_FEWEST_CORNERS, *map(len, simple.values()))
    made = {outline: _divided(corners, count) for outline, corners in simple.items()}
    return Tracery(*(np.array([made[outline][part] for outline in heliostat.outlines]) for part in range(3)))


def _simplified(outline: Outline) -> Array:
    if len(outline.corners_m) <= _FEWEST_CORNERS:
        return outline.corners_m
    return np.array(outline.shape.simplify(_TOLERANCE * outline.size_m.min()).exterior.coords[:-1])


def _divided(corners: Array, count: int) -> tuple[Array, Array, Array]:
    ends = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
    steps = ends[:, 1] - ends[:, 0]
    outward = steps[:, ::-1] * [-1, 1] / np.linalg.norm(steps, axis=1, keepdims=True)
    lengths, parts = np.linalg.norm(steps / np.ptp(corners, axis=0), axis=1), np.ones(len(corners), int)
    for _ in range(count - len(corners)):
        parts[np.argmax(lengths / parts)] += 1
    side = np.repeat(np.arange(len(corners)), parts)
    around = np.stack([np.roll(outward, shift, axis=0) for shift in (1, 0, -1)], axis=1)
    return ends[side], around[side], np.concatenate([np.arange(each) / each for each in parts])
