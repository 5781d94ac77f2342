"""A grid of dots on the screen, and the dots of it that are known in a photo."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.patterns import Fringes

Index = tuple[int, int]  # rises to the right in the upright photo, and downwards


@dataclass(frozen=True)
class KnownDot:
    pixel_px: tuple[float, float]  # on the dot, or nearer to it than to any other
    index: Index

    def __str__(self) -> str:
        return "the known dot ({}, {}) at ({:g}, {:g}) px".format(*self.index, *self.pixel_px)


@dataclass(frozen=True, eq=False, kw_only=True)
class DotGrid(Fringes):
    """Crossed fringes in one frame, made by `dot_grid`. Its outermost dots lie at the projected image's edges."""

    first: Index
    last: Index
    missing: frozenset[Index]  # dots whose place on the screen is not known

    @property
    def sequences(self) -> list[tuple[int, int]]:
        return [(0, 0)]

    @property
    def is_absolute(self) -> bool:
        """A known dot takes the place of the coarse levels."""
        return True

    def fractions(self, indices: Array) -> Array:
        return (indices - np.array(self.first)) / np.subtract(self.last, self.first)

    def holds(self, indices: Array) -> Array:
        return np.all((indices >= self.first) & (indices <= self.last), axis=-1)

    def places(self, indices: Array) -> Array:
        """Whether each of `indices` (n, 2) has a known place on the screen."""
        return self.holds(indices) & np.array([(x, y) not in self.missing for x, y in indices.tolist()], bool)


def dot_grid(first: Index, last: Index, missing: frozenset[Index] = frozenset()) -> DotGrid:
    periods = (float(last[0] - first[0]),), (float(last[1] - first[1]),)
    return DotGrid(steps=1, periods=periods, first=first, last=last, missing=missing)
