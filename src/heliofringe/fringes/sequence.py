"""Decode every pixel of one level along one axis, under the model of its frames."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes import shake
from heliofringe.fringes.counts import Counts
from heliofringe.fringes.footage import Footage
from heliofringe.fringes.model import CONTRAST, OVERTONES, SHIFT, SLIP, SLIP_SLOPE, FrameModel, Pixels
from heliofringe.fringes.pixel_fit import first_phase, fit_pixels

_PIXELS_AT_ONCE = 1 << 15  # keeps the temporaries small and in cache
# Up to these, a plain sinusoid gives the mean and the amplitude to 3 %, and the phase to 0.002 rad.
_NEARLY_EVEN, _NEARLY_LEVEL = 0.11, 0.008
_OFF_THE_WAVE = 0.2  # of the amplitude; blur alone takes the overtones from dense fringes


@dataclass(frozen=True, eq=False)
class Sequence:
    """Maps of the window."""

    cycles: Array
    mean: Array
    brightness: Array  # the mean before any response table: only that is linear in a pixel's lit share
    modulation: Array
    saturated: Array
    steady: Array  # pixels that follow the fringe


def decode_sequence(
    footage: Footage, counts: Counts, sequence: tuple[int, int], model: FrameModel, places: Array | None
) -> Sequence:
    """`model` is this sequence's own. `places` (2, row, column) are needed unless it is uniform."""
    raw, saturated = _steadied(counts.raw(sequence), model.terms[0, :, SHIFT], counts.full_scale(sequence))
    terms, width = model.terms[0], raw.shape[2]
    uneven = np.hypot(terms[:, SLIP].std(), terms[:, CONTRAST].std())
    exact = uneven > _NEARLY_EVEN or terms[:, SLIP_SLOPE].std() > _NEARLY_LEVEL
    maps, rows = [np.empty(saturated.size, np.float32) for _ in range(4)], 1 + _PIXELS_AT_ONCE // width
    for top in range(0, raw.shape[1], rows):
        band, flat = slice(top, top + rows), slice(top * width, (top + rows) * width)
        pixels = Pixels(np.zeros((2, 0)), np.zeros((2, 0)), np.zeros(0))
        if places is not None:
            y, x = np.indices(saturated[band].shape, np.float32).reshape(2, -1)
            pixels = Pixels(np.array([x, y + top]), places[:, band].reshape(2, -1), footage.brightness[band].ravel())
        light = model.levelled(counts.light(raw[:, band]).reshape(1, len(raw), -1), pixels)
        parts = _by_the_wave(model, light, pixels) if exact else _by_a_sinusoid(model, light)
        for whole, part in zip(maps, parts, strict=True):
            whole[flat] = part
    phase, mean, modulation, misfit = (each.reshape(saturated.shape) for each in maps)
    modulation *= np.exp(terms[:, CONTRAST].mean(), dtype=np.float32)
    phase *= np.float32(1 / (2 * np.pi))
    phase -= np.float32(footage.fringes.offsets[sequence[0]])
    phase -= np.rint(phase)
    return Sequence(
        cycles=phase,
        mean=mean,
        brightness=mean if footage.fringes.response is None else _plain_mean(raw, footage.window.dark),
        modulation=modulation,
        saturated=saturated,
        steady=cv2.scaleAdd(modulation, -_OFF_THE_WAVE, misfit) < 4 * footage.window.noise,
    )


def _steadied(raw: Array, shifts: Array, full_scale: float) -> tuple[Array, Array]:
    """The frames with their shifts undone, and where any is saturated."""
    if not shifts.any():
        return raw, raw.max(axis=0) >= full_scale
    frames, saturated = np.empty(raw.shape, np.float32), np.zeros(raw.shape[1:], np.uint8)
    for frame, own, shift in zip(frames, raw, shifts, strict=True):
        own = shake.without_hot_pixels(own)
        frame[:] = shake.shifted_back(own, shift)
        saturated |= shake.moved_back((own >= full_scale).view(np.uint8), shift)
    return frames, cv2.dilate(saturated, np.ones((3, 3), np.uint8)).view(bool)


def _plain_mean(raw: Array, dark: float) -> Array:
    total = np.full(raw.shape[1:], -dark * len(raw), np.float32)
    for frame in raw:
        total += frame
    total /= len(raw)
    return total


def _by_a_sinusoid(model: FrameModel, light: Array) -> tuple[Array, ...]:
    """Phase, mean, amplitude and misfit, for steps that are nearly even."""
    steps, second = model.steps, np.float32(model.terms[0, 0, OVERTONES][0])
    beyond = np.eye(steps) - model.sinusoid[0] @ model.to_sinusoid[0]
    to_second = np.cos(4 * np.pi * np.arange(steps) / steps) @ beyond * (1 if steps == 4 else 2) / steps
    cos, sin, mean, overtone = np.vstack([model.to_sinusoid[0], to_second], dtype=np.float32) @ light[0]
    cos_squared, sin_squared = cos * cos, sin * sin
    amplitude = np.sqrt(cos_squared + sin_squared)
    if steps > 3:  # three steps cannot tell the overtone apart
        scale = np.exp(model.terms[0, :, CONTRAST].mean(), dtype=np.float32)
        overtone -= second * scale * (cos_squared - sin_squared) / (amplitude + 1e-9)
    return model.phase_of(0, cos, sin), mean, amplitude, np.abs(overtone)


def _by_the_wave(model: FrameModel, light: Array, pixels: Pixels) -> tuple[Array, ...]:
    fit = fit_pixels(model, light, first_phase(model, light), pixels.places)
    return fit.phase[0, 0], fit.mean[0, 0], fit.amplitude[0, 0], np.sqrt(np.mean(fit.misfit[0] ** 2, axis=0))
