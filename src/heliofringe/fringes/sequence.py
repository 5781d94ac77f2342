"""Check, correct and decode the frames of one level along one axis."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import checks, harmonics
from heliofringe.fringes.flicker import TYPICAL_FLICKER, frame_gains
from heliofringe.fringes.phase import decode_phase
from heliofringe.fringes.window import Window

_PIXELS_AT_ONCE = 1 << 15  # keeps the temporaries small and in cache
_LEFT_AFTER_CORRECTION = 0.3  # share of a correction that is counted as its uncertainty


@dataclass(frozen=True, eq=False)
class Level:
    name: str
    cycles: Array  # (row, column) wrapped phase
    resolved: Array  # where the fringes are not blurred away
    modulation: float  # of a typical lit pixel
    bias_cycles: float  # standard uncertainty of the phase that averaging pixels does not reduce
    sound: bool  # False if a frame was spoilt, and the level must be passed over


@dataclass(frozen=True, eq=False)
class Sequence:
    level: Level
    mean: Array
    modulation: Array
    saturated: Array
    steady: Array  # pixels that follow the fringe


def decode_sequence(
    frames: Array,
    names: list[str],
    window: Window,
    full_scale: float | None,
    response: Array | None,
    *,
    dispensable: bool,
) -> Sequence:
    """`frames` (step, row, column) are whole; the result covers the window."""
    name, steps = f"{names[0]} to {names[-1]}", len(frames)
    raw = frames[:, window.rows, window.columns]
    highest = raw.max(axis=0)
    saturated = highest >= min(_apparent_full_scale(highest), full_scale or np.inf)
    unclipped = window.sample[~saturated.take(window.sample)]
    if len(unclipped) < 0.3 * len(window.sample):
        cause = "most lit pixels are saturated: shorten the exposure, or correct [camera] bit_depth"
        raise InputError(cause, file=name)
    linearise = _lineariser(response, raw.dtype)
    counts = linearise(raw[:, *np.divmod(unclipped, raw.shape[2])]).astype(float)
    counts = counts[:, decode_phase(counts).modulation > window.threshold]
    if counts.shape[1] < 0.05 * len(unclipped):
        raise InputError(
            "no fringes show where the first sequence has them: frames are equal or out of order, "
            "the projector stopped, or these fringes are too fine for the camera",
            file=name,
        )
    sample = decode_phase(counts)
    second_share = harmonics.second_harmonic_share(sample)
    checks.check_distinct(counts, sample.modulation, window.noise, names)
    sound = checks.check_sinusoid(counts, second_share, window.noise, name, dispensable=dispensable)

    gains = frame_gains(counts - window.dark, second_share) if sound else np.ones(steps)
    ripple = harmonics.ripple_strength(decode_phase(counts, gains, window.dark), steps, window.dark, second_share)
    cycles, mean, modulation = (np.empty(raw.shape[1:], np.float32) for _ in range(3))
    steady = np.ones(raw.shape[1:], bool)
    rows = 1 + _PIXELS_AT_ONCE // raw.shape[2]
    for band in (slice(top, top + rows) for top in range(0, raw.shape[1], rows)):
        phase = decode_phase(linearise(raw[:, band]), gains, window.dark)
        cycles[band], modulation[band] = harmonics.remove_ripple(phase.cycles, steps, ripple), phase.modulation
        # Edges are located in the raw brightness, which alone is linear in a pixel's lit share.
        mean[band] = phase.mean if response is None else raw[:, band].mean(axis=0, dtype=np.float32)
        steady[band] = harmonics.misfit(phase, second_share) < 0.2 * phase.modulation + 4 * window.noise
    flicker = TYPICAL_FLICKER if steps == 3 else np.hypot(_LEFT_AFTER_CORRECTION * gains.std(), 3e-4)
    # A gamma's third harmonic is about a twentieth of its second.
    overtone = max(abs(ripple), abs(second_share) / 20 if steps == 4 else 0.0)
    bias = np.hypot(flicker, (_LEFT_AFTER_CORRECTION if ripple else 1.0) * overtone / steps) / (2 * np.pi)
    level = Level(
        name, cycles, modulation > window.threshold / 2, float(np.median(sample.modulation)), float(bias), sound
    )
    return Sequence(level, mean, modulation, saturated, steady)


def _lineariser(response: Array | None, dtype: np.dtype) -> Callable[[Array], Array]:
    """From counts to projector levels, scaled to the counts' own range so that thresholds keep their meaning."""
    if response is None:
        return lambda frames: frames
    counts, levels = response
    levels = counts[0] + (levels - levels[0]) * np.ptp(counts) / np.ptp(levels)
    if dtype not in (np.uint8, np.uint16):
        return lambda frames: np.interp(frames, counts, levels)
    table = np.interp(np.arange(np.iinfo(dtype).max + 1), counts, levels).astype(np.float32)
    if dtype == np.uint16:
        return table.take
    return lambda frames: cv2.LUT(frames.reshape(len(frames), -1), table).reshape(frames.shape)


def _apparent_full_scale(highest: Array) -> float:
    """Where the bit depth is not given, or overstated: a largest count of 2ⁿ - 1, perhaps shifted left, is clipping."""
    largest = float(highest.max())
    if not largest.is_integer() or largest < 255 or np.count_nonzero(highest == largest) < 10:
        return np.inf
    code = int(largest) // (int(largest) & -int(largest))
    return largest if code >= 255 and not code & (code + 1) else np.inf
