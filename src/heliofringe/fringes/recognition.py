"""Tell from frames alone how many steps a sequence has, and how its fringes lie."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import decode_phase, wrap

_PROBES = 60_000
_LAG_PX = 2
_MOST_STEPS = 64
_WORST_MISFIT = 0.3  # of the amplitude; a projector's gamma alone gives up to 0.2


@dataclass(frozen=True, eq=False)
class Sweep:
    """One sequence."""

    start: int  # among the frames
    steps: int
    gradient: Array  # (2,) typical cycles per pixel, rightwards and downwards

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


def find_sweeps(probes: Array) -> list[Sweep]:
    """The sequences among frames (frame, 3, pixel) in their order; none if they are not whole sequences."""
    spread = probes[:, 0].std(axis=0)
    lit = spread > 0.4 * np.percentile(spread, 99.7) if spread.size else spread > 0
    if np.count_nonzero(lit) < 50:
        return []
    probes, count = probes[..., lit], len(probes)
    misfits = {n: _misfit(probes[:, 0], n) for n in range(3, min(count, _MOST_STEPS) + 1) if count % n == 0}
    steps = min(misfits, key=misfits.__getitem__, default=0)
    if not steps or misfits[steps] > _WORST_MISFIT:
        return []
    return [Sweep(start, steps, _gradient(probes[start : start + steps])) for start in range(0, count, steps)]


def _misfit(counts: Array, steps: int) -> float:
    """What a sinusoid leaves in most sequences, and how far the first two differ in their mean.

    A single spoilt sequence is left for the decoder to judge.
    """
    spectrum = np.fft.rfft(counts.reshape(-1, steps, counts.shape[1]), axis=1) / steps
    amplitude = 2 * np.abs(spectrum[:, 1]) + 1e-9
    left = np.sqrt(np.sum(np.abs(spectrum[:, 2:]) ** 2, axis=1))
    # A pose's frames are unlit in the others' pixels, so each is judged where it is strongest.
    shown = amplitude > 0.5 * np.percentile(amplitude, 95, axis=1, keepdims=True)
    shares = [np.percentile((rest / size)[here], 75) for rest, size, here in zip(left, amplitude, shown, strict=True)]
    typical = float(np.median(shares))
    if len(spectrum) == 1:
        return typical
    uneven = np.abs(spectrum[0, 0] - spectrum[1, 0]) / amplitude[:2].max(axis=0)
    return typical + float(np.median(uneven[shown[0]]))


def _gradient(probes: Array) -> Array:
    phase = decode_phase(probes)
    shown = phase.modulation.min(axis=0) >= 0.5 * np.percentile(phase.modulation.min(axis=0), 95)
    changes = np.sort(wrap(phase.cycles[1:] - phase.cycles[0])[:, shown], axis=1)
    # The outer tenths hold the jumps from facet to facet.
    tenth = changes.shape[1] // 10
    return changes[:, tenth : changes.shape[1] - tenth].mean(axis=1) / _LAG_PX
