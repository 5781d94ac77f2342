"""Refuse frames that are not the sequence they claim to be."""

from itertools import combinations

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.phase import circular_mean

# Shares of the amplitude by which frames may miss a fringe.
_SOUND = 0.08
_LATE_FRAME = 0.45


def check_distinct(counts: Array, modulation: Array, noise: float, names: list[str]) -> None:
    """`counts` (step, pixel) are lit pixels. A stale frame differs from its twin by noise alone."""
    limit = min(0.06 * float(np.median(modulation)), 4 * noise)
    for first, second in combinations(range(len(counts)), 2):
        if np.percentile(np.abs(counts[first] - counts[second]), 90) <= limit:
            raise InputError(f"shows the same pattern as {names[first]}: a repeated frame", file=names[second])


def check_sinusoid(counts: Array, second_share: float, noise: float, name: str, *, dispensable: bool) -> bool:
    """Whether the frames hold little beyond a fringe with a plausible second harmonic.

    A frame taken before the pattern had quite changed spoils its level. That is no error if the
    level is `dispensable`. Frames out of order miss by more, and always are.
    """
    steps = len(counts)
    if steps == 3:
        return True  # any three values lie on a sinusoid
    spectrum = np.fft.rfft(counts, axis=0) * 2 / steps
    modulation = np.abs(spectrum[1])
    second = second_share * modulation * np.exp(2j * np.angle(spectrum[1]))
    spectrum[2] -= 2 * second.real if steps == 4 else second
    spectrum[:2] = 0
    leftover = np.fft.irfft(spectrum * steps / 2, n=steps, axis=0).std(axis=0)
    share = np.percentile((leftover - 2 * noise) / modulation, 75)
    if share > (_LATE_FRAME if dispensable else _SOUND):
        raise InputError(
            f"the frames do not follow a sinusoid (off by {share:.0%} of its amplitude): they are out of order "
            "or repeated, `steps` is wrong, or the light or the mirror moved between them",
            file=name,
        )
    return bool(share <= _SOUND)


def check_levels_agree(disagreement: Array, name: str, coarser_name: str, *, washed_out: bool) -> bool:
    """Whether a level can be used. `disagreement` holds the cycles by which lit pixels differ from the coarser one.

    Fringes too fine for the camera are `washed_out` and decode to noise; that is no error in the frames.
    """
    offset, agreement = circular_mean(disagreement)
    if washed_out and agreement < 0.7:
        return False
    if abs(offset) > 0.08 or agreement < 0.7:
        raise InputError(
            f"the phases contradict those of {coarser_name}: frames are out of order in one of the two, "
            "the mirror moved, or the periods in [fringes] are not the projected ones",
            file=name,
        )
    return True
