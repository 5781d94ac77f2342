"""Decode a recording: fit the model of its frames, give every pixel its phases, and say which pixels to believe."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import shake
from heliofringe.fringes.checks import Verdict, judge_frames
from heliofringe.fringes.counts import Counts
from heliofringe.fringes.fitting import ROUGH_PX, FrameFit, fit_frames
from heliofringe.fringes.footage import Footage, OnFrames
from heliofringe.fringes.model import GAIN, SHIFT, SLIP
from heliofringe.fringes.probes import Probes, places_of, take_probes
from heliofringe.fringes.sequence import Sequence, decode_sequence
from heliofringe.fringes.sway import Movement, Slips, movement
from heliofringe.workers import SERIAL, Workers

_SEQUENCES_AT_ONCE = 4  # each holds its maps in memory
_WELL_FITTED = 0.03  # misfit beyond twice the other sequences'
_MEAN_CHANGE = 0.1  # of a pixel's mean; one frame in four that misses the target changes it by a quarter
_SLIP_THAT_SHOWS = 0.05  # rad; from here on, a level's mean is a poorer picture of the mirror than a coarser one's


@dataclass(frozen=True, eq=False)
class Level:
    name: str
    periods: float
    cycles: Array  # (row, column) wrapped phase
    resolved: Array  # where the fringes are not blurred away
    modulation: float  # of a typical lit pixel
    slip_cycles: float  # RMS that the sway gives its steps
    bias_cycles: float  # standard uncertainty of the phase that averaging pixels does not reduce


@dataclass(frozen=True, eq=False)
class Decoded:
    """Maps (row, column) of the lit part of the frames, whose first pixel is `origin_px`."""

    origin_px: Array  # (2,) x, y
    frame_shape: tuple[int, int]
    brightness: Array  # mean counts above the dark level
    modulation: Array
    lit: Array  # shows fringes
    saturated: Array
    consistent: Array  # follows the model in every sequence
    fitted: Array  # the pixels that the model was fitted to; those of another heliostat sway differently
    levels: tuple[list[Level], list[Level]]  # by axis, without those that were spoilt
    steps: int
    movement: Movement
    gamma: float
    light_change: float  # share by which the dimmest frame falls short of the brightest
    warnings: tuple[str, ...]

    @property
    def usable(self) -> Array:
        return self.lit & self.consistent & ~self.saturated

    def cycles(self, axis: int) -> list[Array]:
        return [level.cycles for level in self.levels[axis]]

    def periods(self, axis: int) -> list[float]:
        return [level.periods for level in self.levels[axis]]


def decode(
    footage: Footage,
    full_scale: float | None,
    region: Array | None = None,
    *,
    workers: Workers = SERIAL,
    on_frames: OnFrames = lambda names, frames: None,
) -> Decoded:
    """The model is fitted where the mask `region` is lit. `on_frames` is shown a sequence that is refused."""
    fringes, counts = footage.fringes, Counts(footage, full_scale, workers)
    region = np.ones_like(footage.lit) if region is None else region
    try:
        probes, fit = _fitted(footage, counts, region & footage.lit)
        verdict = judge_frames(footage, fit, probes.evenly_lit)
    except InputError as error:
        for sequence in fringes.sequences:
            if error.file in (footage.name(*sequence), *footage.names(*sequence)):
                on_frames(footage.names(*sequence), counts.raw(sequence))
        raise
    return _decoded(footage, counts, region, probes, fit, verdict, workers)


def _fitted(footage: Footage, counts: Counts, region: Array) -> tuple[Probes, FrameFit]:
    """A frame whose shift was matched wrongly leaves a misfit, or is dragged away. Other detail may match better."""
    trials: list[tuple[Probes, FrameFit]] = []
    for rims in shake.RIM_WEIGHTS:
        probes = take_probes(footage, counts, region, rims)
        if any(np.abs(probes.rough_shifts - earlier.rough_shifts).max() < 1 for earlier, _ in trials):
            continue
        fit = fit_frames(probes, footage.fringes)
        trials.append((probes, fit))
        dragged = np.abs(fit.model.terms[..., SHIFT] - probes.rough_shifts).max() > 0.99 * ROUGH_PX
        if not probes.rough_shifts.any() or not (
            dragged or fit.misfit.max() > 2 * np.median(fit.misfit).clip(0) + _WELL_FITTED
        ):
            break
    return min(trials, key=lambda trial: trial[1].misfit.sum())


def _decoded(
    footage: Footage, counts: Counts, region: Array, probes: Probes, fit: FrameFit, verdict: Verdict, workers: Workers
) -> Decoded:
    fringes, window, shape = footage.fringes, footage.window, footage.lit.shape
    places = None if fit.model.is_uniform else _places(footage)
    # The coarsest come first: the others' means are compared with theirs.
    order = sorted(np.flatnonzero(verdict.sound).tolist(), key=lambda index: fringes.sequences[index][1])
    weights = 1 / (fit.model.terms[..., SLIP].var(axis=1) + _SLIP_THAT_SHOWS**2) * verdict.sound
    sway = Slips.of(fit, fringes).sway(verdict.sound)  # before any frames were put in order, which may be wrong

    def decode_one(index: int) -> Sequence:
        return decode_sequence(footage, counts, fringes.sequences[index], fit.model.of(index), places)

    brightness, modulation, usual = np.zeros((3, *shape), np.float32)
    saturated, consistent = np.zeros(shape, bool), np.ones(shape, bool)
    levels: tuple[list[Level], list[Level]] = ([], [])
    for index, sequence in zip(order, workers.at_most(_SEQUENCES_AT_ONCE).map(decode_one, order), strict=True):
        (axis, number), periods = fringes.sequences[index], float(fringes.sequence_periods[index])
        cv2.scaleAdd(sequence.brightness, weights[index] / weights.sum(), brightness, brightness)
        cv2.scaleAdd(sequence.modulation, 1 / len(order), modulation, modulation)
        saturated |= sequence.saturated
        consistent &= sequence.steady
        if any(levels):
            consistent &= _keeps_its_mean(sequence.mean, usual, probes, fit.noise_gain[index] * window.noise)
        if not number:
            usual = cv2.addWeighted(usual, 0.5, sequence.mean, 0.5, 0) if any(levels) else sequence.mean
        level = Level(
            name=footage.name(axis, number),
            periods=periods,
            cycles=sequence.cycles,
            resolved=sequence.modulation > window.threshold / 2,
            modulation=float(fit.amplitude[index]),
            slip_cycles=sway * periods,
            bias_cycles=float(fit.phase_bias[index] / (2 * np.pi)),
        )
        levels[axis].append(level)
    return Decoded(
        origin_px=footage.origin_px,
        frame_shape=footage.frame_shape,
        brightness=brightness,
        modulation=modulation,
        lit=(modulation > window.threshold) & levels[0][0].resolved & levels[1][0].resolved,
        saturated=saturated,
        consistent=consistent,
        fitted=region,
        levels=levels,
        steps=fringes.steps,
        movement=movement(fit, verdict.slips, fringes, verdict.sound),
        gamma=fit.model.gamma,
        light_change=float(-np.expm1(-np.ptp(fit.model.terms[..., GAIN]))),
        warnings=verdict.warnings,
    )


def _places(footage: Footage) -> Array:
    shape, coarsest = footage.lit.shape, [frames.reshape(len(frames), -1) for frames in footage.coarsest]
    xy = np.indices(shape, np.float32)[::-1].reshape(2, -1)
    return places_of(footage.fringes, coarsest, xy, shape).reshape(2, *shape)


def _keeps_its_mean(mean: Array, usual: Array, probes: Probes, noise: float) -> Array:
    """A pixel near the target's edge is lit in some frames only, and one that sees a lamp is brighter in some."""
    x, y = probes.pixels.xy[:, probes.even]
    change = cv2.absdiff(mean, usual)
    typical = float(np.median(change[y, x] / np.maximum(usual[y, x], noise)))
    return cv2.scaleAdd(cv2.max(usual, mean), -max(_MEAN_CHANGE, 5 * typical), change) < 2 * noise
