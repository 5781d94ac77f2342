"""A recording's counts within its window: as stored, and as light."""

from functools import cached_property

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.footage import Footage
from heliofringe.workers import Workers

_MOST_BYTES_HELD = 2 << 30  # a longer recording is read again when it is needed
_SEQUENCES_AT_ONCE = 4  # each holds its whole frames in memory while it is read


class Counts:
    def __init__(self, footage: Footage, full_scale: float | None, workers: Workers) -> None:
        self._footage, self._stated_full_scale = footage, full_scale or np.inf
        held = footage.fringes.sequences[: _MOST_BYTES_HELD // footage.coarsest[0].nbytes]
        read = workers.at_most(_SEQUENCES_AT_ONCE).map(lambda sequence: footage.frames(*sequence), held)
        self._held = dict(zip(held, read, strict=True))
        self._full_scales: dict[tuple[int, int], float] = {}

    def raw(self, sequence: tuple[int, int]) -> Array:
        """(step, row, column)."""
        return self._held[sequence] if sequence in self._held else self._footage.frames(*sequence)

    def full_scale(self, sequence: tuple[int, int]) -> float:
        if sequence not in self._full_scales:
            self._full_scales[sequence] = min(_apparent_full_scale(self.raw(sequence)), self._stated_full_scale)
        return self._full_scales[sequence]

    def light(self, raw: Array) -> Array:
        """Above the dark level, and through the response table if there is one."""
        if self._response is None:
            return np.subtract(raw, np.float32(self._footage.window.dark), dtype=np.float32)
        if raw.dtype == np.uint8:
            return cv2.LUT(raw.reshape(len(raw), -1), self._table[:256]).reshape(raw.shape)
        return self._table.take(raw) if raw.dtype == np.uint16 else np.interp(raw, *self._response).astype(np.float32)

    @cached_property
    def _response(self) -> tuple[Array, Array] | None:
        """The projector's levels are scaled to the counts' own range, so that thresholds keep their meaning."""
        if self._footage.fringes.response is None:
            return None
        counts, levels = self._footage.fringes.response
        levels = (levels - levels[0]) * np.ptp(counts) / np.ptp(levels)
        return counts, levels - np.interp(self._footage.window.dark, counts, levels)

    @cached_property
    def _table(self) -> Array:
        assert self._response is not None
        return np.interp(np.arange(1 << 16), *self._response).astype(np.float32)


def _apparent_full_scale(frames: Array) -> float:
    """Where the bit depth is not given, or overstated: a largest count of 2ⁿ - 1, perhaps shifted left, is clipping."""
    largest = float(frames.max())
    if not largest.is_integer() or largest < 255:
        return np.inf
    code = int(largest) // (int(largest) & -int(largest))
    clipped = code >= 255 and not code & (code + 1) and np.count_nonzero(frames == largest) >= 10
    return largest if clipped else np.inf
