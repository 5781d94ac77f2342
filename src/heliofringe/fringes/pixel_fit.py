"""Each pixel's mean, amplitude and phase, under the whole model of its frames."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.model import CONTRAST, OVERTONES, SLIP_SLOPE, FrameModel, wave


@dataclass(frozen=True, eq=False)
class PixelFit:
    """The unknowns are (sequence, 1, n), and the rest (sequence, step, n)."""

    phase: Array
    mean: Array
    amplitude: Array
    cos: Array  # of each frame's whole angle
    wave: Array
    rise: Array  # of the wave with the phase
    misfit: Array
    basis: tuple[Array, Array]  # unit vectors that span, with the constant, what the unknowns can explain
    to_mean: Array  # how the mean answers each frame
    to_amplitude: Array


def first_phase(model: FrameModel, counts: Array) -> Array:
    """(sequence, 1, n) from levelled `counts` (sequence, step, n); exact unless the slip slopes."""
    parts = model.to_sinusoid[:, :2] @ counts
    return np.array([model.phase_of(sequence, cos, sin) for sequence, (cos, sin) in enumerate(parts)])[:, None]


def fit_pixels(model: FrameModel, counts: Array, phase: Array, places: Array) -> PixelFit:
    """One Gauss-Newton step from `phase`."""
    terms = model.terms.astype(np.float32)
    angles = phase + model.angles.astype(np.float32)[..., None]
    if terms[..., SLIP_SLOPE].any():
        angles += terms[..., SLIP_SLOPE] @ places
    cos, contrast = np.cos(angles), np.exp(terms[..., CONTRAST, None])
    second, third = np.moveaxis(terms[:, :1, OVERTONES, None], 2, 0)
    shape = contrast * wave(cos, second, third)
    rise = np.sin(angles) * contrast * ((-12 * third * cos - 4 * second) * cos + (3 * third - 1))

    shape_mean, rise_mean, level = (each.mean(axis=1, keepdims=True) for each in (shape, rise, counts))
    along, along_size = _unit(rise - rise_mean)
    shared = _dot(shape, along)
    across, across_size = _unit(shape - shape_mean - shared * along)
    with_along, with_across = _dot(counts, along), _dot(counts, across)
    amplitude, to_amplitude = with_across / across_size, across / across_size
    turn, lean = (with_along - shared * amplitude) / along_size, rise_mean / along_size
    return PixelFit(
        # Far from the fringe, a step could overshoot.
        phase=phase + turn / np.maximum(amplitude, 2 * np.abs(turn) + 1e-9),
        mean=level - shape_mean * amplitude - rise_mean * turn,
        amplitude=amplitude,
        cos=cos,
        wave=shape,
        rise=rise,
        misfit=counts - level - with_along * along - with_across * across,
        basis=(along, across),
        to_mean=1 / model.steps - (shape_mean - lean * shared) * to_amplitude - lean * along,
        to_amplitude=to_amplitude,
    )


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("sjn,sjn->sn", first, second)[:, None]


def _unit(vectors: Array) -> tuple[Array, Array]:
    size = np.sqrt(_dot(vectors, vectors) + 1e-8)
    return vectors / size, size
