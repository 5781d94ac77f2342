"""The projected patterns, and the frames recorded of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes import temporal

AXES = ("x", "y")


@dataclass(frozen=True, eq=False)
class Fringes:
    steps: int
    periods: tuple[tuple[float, ...], tuple[float, ...]]  # across the image along x and y, coarsest first
    response: Array | None = None  # (2, n): camera counts, and the projector levels that gave them
    offsets: tuple[float, float] = (0.0, 0.0)  # cycles that another rig adds to the phase, along x and y

    @property
    def sequences(self) -> list[tuple[int, int]]:
        """Every (axis, level), in the order in which they are shown."""
        return [(axis, level) for axis in range(2) for level in range(len(self.periods[axis]))]

    @property
    def is_absolute(self) -> bool:
        """Whether the phases alone name one place in the projected image."""
        return all(map(temporal.is_absolute, self.periods))

    @property
    def sequence_periods(self) -> Array:
        return np.array([*self.periods[0], *self.periods[1]])

    @property
    def finest(self) -> list[int]:
        """By axis, its finest level's place among the sequences."""
        return [len(self.periods[0]) - 1, len(self.sequences) - 1]

    def brightness(self, axis: int, level: int, step: int, fraction: Array) -> Array:
        """The pattern, from 0 to 1, at a `fraction` of the way across the projected image."""
        return 0.5 + 0.5 * np.cos(
            2 * np.pi * (self.periods[axis][level] * fraction + step / self.steps + self.offsets[axis])
        )


class Recording(Protocol):
    """The frames of one pose, or of the target. They are read when needed, a sequence at a time."""

    def read(self, axis: int, level: int) -> Array:
        """Counts, (step, row, column)."""

    def name(self, axis: int, level: int, step: int) -> str:
        """What to call a frame in a message."""
