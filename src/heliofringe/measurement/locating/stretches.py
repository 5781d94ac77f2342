"""Short stretches of the facets' edges, and what lies across each: the landmarks by which a heliostat is located."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline

LINES = 7  # points of a stretch whose profiles are averaged
_CORNER = np.radians(20)  # a gentler bend is part of a curved side
_USED = 0.86  # of a side; corners are left out
_SHORTEST = 0.12  # of the facet's narrower side; less is all corner


@dataclass(frozen=True, eq=False)
class Stretches:
    """Every array has one row for each. Places are in the facets' own frames."""

    facets: Array
    sides: Array  # numbered through the heliostat
    points: Array  # (n, LINES, 2) along it
    outward: Array  # (n, 2) unit
    neighbours: Array  # the facet across the gap; -1 for none
    facing: Array  # (n, 2) the place on that facet's edge
    gap_m: Array  # infinite without a neighbour
    lines: Array  # stretches along one straight gap share a number

    @property
    def xy(self) -> Array:
        return self.points[:, LINES // 2]


@lru_cache(maxsize=4)
def stretches_of(heliostat: Heliostat) -> Stretches:
    count = int(np.clip(150 / heliostat.facet_count, 3, 16))
    made = {outline: _along(outline, count) for outline in set(heliostat.outlines)}
    sides, points = (np.concatenate([made[outline][part] for outline in heliostat.outlines]) for part in range(2))
    facets = np.repeat(np.arange(heliostat.facet_count), [len(made[outline][0]) for outline in heliostat.outlines])
    onward = points[:, -1] - points[:, 0]
    outward = onward[:, ::-1] * [-1, 1] / np.linalg.norm(onward, axis=1, keepdims=True)
    centres = heliostat.facet_centres_m[:, :2]
    places = centres[facets] + points[:, LINES // 2]
    neighbours, gap_m = _across(heliostat, facets, places, outward)
    beyond = places + outward * np.where(neighbours >= 0, gap_m, 0.0)[:, None]
    # A direction and its opposite are one line's.
    direction = outward * np.sign(outward @ [1.0, 0.618])[:, None]
    equations = np.column_stack([direction, np.sum(direction * (places + beyond) / 2, axis=1)]).round(3) + 0.0
    return Stretches(
        facets=facets,
        sides=np.unique(facets * (sides.max() + 1) + sides, return_inverse=True)[1],
        points=points,
        outward=outward,
        neighbours=neighbours,
        facing=beyond - centres[neighbours],
        gap_m=gap_m,
        lines=np.unique(equations, axis=0, return_inverse=True)[1].ravel(),
    )


def _along(outline: Outline, most: int) -> tuple[Array, Array]:
    """The side (n,) and the points (n, LINES, 2) of each stretch. A side has `most`, or fewer if it is short."""
    sides, points = [], []
    for number, path in enumerate(_sides(outline)):
        travelled = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
        length = travelled[-1] / outline.size_m.min()
        count = int(np.clip(np.rint(most * length), 1, most))
        shares = (np.arange(count * LINES).reshape(count, LINES) + 0.5) / (count * LINES)
        at = travelled[-1] * (0.5 + _USED * (shares - 0.5))
        points.append(np.stack([np.interp(at, travelled, coordinate) for coordinate in path.T], axis=-1))
        sides.append(np.full(count, number if length >= _SHORTEST else -1))
    side, along = np.concatenate(sides), np.concatenate(points)
    return (side[side >= 0], along[side >= 0]) if side.max() >= 0 else (np.arange(len(side)), along)


def _sides(outline: Outline) -> list[Array]:
    """Paths (point, 2) from corner to corner. A curve is cut at every quarter turn."""
    steps = outline.sides_m @ np.array([1, 1j])
    bends = np.abs(np.angle(steps / np.roll(steps, 1)))
    first = int(bends.argmax())
    corners, bends = np.roll(outline.corners_m, -first, axis=0), np.roll(bends, -first)
    cuts, turned = [0], 0.0
    for corner, bend in enumerate(bends[1:], start=1):
        turned += bend
        if bend > _CORNER or turned > 0.499 * np.pi:
            cuts, turned = [*cuts, corner], 0.0
    closed = np.vstack([corners, corners[:1]])
    return [closed[start : end + 1] for start, end in zip(cuts, [*cuts[1:], len(corners)], strict=True)]


def _across(heliostat: Heliostat, facets: Array, places: Array, outward: Array) -> tuple[Array, Array]:
    """The first other facet that a line straight out from each place meets, and how far away."""
    shapes = np.array([shapely.Polygon(each.centre_m[:2] + each.outline.corners_m) for each in heliostat.facets])
    size = heliostat.facet_sizes_m[facets].max(axis=1)
    back = 0.01 * size  # facets that touch may overlap by a rounding error
    starts = places - outward * back[:, None]
    rays = shapely.linestrings(np.stack([starts, places + outward * size[:, None]], axis=1))
    ray, hit = shapely.STRtree(shapes).query(rays, "intersects")
    ray, hit = ray[hit != facets[ray]], hit[hit != facets[ray]]
    distance = shapely.distance(shapely.points(starts[ray]), shapely.intersection(rays[ray], shapes[hit])) - back[ray]
    neighbours, gap_m = np.full(len(facets), -1), np.full(len(facets), np.inf)
    order = np.argsort(-distance)  # the nearest is written last
    neighbours[ray[order]], gap_m[ray[order]] = hit[order], distance[order].clip(0)
    return neighbours, gap_m
