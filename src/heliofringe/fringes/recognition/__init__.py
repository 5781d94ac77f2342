"""Tell from frames alone which are sequences, how many steps those have, and how their fringes lie."""

from dataclasses import dataclass, field

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import decode_phase, wrap
from heliofringe.fringes.recognition.extra_frames import Kind, Light
from heliofringe.fringes.recognition.guesses import best_guess
from heliofringe.fringes.recognition.windows import FEWEST_STEPS

__all__ = ["FEWEST_STEPS", "Reading", "Sweep", "judged", "probe", "read_frames"]

_PROBES = 60_000
_JUDGED_PROBES = 15_000  # of those, the ones by which frames are compared
_FITTED_PROBES = 2000  # and of the lit ones among them, those that place the sequences
_LAG_PX = 2


@dataclass(frozen=True, eq=False)
class Sweep:
    """One sequence."""

    start: int  # among the frames
    steps: int
    gradient: Array  # (2,) typical cycles per pixel, rightwards and downwards
    light: Light

    @property
    def direction(self) -> int:
        """The image axis along which the phase changes."""
        return int(np.abs(self.gradient).argmax())

    @property
    def rate(self) -> float:
        return float(self.gradient[self.direction])


def probe(frame: Array) -> Array:
    """(3, pixel) a sparse sample of a frame, and the neighbours to its right and below it."""
    stride, lag = max(1, round(np.sqrt(frame.size / _PROBES))), _LAG_PX
    parts = frame[:-lag, :-lag], frame[:-lag, lag:], frame[lag:, :-lag]
    return np.array([part[::stride, ::stride].ravel() for part in parts], np.float32)


def judged(probes: Array) -> Array:
    """The part of probes (..., pixel) that a `Light` holds."""
    return probes[..., :: max(1, probes.shape[-1] // _JUDGED_PROBES)]


@dataclass(frozen=True, eq=False)
class Reading:
    """What a row of frames is."""

    sweeps: list[Sweep] = field(default_factory=list)
    extras: dict[int, Kind] = field(default_factory=dict)  # by frame
    strays: list[int] = field(default_factory=list)  # neither the one nor the other

    @property
    def is_sound(self) -> bool:
        return bool(self.sweeps) and not self.strays


def read_frames(probes: Array) -> Reading:
    """Of frames (frame, 3, pixel) in their order. Each number of steps is tried, and checked against every frame."""
    spread = probes[:, 0].std(axis=0)
    lit = spread > 0.4 * np.percentile(spread, 99.7) if spread.size else spread > 0
    if np.count_nonzero(lit) < 50 or not judged(lit).any():
        return Reading()
    counts = probes[:, 0, np.flatnonzero(lit)[:: -(-np.count_nonzero(lit) // _FITTED_PROBES)]].astype(float)
    counts -= counts.mean(axis=0)
    best = best_guess(judged(probes), counts)
    if best is None:
        return Reading()
    sweeps = [
        Sweep(start, best.steps, _gradient(probes[start : start + best.steps, :, lit]), light)
        for start, light in sorted(best.lights.items())
    ]
    return Reading(sweeps, best.extras, best.strays)


def _gradient(probes: Array) -> Array:
    phase = decode_phase(probes)
    shown = phase.modulation.min(axis=0) >= 0.5 * np.percentile(phase.modulation.min(axis=0), 95)
    changes = np.sort(wrap(phase.cycles[1:] - phase.cycles[0])[:, shown], axis=1)
    # The outer tenths hold the jumps from facet to facet.
    tenth = changes.shape[1] // 10
    return changes[:, tenth : changes.shape[1] - tenth].mean(axis=1) / _LAG_PX
