"""The images that the projector is given."""

from collections.abc import Iterator

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.response import Response
from heliofringe.fringes.patterns import AXES, Fringes

FRAME_STEM = "{axis}{level}_{step}"


def frame_stem(axis: int, level: int, step: int) -> str:
    return FRAME_STEM.format(axis=AXES[axis], level=level, step=step)


def frame_order(fringes: Fringes) -> Iterator[tuple[int, int, int]]:
    return ((axis, level, step) for axis, level in fringes.sequences for step in range(fringes.steps))


def plain_image(size_px: tuple[int, int], grey: int) -> Array:
    return np.broadcast_to(np.uint8(grey), size_px[::-1])


def fringe_image(fringes: Fringes, frame: tuple[int, int, int], size_px: tuple[int, int], response: Response) -> Array:
    """Grey levels (row, column) that come out of the projector as a sinusoid. The image's edges lie at 0 and 1."""
    axis = frame[0]
    line = response.levels_for(fringes.brightness(*frame, (np.arange(size_px[axis]) + 0.5) / size_px[axis]))
    return np.broadcast_to(line[None] if axis == 0 else line[:, None], size_px[::-1])
