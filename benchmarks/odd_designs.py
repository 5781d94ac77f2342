"""Seeded heliostats that are no plain grid, for nights.py and the tests."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from heliofringe.geometry.heliostat import Facet, Grid, Heliostat, even_centres, off_axis_normals
from heliofringe.geometry.outline import circle, polygon, rectangle
from heliofringe.simulation.troubles import stream

Random = np.random.Generator


def _cut(shapes: list[np.ndarray], gap_m: float, random: Random | None = None) -> list[Facet]:
    """Facets from tiles that touch. With `random`, their origins lie a little off their centroids."""
    facets = []
    for corners in shapes:
        glass = shapely.Polygon(corners).buffer(-gap_m / 2, join_style="mitre")
        centre = np.array(glass.centroid.coords[0]).round(6)
        if random is not None and centre.any():
            centre += random.uniform(-0.15, 0.15, 2)
        facets.append(Facet(np.append(centre, 0.0), polygon(np.array(glass.exterior.coords[:-1]) - centre)))
    return facets


def _ring(count: int, radius: float, start: float = np.pi / 2) -> np.ndarray:
    angles = start + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _honeycomb(pitch: float, rings: int) -> np.ndarray:
    steps = [(a, b) for a in range(-rings, rings + 1) for b in range(-rings, rings + 1) if abs(a + b) <= rings]
    return pitch * np.array(steps) @ np.array([[1, 0], [0.5, np.sqrt(0.75)]])


def _grid(random: Random, gap_m: float, least: int = 2) -> list[Facet]:
    (rows, columns), size = random.integers(least, 6, 2), random.uniform(0.8, 1.3, 2).round(2)
    return list(Grid(even_centres(columns, size[0] + gap_m), even_centres(rows, size[1] + gap_m)[::-1], size).facets())


def star(random: Random, gap_m: float) -> list[Facet]:
    """Four-sided facets round a regular one, as in a pentagonal heliostat."""
    count = int(random.integers(5, 7))
    inner, outer = _ring(count, random.uniform(0.55, 0.8)), _ring(count, random.uniform(2.2, 2.8))
    inner_half, outer_half = ((each + np.roll(each, -1, axis=0)) / 2 for each in (inner, outer))
    tiles = [np.array([inner[i], outer[i], outer_half[i - k], inner_half[i - k]]) for i in range(count) for k in (0, 1)]
    return _cut([inner, *tiles], gap_m, random)


def hexagons(random: Random, gap_m: float) -> list[Facet]:
    pitch = random.uniform(0.9, 1.2)
    return _cut([at + _ring(6, pitch / np.sqrt(3)) for at in _honeycomb(pitch, int(random.integers(1, 3)))], gap_m)


def discs(random: Random, gap_m: float) -> list[Facet]:
    diameter = random.uniform(0.9, 1.4)
    return [Facet(np.append(at, 0.0), circle(diameter)) for at in _honeycomb(diameter + gap_m, 1)]


def triangles(random: Random, gap_m: float) -> list[Facet]:
    rim = _ring(6, random.uniform(1.5, 2.2), start=0.0)
    return _cut([np.array([[0, 0], rim[i - 1], rim[i]]) for i in range(6)], gap_m)


def notched(random: Random, gap_m: float) -> list[Facet]:
    """Four L-shaped facets round a square one."""
    inner, outer = random.uniform(0.4, 0.6), random.uniform(1.4, 1.8)
    quarter = np.array([[0, inner], [0, outer], [outer, outer], [outer, 0], [inner, 0], [inner, inner]])
    signs = [(-1, 1), (1, 1), (1, -1), (-1, -1)]
    return _cut([inner * np.array(signs), *(quarter * each for each in signs)], gap_m)


def unequal(random: Random, gap_m: float) -> list[Facet]:
    """Rows of rectangles, each row divided in its own way."""
    tiles, heights = [], random.uniform(0.7, 1.4, 3)
    for top, height in zip(np.cumsum(heights) - heights.sum() / 2, heights, strict=True):
        count = int(random.choice([3, 5]) if len(tiles) and top > 0 > top - height else random.integers(2, 6))
        box = rectangle([4.5 / count, height]).corners_m
        tiles += [box + np.array([x, top - height / 2]) for x in even_centres(count, 4.5 / count)]
    return _cut(tiles, gap_m)


def cornerless(random: Random, gap_m: float) -> list[Facet]:
    facets = _grid(random, gap_m, least=3)
    reach = max(np.abs(each.centre_m).sum() for each in facets)
    return [each for each in facets if np.abs(each.centre_m).sum() < reach - 1e-6]


def stepped(random: Random, gap_m: float) -> list[Facet]:
    """A grid with facets up to 5 cm out of the plane, listed in any order."""
    facets = [
        replace(each, centre_m=each.centre_m + np.array([0, 0, random.uniform(0, 0.05)]))
        for each in _grid(random, gap_m)
    ]
    return [facets[index] for index in random.permutation(len(facets))]


def lone(random: Random, gap_m: float) -> list[Facet]:
    return _cut([_ring(int(random.integers(3, 9)), random.uniform(1.0, 1.6))], gap_m)


SHAPES: dict[str, Callable[[Random, float], list[Facet]]] = {
    make.__name__: make for make in (star, hexagons, discs, triangles, notched, unequal, cornerless, stepped, lone)
}


def odd_design(shape: str, seed: int, centre_m: np.ndarray) -> Heliostat:
    """Canted on axis or off it, for a target at the origin. Some or all of its facets may be curved."""
    random, range_m = stream(seed, "odd design"), float(np.linalg.norm(centre_m))
    facets, curved = SHAPES[shape](random, random.uniform(0.01, 0.04)), random.choice([0.0, 0.5, 1.0])
    facets = [
        replace(each, focal_length_m=range_m * random.uniform(0.9, 1.3)) if random.uniform() < curved else each
        for each in facets
    ]
    design = Heliostat(shape, tuple(facets))
    sun = np.array([random.uniform(-0.6, 0.6), -0.6, 0.7]) if random.integers(2) else -centre_m
    normals = off_axis_normals(design, centre_m, sun / np.linalg.norm(sun), np.zeros(3))
    return replace(design, facets=tuple(replace(each, normal=n) for each, n in zip(facets, normals, strict=True)))
