"""N-step phase decoding of one sequence, taking its steps to be the planned ones."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from heliofringe.arrays import Array


@dataclass(frozen=True, eq=False)
class Phase:
    """A sinusoid fitted to every pixel's frames. The maps have the shape of one frame."""

    cycles: Array  # phase / 2π, from -0.5 to 0.5
    modulation: Array  # amplitude, counts
    mean: Array
    second_harmonic: Array  # its cosine part; zero for three steps, which cannot tell it apart


def decode_phase(frames: Array) -> Phase:
    """Fit `mean + modulation · cos(2π (cycles + step / steps))` to frames (step, ...)."""
    sums = _weights(len(frames)) @ frames.reshape(len(frames), -1).astype(np.float32, copy=False)
    cos, sin, mean, second = sums.reshape(4, *frames.shape[1:])
    return Phase(np.arctan2(sin, cos) * np.float32(1 / (2 * np.pi)), np.sqrt(cos * cos + sin * sin), mean, second)


@cache
def _weights(steps: int) -> Array:
    shifts = 2 * np.pi * np.arange(steps) / steps
    second = np.cos(2 * shifts) * {3: 0.0, 4: 0.5}.get(steps, 1.0)
    weights = np.array([np.cos(shifts), -np.sin(shifts), np.full(steps, 0.5), second]) * 2 / steps
    return weights.round(12).astype(np.float32)


def wrap(cycles: Array) -> Array:
    """The same phase, from -0.5 to 0.5."""
    return cycles - np.rint(cycles)


def circular_mean(cycles: Array, weights: Array | None = None) -> tuple[float, float]:
    """The mean phase, and how well the phases agree on it, from 0 to 1."""
    resultant = np.average(np.exp(2j * np.pi * cycles), weights=weights)
    return float(np.angle(resultant) / (2 * np.pi)), float(np.abs(resultant))
