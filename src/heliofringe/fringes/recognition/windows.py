"""Where in a row of frames sequences of a given length may lie, and how well they fit a sinusoid."""

from collections.abc import Collection

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heliofringe.arrays import Array
from heliofringe.fringes.recognition.extra_frames import quantile

FEWEST_STEPS = 3
TWINS_WITHIN = 32  # frames; a Gray code may lie between a sequence and the next of its pose
_WORST_HARMONICS = 0.7  # RMS, over the fundamental's: gamma gives 0.3, and noise alone 0.7 or more
_WORST_FRAME = 0.6  # of the amplitude; gamma gives up to 0.35, and a white frame among fringes over 1
_MOST_SECOND_HARMONIC = 0.33  # of the first, for a gamma of 2.5
_GAP_COST = 0.05  # of a perfect sequence's merit; it decides where a black frame fits as well as a fringe's trough


def likeliest_starts(products: Array, steps: int, without: Collection[int] = ()) -> list[int]:
    """By the frames' products with one another, (frame, frame); `without` these frames."""
    blocks = np.moveaxis(sliding_window_view(products, (steps, steps)).diagonal(), -1, 0)
    shifts = 2 * np.pi * np.arange(steps) / steps
    fundamental = np.einsum("sij,ij->s", blocks, 2 / steps * np.cos(shifts[:, None] - shifts)) + 1e-9
    rest = np.einsum("sij,ij->s", blocks, np.eye(steps) - 1 / steps) - fundamental
    if steps == FEWEST_STEPS:
        # Any three frames fit a sinusoid. But a true sequence has the mean of another, and a false one misses it by
        # a third of the amplitude, which is weighted to count as the worst harmonics do.
        rest = 8 * _nearest_mean(products, steps)
    harmonics = np.sqrt(np.maximum(rest, 0) / np.abs(fundamental))
    merits = np.maximum(1 - harmonics / _WORST_HARMONICS, 0) ** 2
    for frame in without:
        merits[max(frame - steps + 1, 0) : frame + 1] = 0
    return _best_starts(merits, steps)


def misfit(counts: Array) -> tuple[float, float]:
    """What a sinusoid leaves of frames (step, pixel), in amplitudes; and what it leaves with a gamma.

    The first is infinite if a single frame is far off.
    """
    # A pose's frames are unlit in the others' pixels, so each is judged where it is strongest.
    steps, spread = len(counts), counts.std(axis=0)
    spectrum = np.fft.rfft(counts[:, spread >= 0.5 * quantile(spread, 0.95)], axis=0)
    rest = spectrum / (2 * np.abs(spectrum[1]) + 1e-9)
    second = 2 * rest[1] ** 2 if steps > 4 else 4 * (rest[1] ** 2).real  # a second harmonic as large as the first
    rest[:2] = 0
    if steps * max(quantile(frame, 0.75) for frame in np.abs(np.fft.irfft(rest, steps, axis=0))) > _WORST_FRAME:
        return np.inf, np.inf
    plain = quantile(np.linalg.norm(rest, axis=0), 0.75)
    if steps > FEWEST_STEPS:
        share = np.vdot(second, rest[2]).real / (np.vdot(second, second).real + 1e-9)
        rest[2] -= np.clip(share, -_MOST_SECOND_HARMONIC, _MOST_SECOND_HARMONIC) * second
    return plain, quantile(np.linalg.norm(rest, axis=0), 0.75)


def _nearest_mean(products: Array, steps: int) -> Array:
    """For each window of frames, the least squared distance from its mean to that of another close by."""
    means = sliding_window_view(products, (steps, steps)).mean(axis=(2, 3))
    own, nearest = means.diagonal(), np.full(len(means), np.inf)
    for apart in range(steps, min(TWINS_WITHIN, len(means))):
        distances = own[:-apart] + own[apart:] - 2 * means.diagonal(apart)
        nearest[:-apart] = np.minimum(nearest[:-apart], distances)
        nearest[apart:] = np.minimum(nearest[apart:], distances)
    return nearest


def _best_starts(merits: Array, steps: int) -> list[int]:
    """The windows that do not overlap and have the most merit together, less a little for each gap."""
    count = len(merits) + steps - 1
    taking, passing = np.full((2, count + 1), -np.inf)  # the best of the rest, by what is done with its first frame
    taking[count] = 0.0
    for start in reversed(range(count)):
        passing[start] = max(taking[start + 1], passing[start + 1])
        if start < len(merits) and merits[start] > 0:
            taking[start] = merits[start] + max(taking[start + steps], passing[start + steps] - _GAP_COST)
    starts, start, is_in_gap = [], 0, False
    while start < len(merits):
        is_in_gap = taking[start] < passing[start] - (0 if is_in_gap else _GAP_COST)
        starts += [] if is_in_gap else [start]
        start += 1 if is_in_gap else steps
    return starts
