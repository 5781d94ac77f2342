"""Number the dots on one facet, outwards from a known one.

The surest step is always taken first, so the numbering goes round a stain, and crosses a band in which the mirror
stretches the grid where that is easiest.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.dots.grid import Index, KnownDot
from heliofringe.errors import InputError

_NEIGHBOURS = 16  # enough to hold the next row where rows lie three times as far apart as columns
_MOST_MISFIT = 0.3  # of a step, sideways
_STRETCH = 0.55  # weight of a step's change of length: 1.7 times the last passes, and 2, a dot skipped, does not
_CONE = np.radians(35)  # within which a row runs to the right, and a column downwards
_FARTHEST = 0.75  # pitches from a known dot's pixel to the dot
_IN_DOUBT = 0.8  # ratio of the distances to the nearest dot and to the next

Steps = tuple[complex, complex]  # pixels x + iy to the next dot along each index


@dataclass(frozen=True, eq=False)
class Numbered:
    centres_px: Array  # (n, 2)
    indices: Array  # (n, 2)
    doubtful: tuple[KnownDot, ...]  # known dots whose pixel lies between two dots


def number_dots(centres_px: Array, known: Sequence[KnownDot], pitch_px: float) -> Numbered:
    """Dots that cannot be reached from any of the `known`, or that do not fit their neighbours, are left out."""
    if len(centres_px) <= _NEIGHBOURS:
        raise InputError(f"only {len(centres_px)} dots show round {known[0]}, and {_NEIGHBOURS + 1} are needed")
    tree, points = KDTree(centres_px), centres_px @ np.array([1, 1j])
    around = tree.query(centres_px, _NEIGHBOURS + 1)[1][:, 1:]
    numbers: dict[int, Index] = {}
    doubtful = []
    for dot in known:
        (nearest, second), (seed, _) = tree.query(dot.pixel_px, 2)
        if nearest > _FARTHEST * pitch_px:
            raise InputError(f"no dot shows within {_FARTHEST * pitch_px:.0f} px of {dot}")
        if seed not in numbers:
            _grow(numbers, points.tolist(), around.tolist(), int(seed), dot.index, _first_steps(points, around, seed))
        if numbers.get(seed) != dot.index:
            raise InputError(f"{dot} contradicts {known[0]}, counted from which it is {numbers.get(seed, 'another')}")
        if nearest > _IN_DOUBT * second:
            doubtful.append(dot)
    kept = _in_whole_cells(numbers, points)
    return Numbered(centres_px[kept], np.array([numbers[dot] for dot in kept], int).reshape(-1, 2), tuple(doubtful))


def _first_steps(points: Array, around: Array, seed: int) -> Steps:
    """The medians over the seed's surroundings, since a marked dot is seldom a clean one."""
    offsets = points[around[around[seed]]] - points[around[seed], None]
    steps = []
    for direction in (1, 1j):
        ahead = np.abs(np.angle(offsets / direction)) < _CONE
        nearest = offsets[np.arange(len(offsets)), ahead.argmax(axis=1)][ahead.any(axis=1)]
        if not len(nearest):
            raise InputError("the dots form no grid of rows and columns")
        steps.append(complex(np.median(nearest.real), np.median(nearest.imag)))
    return steps[0], steps[1]


def _grow(
    numbers: dict[int, Index], points: list[complex], around: list[list[int]], seed: int, index: Index, steps: Steps
) -> None:
    taken, waiting = set(numbers.values()), [(0.0, seed, index, 0)]
    steps_of = [steps]  # kept apart, since complex numbers have no order
    while waiting:
        _, dot, index, entry = heapq.heappop(waiting)
        if dot in numbers or index in taken:
            continue
        numbers[dot] = index
        taken.add(index)
        offsets = {other: points[other] - points[dot] for other in around[dot]}
        for misfit, other, (right, down), onward in _next_dots(offsets, steps_of[entry]):
            if other not in numbers:
                heapq.heappush(waiting, (misfit, other, (index[0] + right, index[1] + down), len(steps_of)))
                steps_of.append(onward)


def _next_dots(offsets: dict[int, complex], steps: Steps) -> Iterator[tuple[float, int, Index, Steps]]:
    """In each of four directions, the nearest dot that is in line: its misfit, its move, and the steps from it on."""
    along_x, along_y = steps
    area = (along_x.conjugate() * along_y).imag
    if area <= 0:
        return
    found = set()
    for other, offset in offsets.items():
        x, y = (offset.conjugate() * along_y).imag / area, (along_x.conjugate() * offset).imag / area
        along, aside = (x, y) if abs(x) > abs(y) else (y, x)
        sign = 1 if along > 0 else -1
        move = (sign, 0) if abs(x) > abs(y) else (0, sign)
        misfit = math.hypot(_STRETCH * math.log(abs(along) + 1e-9), aside)
        if misfit < _MOST_MISFIT and move not in found:
            found.add(move)
            yield misfit, other, move, (sign * offset, along_y) if move[0] else (along_x, sign * offset)


def _in_whole_cells(numbers: dict[int, Index], points: Array) -> list[int]:
    """The dots that are a corner of four that form a parallelogram. Specks, and dots that they displace, are not."""
    at, kept = {index: dot for dot, index in numbers.items()}, set()
    for x, y in at:
        cell = [at[index] for index in ((x, y), (x + 1, y), (x, y + 1), (x + 1, y + 1)) if index in at]
        if len(cell) == 4:
            first, right, below, last = points[cell].tolist()
            if abs(first - right - below + last) < _MOST_MISFIT * min(abs(right - first), abs(below - first)):
                kept.update(cell)
    return sorted(kept)
