"""A camera's own counts, from the many ways in which software stores them."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.images.colour import colour_to_grey


def camera_counts(channels: Array, bit_depth: int | None, clips_at: float | None = None) -> Array:
    """Counts (row, column) from 0 to `2**bit_depth - 1`; as stored where the depth is not known.

    Colour becomes grey, and a mosaic stays one. Counts that reach `clips_at` are raised to the top of the range.
    """
    full_scale = None if bit_depth is None else 2**bit_depth - 1
    if bit_depth is not None:
        channels = _within(channels, bit_depth)
    if clips_at is not None:
        top = min(full_scale or np.inf, 2 ** int(clips_at).bit_length() - 1)
        channels = np.where(channels >= clips_at, np.float32(top), channels)
    return colour_to_grey(channels, full_scale) if channels.shape[2] > 1 else np.ascontiguousarray(channels[..., 0])


def _within(channels: Array, bit_depth: int) -> Array:
    full_scale, spare = 2**bit_depth - 1, 8 * channels.itemsize - bit_depth
    if channels.dtype.kind == "f" and channels.max() <= 1:
        channels = np.round(channels * np.float32(full_scale), 2)
    elif channels.dtype.kind == "u" and spare > 0 and _is_widened(channels, spare):
        channels = channels >> spare
    if (highest := channels.max()) > full_scale:
        raise InputError(f"holds a count of {highest:g}, more than [camera] bit_depth = {bit_depth} allows")
    return channels


def stored_bit_depth(channels: Array) -> int:
    """The least usual depth that can have given these counts."""
    if channels.dtype.kind == "f" and channels.max() <= 1:
        return 16
    for depth in (8, 10, 12, 14, 16):
        spare = 8 * channels.itemsize - depth
        if channels.dtype.kind == "u" and spare > 0 and _is_widened(channels, spare):
            return depth
    return next((depth for depth in (8, 10, 12, 14, 16, 24) if channels.max() < 2**depth), 32)


def _is_widened(values: Array, spare: int) -> bool:
    """Whether counts were shifted left by `spare` bits, or stretched, to fill their type."""
    stretch = np.iinfo(values.dtype).max / (np.iinfo(values.dtype).max >> spare)

    def holds(part: Array) -> bool:
        high = part >> spare
        return np.array_equal(high << spare, part) or bool(np.abs(high * np.float32(stretch) - part).max() < 1.01)

    return holds(values[::16, ::16]) and bool(values.max() >> spare) and holds(values)
