"""Decode a whole recording: phases, the mask of pixels to believe, and positions in the projected image."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import checks, temporal
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import wrap
from heliofringe.fringes.sequence import Level, Sequence, decode_sequence
from heliofringe.fringes.window import SAMPLE_SIZE, find_window
from heliofringe.workers import SERIAL, Workers

_SEQUENCES_AT_ONCE = 4  # each holds its frames in memory


@dataclass(frozen=True, eq=False)
class Decoded:
    """Maps (row, column) of the lit part of the frames, whose first pixel is `origin_px`."""

    origin_px: Array  # (2,) x, y
    frame_shape: tuple[int, int]
    brightness: Array  # mean counts above the dark level
    modulation: Array
    lit: Array  # shows fringes
    saturated: Array
    consistent: Array  # follows a sinusoid in every sequence
    levels: tuple[list[Level], list[Level]]  # by axis
    warnings: list[str]  # unwrapping adds to them

    @property
    def usable(self) -> Array:
        return self.lit & self.consistent & ~self.saturated

    def cycles(self, axis: int) -> list[Array]:
        return [level.cycles for level in self.levels[axis]]


def decode(
    recording: Recording,
    fringes: Fringes,
    full_scale: float | None,
    *,
    workers: Workers = SERIAL,
    on_frames: Callable[[list[str], Array], None] = lambda names, frames: None,
) -> Decoded:
    """Decode every sequence. `on_frames` is shown the first one, and any that is refused."""

    def names_of(axis: int, level: int) -> list[str]:
        return [recording.name(axis, level, step) for step in range(fringes.steps)]

    first_frames, first_names = recording.read(0, 0), names_of(0, 0)
    on_frames(first_names, first_frames)
    window = find_window(first_frames, f"{first_names[0]} to {first_names[-1]}")

    def decode_one(sequence: tuple[int, int]) -> Sequence:
        axis, level = sequence
        frames = first_frames if sequence == (0, 0) else recording.read(axis, level)
        periods = fringes.periods[axis]
        dispensable = 0 < level < len(periods) - 1 and periods[0] <= 1
        try:
            decoded = decode_sequence(
                frames, names_of(axis, level), window, full_scale, fringes.response, dispensable=dispensable
            )
        except InputError:
            on_frames(names_of(axis, level), frames)
            raise
        if offset := fringes.offsets[axis]:
            decoded.level.cycles[:] = wrap(decoded.level.cycles - np.float32(offset))
        return decoded

    shape = first_frames[0, window.rows, window.columns].shape
    brightness, modulation = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    saturated, consistent = np.zeros(shape, bool), np.ones(shape, bool)
    levels: tuple[list[Level], list[Level]] = ([], [])
    for (axis, _), sequence in zip(
        fringes.sequences, workers.at_most(_SEQUENCES_AT_ONCE).map(decode_one, fringes.sequences), strict=True
    ):
        levels[axis].append(sequence.level)
        if sequence.level.sound:
            brightness += sequence.mean
            modulation += sequence.modulation
            saturated |= sequence.saturated
            consistent &= sequence.steady
    count = sum(level.sound for level in levels[0] + levels[1])
    brightness /= count
    brightness -= window.dark
    modulation /= count
    lit = (modulation > window.threshold) & levels[0][0].resolved & levels[1][0].resolved
    origin = np.array([window.columns.start, window.rows.start], float)
    warnings = [
        f"A frame among {level.name} was taken before its pattern had settled; the other levels were used."
        for level in levels[0] + levels[1]
        if not level.sound
    ]
    return Decoded(origin, first_frames.shape[1:], brightness, modulation, lit, saturated, consistent, levels, warnings)


def refine(decoded: Decoded, fringes: Fringes, axis: int, coarse: Array, valid: Array) -> tuple[Array, Array]:
    """Sharpen the `coarse` position with each finer level. Returns it, and what is left of `valid`."""
    fraction, valid = coarse.copy(), valid.copy()
    coarsest, *finer = decoded.levels[axis]
    coarser, finest_periods = coarsest, fringes.periods[axis][0]
    for level, periods in zip(finer, fringes.periods[axis][1:], strict=True):
        if not level.sound:
            continue
        step = temporal.disagreement(fraction, level.cycles, periods)
        sample = step[::3, ::3][valid[::3, ::3] & level.resolved[::3, ::3]]
        sample = sample[:: 1 + len(sample) // SAMPLE_SIZE]
        # The coarsest level alone is too rough to stand in for a finer one.
        washed_out = coarser is not coarsest and level.modulation < 0.45 * coarsest.modulation
        if len(sample) and not checks.check_levels_agree(sample, level.name, coarser.name, washed_out=washed_out):
            decoded.warnings.append(f"The fringes in {level.name} are too fine for the camera, and were not used.")
            continue
        step *= level.resolved
        valid &= np.abs(step) < 0.35
        step /= periods
        fraction += step
        coarser, finest_periods = level, periods
    # A wrong fringe order in a lone pixel shows as a jump from its neighbours' median.
    jump = cv2.absdiff(fraction, cv2.medianBlur(fraction, 3))
    return fraction, valid & (jump < 0.7 / max(finest_periods, 4))


def absolute_fractions(decoded: Decoded, fringes: Fringes) -> tuple[list[Array], Array]:
    """Each pixel's position along x and y, and where it is valid; for periods that need no geometry."""
    fractions, valid = [], decoded.usable
    for axis in range(2):
        coarse = temporal.coarse_fraction(decoded.cycles(axis), fringes.periods[axis])
        fraction, valid = refine(decoded, fringes, axis, coarse, valid)
        fractions.append(fraction)
    return fractions, valid
