"""A projector's gamma turns the sinusoid into one with overtones. This finds them in the frames."""

from functools import lru_cache

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import Phase

_LARGEST_SECOND_HARMONIC = 0.45  # of the fundamental; a gamma of 3 gives 0.4
_LINEAR = 0.03  # a second harmonic below this leaves no ripple worth correcting
_NODES = 8192
_TURN = np.float32(2 * np.pi)


def second_harmonic_share(sample: Phase) -> float:
    """The second harmonic over the fundamental, from a sample of lit pixels."""
    expected = sample.modulation * np.cos(2 * _TURN * sample.cycles)
    share = expected @ sample.second_harmonic / (expected @ expected + 1e-9)
    return float(np.clip(share, -_LARGEST_SECOND_HARMONIC, _LARGEST_SECOND_HARMONIC))


def misfit(phase: Phase, second_share: float) -> Array:
    """Counts by which each pixel departs from a fringe with that second harmonic."""
    expected = np.cos(2 * _TURN * phase.cycles)
    expected *= phase.modulation
    expected *= second_share
    expected -= phase.second_harmonic
    return np.abs(expected, out=expected)


def ripple_strength(sample: Phase, steps: int, dark: float, second_share: float) -> float:
    """How much of harmonic `steps - 1` leaks into the fundamental.

    The leak multiplies the complex fringe by `1 + ε exp(-i steps φ)`. It ripples the phase, which
    cannot be told from the mirror's shape, and equally the contrast, which can.
    """
    if steps > 4 or (steps == 4 and abs(second_share) < _LINEAR):
        return 0.0
    contrast = sample.modulation / np.maximum(sample.mean - dark, 1e-6)
    typical = np.abs(contrast / np.median(contrast) - 1) < 0.7
    contrast, measured = contrast[typical], sample.cycles[typical]
    if abs(np.exp(1j * _TURN * steps * measured).mean()) > 0.8:
        return 0.0  # too little of a ripple is in view to measure it
    strength = 0.0
    for _ in range(6):
        angle = _TURN * steps * remove_ripple(measured, steps, strength)
        gain = np.abs(1 + strength * np.exp(-1j * angle))
        terms = np.column_stack([np.ones_like(angle), np.cos(angle)])
        level, swing = np.linalg.lstsq(terms, contrast / gain)[0]
        strength = float(np.clip(strength + swing / level, -0.4, 0.4))
    # Less than this is as likely to come from uneven stray light.
    return strength if abs(strength) > (0.01 if steps == 3 else 0.002) else 0.0


def remove_ripple(cycles: Array, steps: int, strength: float) -> Array:
    if strength == 0:
        return cycles
    if abs(strength) < 0.02:  # first order is then right to 0.001 rad
        return cycles + np.sin(cycles * (steps * _TURN)) * (strength / _TURN)
    return cycles + _ripple_table(steps, strength).take(((cycles + 0.5) * _NODES + 0.5).astype(np.intp), mode="clip")


@lru_cache(maxsize=16)
def _ripple_table(steps: int, strength: float) -> Array:
    true = np.linspace(-1, 1, 4096)
    measured = true + np.angle(1 + strength * np.exp(-2j * np.pi * steps * true)) / (2 * np.pi)
    nodes = np.linspace(-0.5, 0.5, _NODES + 1)
    return (np.interp(nodes, np.maximum.accumulate(measured), true) - nodes).astype(np.float32)
