"""One grey count for each pixel of a colour image or a Bayer mosaic, live or from a file.

Grey is a fixed sum of the colours' counts on the sensor's own pixels, so fringes keep their phase and a lens its
calibration. A pixel in which any colour clips is set to full scale, where every later step leaves it out.
"""

import cv2
import numpy as np

from heliofringe.arrays import Array

# The shortest filter that cancels every pattern of two pixels and keeps cubics. [1, 2, 1] / 4 cancels them too, but
# mixes neighbouring facets more: on a rendered mosaic the canting was 0.064 mrad off with it, and 0.055 with this.
_FILTER = np.array([-1, 4, 10, 4, -1], np.float32) / 16
_LEAST_GAIN_SPREAD = 0.05  # between the four sites of a mosaic; a grey sensor's taps and rows differ by a few per cent
_BLOCKS = 30_000  # of 3 × 3 pixels, sampled from a frame
_ACROSS = np.array([[0.5, 0, 0.5], [0, 1, 0]], np.float32)
_SITES = np.kron(_ACROSS, _ACROSS)  # each site's light at a block's middle, so that a slope in the light cancels
_FEWEST_BLOCKS = 30  # more than a few lamps or hot pixels cover


def to_grey(channels: Array) -> Array:
    """Counts (row, column) of one image (row, column, 1 or 3), for finding shapes in it."""
    if channels.shape[2] > 1:
        return channels.mean(axis=2, dtype=np.float32)
    counts = np.ascontiguousarray(channels[..., 0])
    return mosaic_to_grey(counts, None) if is_mosaic(counts[None]) else counts


def colour_to_grey(channels: Array, full_scale: float | None) -> Array:
    """The mean of (row, column, colour). Without `full_scale`, clipping is told from the counts."""
    grey, top = channels.mean(axis=2, dtype=np.float32), _clipping_count(channels, full_scale)
    if np.isfinite(top):
        grey[np.any([channels[..., colour] >= top for colour in range(channels.shape[2])], axis=0)] = top
    return grey


def mosaic_to_grey(counts: Array, full_scale: float | None) -> Array:
    """(red + 2 green + blue) / 4 at every pixel of a Bayer mosaic (row, column), whichever colour comes first."""
    grey = cv2.sepFilter2D(counts.astype(np.float32), -1, _FILTER, _FILTER)
    return with_clipping(grey, counts, full_scale)


def with_clipping(grey: Array, mosaic: Array, full_scale: float | None) -> Array:
    """`grey`, at full scale wherever a pixel of the `mosaic` or one beside it clips."""
    if np.isfinite(top := _clipping_count(mosaic, full_scale)):
        grey[cv2.dilate((mosaic >= top).view(np.uint8), np.ones((3, 3), np.uint8)) > 0] = top
    return grey.clip(None, top, out=grey)


def is_mosaic(frames: Array) -> bool:
    """Whether the four sites of a 2 × 2 pattern answer light unequally, in frames (frame, row, column).

    Of several frames only the light that changes counts, which leaves out lamps and the black level.
    """
    rows, columns = frames.shape[1] - 2, frames.shape[2] - 2
    if min(rows, columns) < 1:
        return False
    stride = 2 * max(1, round(np.sqrt(rows * columns / 4 / _BLOCKS)))
    blocks = np.array(
        [[frames[:, y : y + rows : stride, x : x + columns : stride] for x in range(3)] for y in range(3)]
    )
    light = (np.ptp(blocks, axis=2) if len(frames) > 1 else blocks[:, :, 0]).reshape(9, -1).astype(np.float32)
    light = _SITES @ light[:, light.min(axis=0) < blocks.max()]  # a block that clips whole tells nothing
    if light.shape[1] < _FEWEST_BLOCKS:
        return False
    level = light.mean(axis=0)
    bright = level > max(np.partition(level, -_FEWEST_BLOCKS)[-_FEWEST_BLOCKS] / 2, 0)
    if not bright.any():
        return False
    # Medians, since edges make any one block uneven.
    low, gains, high = np.percentile(light[:, bright] / level[bright], [25, 50, 75], axis=1)
    error = np.max(high - low) / np.sqrt(np.count_nonzero(bright))
    return bool(np.ptp(gains) > _LEAST_GAIN_SPREAD + 5 * error)


def _clipping_count(counts: Array, full_scale: float | None) -> float:
    """The stated full scale; or a lower largest count of 2ⁿ - 1, perhaps shifted left, that many pixels have."""
    largest, stated = float(counts.max()), full_scale or np.inf
    if not largest.is_integer() or not 255 <= largest < stated:
        return stated
    code = int(largest) // (int(largest) & -int(largest))
    return largest if code >= 255 and not code & (code + 1) and np.count_nonzero(counts == largest) >= 10 else stated
