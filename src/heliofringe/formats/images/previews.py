"""Small copies of spot photos, for the report."""

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.spots.photos import Preview

_SIDE_PX = 560
_SURROUNDINGS = 0.2  # of the target's size: enough to see where its corners should have been


def preview(photo: Array, corners_px: Array, given_px: Array) -> Preview:
    """Of counts (row, column, colour), stretched to fill the grey levels."""
    both, frame = np.vstack([corners_px, given_px]), np.array(photo.shape[1::-1])
    margin = _SURROUNDINGS * np.ptp(corners_px, axis=0).max()
    left, top = start = np.clip(both.min(axis=0) - margin, 0, frame - 1).astype(int)
    right, bottom = stop = np.clip(both.max(axis=0) + margin, start + 1, frame).astype(int)
    size = np.rint((stop - start) * _SIDE_PX / (stop - start).max()).astype(int).clip(1)
    small = cv2.resize(photo[top:bottom, left:right].astype(np.float32), size, interpolation=cv2.INTER_AREA)
    low, high = np.percentile(small[::3, ::3], [0.5, 99.9])
    levels = ((small - low) / max(high - low, 1e-30)).clip(0, 1)
    # A linear photo of a bright spot would show the target as black.
    levels **= float(np.clip(np.log(0.4) / np.log(np.clip(np.median(levels[::3, ::3]), 0.01, 0.4)), 0.4, 1))
    pixels = (255 * (levels[..., ::-1] if levels.ndim == 3 else levels)).round().astype(np.uint8)
    used, given = ((each - start + 0.5) * size / (stop - start) - 0.5 for each in (corners_px, given_px))
    return Preview(bytes(cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 85])[1]), used, given)
