"""Smoothing, polynomials and statistics on maps of the target."""

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from heliofringe.arrays import Array

# The fit has already taken the broadest blotches out of what it leaves. With spots added to five real views of
# Jülich's targets, the true errors were this many times the estimate without it.
_UNSEEN_BLOTCHES = 1.5


def smoothed(values: Array, known: Array | None = None) -> Array:
    """Means over a few cells. Where `values` are not `known` they must be zero, and the neighbours count instead."""

    def blur(image: Array) -> Array:
        return cv2.GaussianBlur(image.astype(float), (0, 0), 1.5)

    return blur(values) if known is None else blur(values) / np.maximum(blur(known), 1e-9)


def spread(values: Array) -> float:
    """A standard deviation that outliers do not move."""
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def within(cells: Array, reach: float) -> Array:
    """The cells no further than `reach` from any of these."""
    return cv2.distanceTransform((~cells).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE) <= reach


def islands_with(seeds: Array, cells: Array) -> Array:
    """The connected parts of `cells` that hold any of the `seeds`."""
    labels, count = ndimage.label(cells)
    return (np.bincount(labels[seeds & cells], minlength=count + 1) > 0)[labels]


def polynomial_terms(shape: tuple[int, ...], degree: int) -> tuple[Array, Array]:
    """Products (row, column, term) of Legendre polynomials up to a total `degree`, lowest first, and their degrees."""
    down, across = (legvander(np.linspace(-1, 1, 2 * count + 1)[1::2], degree) for count in shape)
    totals, first = np.tril_indices(degree + 1)
    return down[:, None, first] * across[None, :, totals - first], totals


def scatter_of_sums(weights: Array, unevenness: Array, known_share: float) -> Array:
    """The standard uncertainty that `unevenness` gives to sums with these `weights` (sum, layer, row, column).

    A target's blotches are far from independent noise, so the weights are slid over them as they are.
    `unevenness` is (layer, row, column), and zero outside the `known_share` of its cells.
    """
    spectra = np.sum(np.fft.fft2(weights) * np.fft.fft2(unevenness).conj(), axis=1)
    return _UNSEEN_BLOTCHES * np.sqrt(np.sum(np.abs(spectra) ** 2, axis=(1, 2)) / known_share) / unevenness[0].size
