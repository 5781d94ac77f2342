"""Temporal unwrapping: each pixel's position from its phases at several frequencies."""

from collections.abc import Sequence

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import wrap

_DISTINCT = 0.1  # cycles by which a wrong fringe order must show at some finer level


def is_absolute(periods: Sequence[float]) -> bool:
    """Whether the phases alone name one place in the projected image."""
    ratios = np.array(periods) / periods[0]
    return all(np.abs(wrap(order * ratios)).max() >= _DISTINCT for order in range(1, int(np.ceil(periods[0]))))


def coarse_fraction(cycles: Sequence[Array], periods: Sequence[float]) -> Array:
    """Position from the coarsest level, for periods that pass `is_absolute`."""
    # The cut goes midway between the image's two ends, so that noise at either does not cross it.
    lowest = (periods[0] - np.ceil(periods[0])) / 2
    first = cycles[0] - np.floor(cycles[0] - np.float32(lowest))
    best = first / periods[0]
    if periods[0] <= 1:
        return best
    least = np.full(first.shape, np.inf, np.float32)
    for order in range(int(np.ceil(periods[0]))):
        candidate = (first + order) / periods[0]
        finer = zip(cycles[1:], periods[1:], strict=True)
        cost = sum(wrap(phase - count * candidate) ** 2 for phase, count in finer)
        better = cost < least
        best, least = np.where(better, candidate, best), np.where(better, cost, least)
    return best


def disagreement(fraction: Array, cycles: Array, periods: float) -> Array:
    """Cycles by which a finer level differs from the estimate so far."""
    return wrap(cycles - fraction * periods)
