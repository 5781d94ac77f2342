"""What a sample of pixels says of the frames' terms, once the pixels' own unknowns are eliminated.

Three things must hold: a pixel's frames lie on the wave, its mean is the same in every sequence, and so is its
amplitude. Four steps need all three: a sequence alone can trade uneven steps for an amplitude that ripples.
"""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.model import CONTRAST, SHIFT, SLIP_SLOPE, FrameModel, Pixels
from heliofringe.fringes.pixel_fit import PixelFit, first_phase, fit_pixels
from heliofringe.fringes.probes import Probes

_OUTLIER = 3.0  # standard deviations at which a pixel has half its weight
_BEST_FIT = 0.002  # of the amplitude; the wave's further overtones are about this large


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations for a change of the chosen terms, ordered by sequence, step and term."""

    information: Array
    pull: Array
    misfit: Array  # (sequence,) of evenly lit pixels, as a share of their amplitude; six in ten miss by less
    amplitude: Array  # (sequence,) of a typical pixel
    gain_errors: Array  # (sequence, step, n) each pixel's pull on its frame's gain


@dataclass(frozen=True, eq=False)
class _Tie:
    """A value that a pixel has in every sequence."""

    values: Array  # (sequence, 1, n)
    response: Array  # (sequence, step, n) to each frame
    weights: Array
    shared: Array  # (1, n)


def equations(model: FrameModel, probes: Probes, chosen: Array, blur_px: float) -> Equations:
    """`blur_px` is how far the shifts may still be off."""
    read, places = probes.read(model.terms[..., SHIFT]), probes.pixels.places
    counts = model.levelled(read[:, :, 0], probes.pixels)
    fit = fit_pixels(model, counts, first_phase(model, counts), places)
    if model.terms[..., SLIP_SLOPE].any():
        fit = fit_pixels(model, counts, fit.phase, places)
    usual = np.maximum(np.median(fit.amplitude, axis=0), 1e-6)
    size = np.maximum(usual, 0.5 * np.median(usual))
    doubt = blur_px**2 * np.mean(read[:, :, 1:] ** 2, axis=(1, 2))[:, None]
    mean, amplitude = (
        _tie(values, response, size, doubt, probes.even)
        for values, response in ((fit.mean, fit.to_mean), (fit.amplitude, fit.to_amplitude))
    )
    # Slopes that held a sequence's own noise would pull steadily on whatever the frames leave open.
    slopes = _slopes(model, fit, mean.shared, amplitude.shared, read, probes.pixels, chosen)
    sequences, steps, terms, _ = slopes.shape

    off_wave = np.sqrt(np.sum(fit.misfit**2, axis=1, keepdims=True) / max(steps - 3, 1))
    weights = _weights(off_wave, size, doubt, probes.even) * (steps > 3)
    errors = weights * fit.misfit
    blocks: Array = np.zeros((sequences, steps, terms, steps, terms), np.float32)
    for step in range(steps):
        blocks[:, step, :, step] = (slopes[:, step] * weights) @ slopes[:, step].swapaxes(1, 2)
    blocks = blocks.reshape(sequences, steps * terms, -1)
    for direction in (np.float32(steps**-0.5), *fit.basis):
        blocks -= _gram(slopes * (direction * np.sqrt(weights))[:, :, None])

    information = np.zeros((sequences * steps * terms,) * 2)
    for tie in (mean, amplitude):
        errors += tie.weights * (tie.values - tie.shared) * tie.response
        rows = slopes * (tie.response * np.sqrt(tie.weights))[:, :, None]
        blocks += _gram(rows)
        shared = (rows * np.sqrt(tie.weights / tie.weights.sum(axis=0))[:, :, None]).reshape(len(information), -1)
        information -= shared @ shared.T
    for sequence, block in enumerate(blocks):
        own = slice(sequence * steps * terms, (sequence + 1) * steps * terms)
        information[own, own] += block

    apart = np.hypot(off_wave, 2 * (fit.mean - np.median(fit.mean, axis=0)))[:, 0, probes.even]
    return Equations(
        information=information,
        pull=(slopes @ errors[..., None]).ravel().astype(float),
        misfit=np.percentile((apart - 2 * probes.noise) / usual[0, probes.even], 60, axis=1),
        amplitude=np.median(fit.amplitude[:, 0, probes.even], axis=1) * np.exp(model.terms[..., CONTRAST].mean(axis=1)),
        gain_errors=errors * counts,
    )


def _tie(values: Array, response: Array, size: Array, doubt: Array, even: Array) -> _Tie:
    # Uneven steps make a sequence's mean and amplitude noisy at some phases.
    spread = np.sqrt(np.sum(response**2, axis=1, keepdims=True))
    weights = _weights((values - np.median(values, axis=0)) / spread, size, doubt, even) / spread**2
    return _Tie(values, response, weights, np.sum(weights * values, axis=0) / weights.sum(axis=0))


def _slopes(
    model: FrameModel, fit: PixelFit, mean: Array, amplitude: Array, read: Array, pixels: Pixels, chosen: Array
) -> Array:
    """(sequence, step, chosen term, n) how the levelled counts answer each term, in the model's order."""
    counts, slip, cos = mean + amplitude * fit.wave, amplitude * fit.rise, fit.cos
    factors: list[tuple[Array, Array | int]] = [
        (counts, 1),
        (slip, 1),
        (fit.wave, amplitude),
        (read[:, :, 1], -1),
        (read[:, :, 2], -1),
    ]
    factors += [(2 * cos * cos - 1, amplitude), ((4 * cos * cos - 3) * cos, amplitude)]
    factors += [(base, place) for base in (counts, slip) for place in pixels.places]
    factors += [(glow, 1) for glow in pixels.glows] + [(counts, wave) for wave in pixels.band_waves(model.bands)]
    slopes = np.empty((*counts.shape[:2], len(chosen), counts.shape[2]), np.float32)
    for index, term in enumerate(chosen):
        np.multiply(factors[term][0], factors[term][1], out=slopes[:, :, index])
    return slopes


def _weights(residuals: Array, size: Array, doubt: Array, even: Array) -> Array:
    """Cauchy's, on a scale that each sequence takes from its own evenly lit pixels."""
    scale = 1.48 * np.median(np.abs(residuals / size)[..., even], axis=-1, keepdims=True)
    variance = ((np.maximum(scale, 0.5 * np.median(scale)) ** 2 + _BEST_FIT**2) * size**2 + doubt).astype(np.float32)
    return 1 / (variance + (residuals / _OUTLIER) ** 2)


def _gram(rows: Array) -> Array:
    rows = rows.reshape(len(rows), -1, rows.shape[-1])
    return rows @ rows.swapaxes(1, 2)
