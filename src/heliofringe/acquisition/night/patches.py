"""Cut single mirrors out of a group's frames, without knowing whose they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.patterns import Fringes, Recording

Box = tuple[slice, slice]

_SAMPLES_ACROSS = 60  # of the smallest mirror: its clearance then spans six, and a gap between facets under two
_LIT_SHARE = 0.25  # of the swing of well-lit pixels
_PAD_PX = 24  # dark ground for the noise's estimate, and room for shake


@dataclass(frozen=True, eq=False)
class _Cropped:
    whole: Recording
    frames: dict[tuple[int, int], Array]

    def name(self, axis: int, level: int, step: int) -> str:
        return self.whole.name(axis, level, step)

    def read(self, axis: int, level: int) -> Array:
        return self.frames[axis, level]


def lit_boxes(frames: Array, least_px: float) -> list[Box]:
    """Round the patches of a sequence (step, row, column) that show fringes, for mirrors `least_px` wide or more.

    The largest come first.
    """
    stride = max(int(least_px / _SAMPLES_ACROSS), 1)
    swing = cv2.medianBlur(np.ptp(frames[:, ::stride, ::stride], axis=0).astype(np.float32), 3)
    fewest = min(max(int(least_px / stride) ** 2 // 4, 1), swing.size)
    lit = swing > _LIT_SHARE * np.partition(swing.ravel(), -fewest)[-fewest]
    joined = cv2.morphologyEx(lit.view(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    patches = cv2.connectedComponentsWithStats(joined)[2][1:]
    if not len(patches):
        raise InputError("no fringes show: the projector was off, or no mirror sees the target")
    return [
        np.s_[max(top - _PAD_PX, 0) : top + height + _PAD_PX, max(left - _PAD_PX, 0) : left + width + _PAD_PX]
        for left, top, width, height, _ in (stride * patches[np.argsort(-patches[:, cv2.CC_STAT_AREA])]).tolist()
    ]


def cropped(recording: Recording, fringes: Fringes, boxes: Sequence[Box]) -> list[Recording]:
    """Each frame is read once for all boxes."""
    crops = [_Cropped(recording, {}) for _ in boxes]
    for sequence in fringes.sequences:
        frames = recording.read(*sequence)
        for crop, (rows, columns) in zip(crops, boxes, strict=True):
            crop.frames[sequence] = frames[:, rows, columns].copy()
    return list(crops)
