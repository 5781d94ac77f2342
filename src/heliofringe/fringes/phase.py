"""N-step phase decoding of one sequence."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array

_PIXELS_AT_ONCE = 1 << 13  # keeps the temporaries in cache


@dataclass(frozen=True, eq=False)
class Phase:
    """A sinusoid fitted to every pixel's frames. The maps have the shape of one frame."""

    cycles: Array  # phase / 2π, from -0.5 to 0.5
    modulation: Array  # amplitude, counts
    mean: Array
    second_harmonic: Array  # its cosine part; zero for three steps, which cannot tell it apart


def decode_phase(frames: Array, gains: Array | float = 1.0, dark: float = 0.0) -> Phase:
    """Fit `mean + modulation · cos(2π (cycles + step / steps))` to frames (step, ...).

    Each frame's counts above `dark` are first multiplied by its one of `gains`.
    """
    steps = len(frames)
    shifts = 2 * np.pi * np.arange(steps) / steps
    second = np.cos(2 * shifts) * {3: 0.0, 4: 0.5}.get(steps, 1.0)
    weights = np.array([np.cos(shifts), -np.sin(shifts), np.full(steps, 0.5), second]) * 2 / steps
    offsets = (weights * dark * (1 - gains)).sum(axis=1, keepdims=True).astype(np.float32)
    weights = (weights.round(12) * gains).astype(np.float32)
    flat = frames.reshape(steps, -1)
    maps = np.empty((4, flat.shape[1]), np.float32)
    for start in range(0, flat.shape[1], _PIXELS_AT_ONCE):
        part = slice(start, start + _PIXELS_AT_ONCE)
        counts = flat[:, part].astype(np.float32)
        sums = np.matmul(weights, counts, out=maps[:, part])
        sums += offsets
        cos, sin = sums[:2]
        angle = np.arctan2(sin, cos)
        cos *= cos
        sin *= sin
        np.sqrt(cos + sin, out=sin)
        np.multiply(angle, 1 / (2 * np.pi), out=cos)
    return Phase(*maps.reshape(4, *frames.shape[1:]))


def wrap(cycles: Array) -> Array:
    """The same phase, from -0.5 to 0.5."""
    return cycles - np.rint(cycles)


def circular_mean(cycles: Array, weights: Array | None = None) -> tuple[float, float]:
    """The mean phase, and how well the phases agree on it, from 0 to 1."""
    resultant = np.average(np.exp(2j * np.pi * cycles), weights=weights)
    return float(np.angle(resultant) / (2 * np.pi)), float(np.abs(resultant))
