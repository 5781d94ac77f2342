"""Spatial unwrapping, for fringes that repeat on the target."""

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.phase import circular_mean, wrap


def connected_patches(mask: Array, smallest: int) -> list[Array]:
    """Masks of the connected parts of `mask` that have at least `smallest` pixels, largest first."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8), connectivity=4)
    areas = stats[1:, cv2.CC_STAT_AREA]
    return [labels == index + 1 for index in np.argsort(-areas, kind="stable") if areas[index] >= smallest]


def unwrap_patch(cycles: Array, patch: Array) -> Array:
    """Continuous phase of the pixels `cycles[patch]`, up to a whole number of cycles."""
    values = cycles[patch]
    middle, _ = circular_mean(values[:: 1 + len(values) // 500])
    centred = wrap(values - middle)
    if np.abs(centred).max() < 0.45:
        return centred + middle
    # Slow to import, and needed only where a patch spans a whole fringe.
    from skimage.restoration import unwrap_phase

    # The margin keeps the patch off the image's border, where the algorithm picks its path at random.
    masked = np.ma.masked_array(np.pad(2 * np.pi * wrap(cycles), 1), ~np.pad(patch, 1))
    return unwrap_phase(masked, rng=0).data[1:-1, 1:-1][patch] / (2 * np.pi)
