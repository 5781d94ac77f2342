"""Frames that other rigs record beside their fringes, told by how they compare with a sequence of the same pose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import decode_phase

Kind = Literal["white", "black", "Gray-code", "closing"]

# Brightness is in amplitudes from a sequence's mean. White is 1 and black -1; with a gamma of 2.2, 1.24 and -0.72.
_BRIGHT, _DARK = 0.6, -0.5
_PLAIN_SHARE = 0.97  # of the pixels; the others may be on edges that have moved
_MOST_GREY_SHARE = 0.15  # of a coarse Gray code's pixels, which lie on its edges; fringes have a third between the two
SAME_MEAN = 0.25  # flicker gives 0.1, and three frames that are no sequence about 0.33
NO_PATTERN = 0.04  # noise gives 0.02; the crest of a fringe, of which the mirror shows a third, gives 0.1
_MOST_GAIN = 1.25  # between two means of one pose
_SAME_FRAME = 0.6  # of the change from one step to the next
_FINER = (0.8, 2.5)  # a frame of a Gray code is twice as fine as the one before, or as fine if it is its inverse
_BLURRED = 0.4  # the fineness beyond which that no longer shows
_MOST_GRAY_FRAMES = 52  # 13 bits along both axes, each with its inverse


def quantile(values: Array, share: float) -> float:
    """Without interpolation, at a tenth of numpy's overhead."""
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


@dataclass(frozen=True, eq=False)
class Light:
    """What a sequence shows of its pose. Frames are probes, (3, pixel)."""

    first: Array
    mean: Array
    amplitude: Array
    shown: Array  # the indices of the pixels with fringes
    steps_apart: Array  # (step - 1,) the distance from each frame to the next

    @classmethod
    def of(cls, frames: Array) -> "Light":
        phase = decode_phase(frames)
        amplitude = phase.modulation + 1e-9
        least = amplitude.min(axis=0)
        shown = np.flatnonzero(least >= 0.4 * quantile(least, 0.997))
        changes = np.abs(np.diff(frames[:, 0, shown], axis=0)) / amplitude[0, shown]
        apart = np.array([quantile(change, 0.75) for change in changes])
        return cls(first=frames[0].copy(), mean=phase.mean, amplitude=amplitude, shown=shown, steps_apart=apart)

    @cached_property
    def strength(self) -> float:
        return float(self.amplitude[0].mean())

    def levels(self, frame: Array) -> Array:
        return (frame[:, self.shown] - self.mean[:, self.shown]) / self.amplitude[:, self.shown]

    def distance(self, one: Array, other: Array, share: float = 0.75) -> float:
        """Between two frames, in amplitudes, for this share of the pixels."""
        return quantile(np.abs(one[0, self.shown] - other[0, self.shown]) / self.amplitude[0, self.shown], share)

    def pattern(self, frame: Array, base: Array, gains: tuple[float, float] = (0.0, np.inf)) -> float:
        """The same distance, less what a change of gain and offset explains: flicker has no part in it."""
        own, other = (each[0, self.shown] - each[0, self.shown].mean() for each in (frame, base))
        gain = np.clip(own @ other / (other @ other + 1e-9), *gains)
        return quantile(np.abs(own - gain * other) / self.amplitude[0, self.shown], 0.75)

    def unevenness(self, other: "Light", share: float = 0.75) -> float:
        """All sequences of one pose have the same mean."""
        return self._stronger(other).distance(self.mean, other.mean, share)

    def pattern_against(self, other: "Light") -> float:
        """A frame that does not belong to a sequence leaves its pattern in the mean."""
        return self._stronger(other).pattern(self.mean, other.mean, (1 / _MOST_GAIN, _MOST_GAIN))

    def is_like(self, other: "Light", share: float = 0.75) -> bool:
        return self.mean.shape == other.mean.shape and self.unevenness(other, share) <= SAME_MEAN

    def is_closed_by(self, frame: Array, step: float | None = None) -> bool:
        """A coarse fringe's trough is near black too, so both frames must have a pattern, or neither."""
        is_near = self.distance(frame, self.first) < _SAME_FRAME * (self.steps_apart.mean() if step is None else step)
        if not is_near:
            return False
        patterns = [self.pattern(each, self.mean) for each in (frame, self.first)]
        return max(patterns) < 2 * max(min(patterns), NO_PATTERN / 2)

    def plain_kind(self, frame: Array) -> Kind | None:
        levels = (frame[0, self.shown] - self.mean[0, self.shown]) / self.amplitude[0, self.shown]
        bright, dark = (np.count_nonzero(side) / len(levels) for side in (levels > _BRIGHT, levels < _DARK))
        if max(bright, dark) >= _PLAIN_SHARE:
            return "white" if bright > dark else "black"
        # The crest of a coarse fringe is bright and fades to grey, but never jumps to dark.
        return "Gray-code" if 1 - bright - dark <= min(_MOST_GREY_SHARE, bright, dark) else None

    def _stronger(self, other: "Light") -> "Light":
        return self if self.strength >= other.strength else other


def explain(frames: Sequence[Array], references: Sequence[Light], closable: Sequence[Light] = ()) -> list[Kind | None]:
    """What each of a run of frames is, by sequences that may be of its pose; None for one that is no extra.

    A closing frame repeats the first frame of one of the `closable` sequences.
    """
    kinds: list[Kind | None] = [None] * len(frames)
    for light in _strongest(references):
        kinds = [kind or light.plain_kind(frame) for kind, frame in zip(kinds, frames, strict=True)]
        if "Gray-code" in kinds and None in kinds:
            kinds = _with_fine_bits(kinds, [_fineness(light.levels(frame)) for frame in frames])
    return [
        "closing" if kind != "Gray-code" and any(each.is_closed_by(frame) for each in closable) else kind
        for kind, frame in zip(kinds, frames, strict=True)
    ]


def _strongest(lights: Sequence[Light]) -> list[Light]:
    """One for each pose. Beside a level that the camera blurs, any coarse fringe would look black and white."""
    chosen: list[Light] = []
    for light in sorted(lights, key=lambda light: -light.strength):
        chosen += [] if any(map(light.is_like, chosen)) else [light]
    return chosen


def _with_fine_bits(kinds: list[Kind | None], fineness: list[float]) -> list[Kind | None]:
    """The camera blurs a Gray code's fine bits, which are then known only by the coarser ones next to them."""
    kinds = list(kinds)
    for order in (range(len(kinds)), range(len(kinds))[::-1]):
        for before, index in pairwise(order):
            coarser, own = fineness[before], fineness[index]
            follows = _FINER[0] <= own / coarser <= _FINER[1] or min(coarser, own) > _BLURRED
            if kinds[index] is None and kinds[before] == "Gray-code" and follows:
                kinds[index] = "Gray-code" if kinds.count("Gray-code") < _MOST_GRAY_FRAMES else None
    return kinds


def _fineness(levels: Array) -> float:
    """How much of a frame's contrast lies between neighbouring pixels; at most 1, which is noise."""
    return float(np.clip(np.abs(levels[1:] - levels[0]).mean(axis=1).max() / (levels[0].std() + 1e-9), 1e-3, 1))
