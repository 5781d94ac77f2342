"""A projector out of step with a rolling shutter lays bands over each frame, at a new phase every time."""

import numpy as np

from heliofringe.arrays import Array

_PADDING = 16  # the period must be right to a tenth of a band across the window
_STANDS_OUT = 20.0  # times the power that unrelated errors give a frequency
_FEWEST_ROWS = 6  # in a period


def find_band(gain_errors: Array, pixels: Array) -> Array | None:
    """Radians per pixel along x and y of the ripple in `gain_errors` (frame, n) at `pixels` (2, n), if there is one."""
    best, band = _STANDS_OUT, None
    usual = np.sum(gain_errors**2, axis=1, keepdims=True) + 1e-30
    for axis, lines in enumerate(pixels - pixels.min(axis=1, keepdims=True)):
        length = _PADDING << int(lines.max()).bit_length() - 1 if lines.any() else 2
        sums = np.array([np.bincount(lines, errors) for errors in gain_errors / np.sqrt(usual)], np.float32)
        power = np.mean(np.abs(np.fft.rfft(sums, length)[:, 1 : length // _FEWEST_ROWS]) ** 2, axis=0)
        if power.size and power.max() > best:
            best, band = power.max(), np.eye(2)[axis] * 2 * np.pi * (1 + power.argmax()) / length
    return band
