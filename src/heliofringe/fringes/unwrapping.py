"""From the levels' phases to each pixel's position in the projected image."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes import checks, temporal
from heliofringe.fringes.decoding import Decoded, Level
from heliofringe.fringes.window import SAMPLE_SIZE

_WASHED_OUT = 0.45  # of the coarsest level's modulation
_SAME_FRINGE = 0.35  # cycles within which a pixel's finer level must agree with the coarser


@dataclass(frozen=True, eq=False)
class Unwrapped:
    fractions: tuple[Array, Array]  # by axis, (row, column) from 0 to 1 across the projected image
    valid: Array
    finest: tuple[Level, Level]  # by axis, the level that set them
    warnings: tuple[str, ...]


def absolute_fractions(decoded: Decoded) -> Unwrapped:
    """For periods that need no geometry."""
    coarse = [temporal.coarse_fraction(decoded.cycles(axis), decoded.periods(axis)) for axis in range(2)]
    return refined(decoded, coarse, decoded.usable)


def refined(decoded: Decoded, coarse: list[Array], valid: Array) -> Unwrapped:
    """Sharpen the `coarse` position along each axis with each finer level."""
    x, valid, finest_x, warnings_x = _refined_along(decoded, 0, coarse[0], valid)
    y, valid, finest_y, warnings_y = _refined_along(decoded, 1, coarse[1], valid)
    return Unwrapped((x, y), valid, (finest_x, finest_y), (*warnings_x, *warnings_y))


def _refined_along(decoded: Decoded, axis: int, coarse: Array, valid: Array) -> tuple[Array, Array, Level, list[str]]:
    fraction, valid, warnings = coarse.astype(np.float32), valid.copy(), []
    coarsest, *finer = decoded.levels[axis]
    coarser = coarsest
    for level in finer:
        thin = np.s_[:: 1 + len(valid) // 150, :: 1 + valid.shape[1] // 150]
        sample = temporal.disagreement(fraction[thin], level.cycles[thin], level.periods)
        sample = sample[valid[thin] & level.resolved[thin] & decoded.fitted[thin]]
        # The coarsest level alone is too rough to stand in for a finer one.
        washed_out = coarser is not coarsest and level.modulation < _WASHED_OUT * coarsest.modulation
        offset: float | None = 0.0
        if len(sample):
            sample, names = sample[:: 1 + len(sample) // SAMPLE_SIZE], (level.name, coarser.name)
            offset = checks.level_offset(sample, names, decoded.steps, level.slip_cycles, washed_out=washed_out)
        if offset is None:
            warnings.append(f"The fringes in {level.name} are too fine for the camera, and were not used.")
            continue
        step = cv2.addWeighted(level.cycles, 1, fraction, -level.periods, -offset)
        step -= np.rint(step)
        step *= level.resolved
        valid &= np.abs(step) < _SAME_FRINGE
        cv2.addWeighted(fraction, 1, step, 1 / level.periods, offset / level.periods, fraction)
        coarser = level
    # A wrong fringe order in a lone pixel shows as a jump from its neighbours' median.
    jump = cv2.absdiff(fraction, cv2.medianBlur(fraction, 3))
    return fraction, valid & (jump < 0.7 / max(coarser.periods, 4)), coarser, warnings
