"""Check, correct and decode the frames of one level along one axis."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import checks, harmonics
from heliofringe.fringes.flicker import TYPICAL_FLICKER, frame_gains
from heliofringe.fringes.phase import decode_phase
from heliofringe.fringes.window import Window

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
    raw = np.ascontiguousarray(frames[:, window.rows, window.columns])
    highest = raw.max(axis=0)
    saturated = highest >= (_apparent_full_scale(highest) if full_scale is None else full_scale)
    unclipped = window.sample[~saturated.take(window.sample)]
    if len(unclipped) < 0.3 * len(window.sample):
        cause = "most lit pixels are saturated: shorten the exposure, or correct [camera] bit_depth"
        raise InputError(cause, file=name)
    frames = raw if response is None else _linearise(raw, response)
    counts = frames.reshape(steps, -1)[:, unclipped].astype(float)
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
    phase = decode_phase(frames, gains, window.dark)
    tolerance = 0.2 * phase.modulation + np.float32(4 * window.noise if sound else np.inf)
    flicker = TYPICAL_FLICKER if steps == 3 else np.hypot(_LEFT_AFTER_CORRECTION * gains.std(), 3e-4)
    # A gamma's third harmonic is about a twentieth of its second.
    overtone = max(abs(ripple), abs(second_share) / 20 if steps == 4 else 0.0)
    bias = np.hypot(flicker, (_LEFT_AFTER_CORRECTION if ripple else 1.0) * overtone / steps) / (2 * np.pi)
    # The copy frees the other maps, which share the phase's memory.
    cycles = harmonics.remove_ripple(phase.cycles, steps, ripple).copy()
    return Sequence(
        Level(
            name,
            cycles,
            phase.modulation > window.threshold / 2,
            float(np.median(sample.modulation)),
            float(bias),
            sound,
        ),
        # Edges are located in the raw brightness, which alone is linear in a pixel's lit share.
        phase.mean if response is None else _mean_frame(raw),
        phase.modulation,
        saturated,
        harmonics.misfit(phase, second_share) < tolerance,
    )


def _mean_frame(frames: Array) -> Array:
    total = np.add.reduce(frames, dtype=np.uint16 if frames.dtype == np.uint8 else np.float32)
    return total * np.float32(1 / len(frames))


def _linearise(frames: Array, response: Array) -> Array:
    """Projector levels, scaled to the counts' own range so that thresholds keep their meaning."""
    counts, levels = response
    levels = counts[0] + (levels - levels[0]) * np.ptp(counts) / np.ptp(levels)
    if frames.dtype.kind != "u" or frames.dtype.itemsize > 2:
        return np.interp(frames, counts, levels).astype(np.float32)
    table = np.interp(np.arange(np.iinfo(frames.dtype).max + 1), counts, levels).astype(np.float32)
    if frames.dtype == np.uint8:
        return cv2.LUT(frames.reshape(-1, frames.shape[-1]), table).reshape(frames.shape)
    return table[frames]


def _apparent_full_scale(highest: Array) -> float:
    """For a camera whose bit depth is not given: a largest count of 2ⁿ - 1 is taken for clipping."""
    largest = float(highest.max())
    return largest if largest >= 255 and np.log2(largest + 1).is_integer() else np.inf
