"""Find the dark dots in a photo, and the picture that the mirror would give without them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.window import SAMPLE_SIZE, Window

_SIZES_PX = np.geomspace(1.0, 16.0, 9)  # Gaussian radii of the dots that are sought
_PATCH = 24  # radii to each side of the known dot: some ten dots across
_WITNESSES = 9  # dots that must agree on a size
_FAINTEST = 0.08  # depth of a typical dot, as a share of the light beside it
_LIT = 0.25  # of the light at the known dot; SOFAST's board is a third as bright at one corner as at another
_GAP = 0.6  # of the light beside it; a row of dots that blur into each other stays above this
_GAP_DIRECTIONS = 16
_RIM = 0.75  # of the light nearby, below which a pixel lies on the mirror's edge


@dataclass(frozen=True, eq=False)
class FoundDots:
    """Maps (row, column) of the part of the photo that shows dots, which is the `window`."""

    window: Window
    brightness: Array  # counts above the dark level, with the dots filled in and the gaps between facets kept
    darkening: Array  # counts that the dots take away
    lit: Array
    centres_px: Array  # (n, 2) in the photo, of the dots that no edge cuts
    pitch_px: float  # between neighbours, near the known dot

    @property
    def origin_px(self) -> Array:
        return np.array([self.window.columns.start, self.window.rows.start], float)


def find_dots(counts: Array, near_px: tuple[float, float]) -> FoundDots:
    """The dots are to look like those round the pixel `near_px`."""
    x, y = np.rint(near_px).astype(int)
    if not (0 <= x < counts.shape[1] and 0 <= y < counts.shape[0]):
        raise InputError(f"({x}, {y}) px lies outside the photo of {counts.shape[1]} × {counts.shape[0]} px")
    pitch = _pitch_px(counts, x, y)
    smooth = cv2.GaussianBlur(counts.astype(np.float32), (0, 0), max(0.5, 0.06 * pitch))
    # The closing fills the dots in, and the opening takes out a lamp that marks one of them.
    clear = _morphed(_morphed(smooth, cv2.MORPH_CLOSE, 1.2 * pitch), cv2.MORPH_OPEN, 0.6 * pitch)
    dark = min(float(np.percentile(clear[::4, ::4], 1)), 0.3 * float(clear[y, x]))
    smooth, clear = smooth - dark, clear - dark
    level = float(clear[y, x])
    rows, columns = _extent(clear > _LIT * level, pitch)
    smooth, clear = smooth[rows, columns], clear[rows, columns]
    lit = clear > _LIT * level

    brightness = _with_gaps(smooth, clear, lit, pitch)
    glass = lit & (brightness > _RIM * _morphed(brightness, cv2.MORPH_DILATE, pitch))
    darkening = (brightness - smooth).clip(0) * glass
    centres = _centres(darkening / np.maximum(brightness, 1e-6), glass, pitch)
    if len(centres) < _WITNESSES:
        raise _no_dots(x, y)
    lit &= _beside(centres, lit.shape, pitch) & (brightness > _LIT * clear)
    sample = np.flatnonzero(glass)[:: 1 + np.count_nonzero(glass) // SAMPLE_SIZE]
    noise = 1.4826 * float(np.median(np.abs(counts[rows, columns].take(sample) - dark - smooth.take(sample))))
    window = Window(rows, columns, sample, dark=dark, noise=noise, bright=level, threshold=_LIT * level)
    return FoundDots(
        window=window,
        brightness=brightness,
        darkening=darkening,
        lit=lit,
        centres_px=centres + np.array([columns.start, rows.start]),
        pitch_px=pitch,
    )


def _no_dots(x: int, y: int) -> InputError:
    return InputError(f"no grid of dark dots on a light ground shows round ({x}, {y}) px")


def _pitch_px(counts: Array, x: int, y: int) -> float:
    """From the blobs of whichever size shows best (Lindeberg's determinant of the Hessian, which ignores edges)."""
    best, pitch = 0.0, 0.0
    for radius in _SIZES_PX:
        half, step = int(_PATCH * radius), max(1, int(radius / 2))
        patch = counts[max(y - half, 0) : y + half + 1, max(x - half, 0) : x + half + 1].astype(np.float32)
        patch = np.ascontiguousarray(cv2.GaussianBlur(patch, (0, 0), radius)[::step, ::step])
        xx, yy, xy = (cv2.Sobel(patch, -1, *order, scale=0.25) for order in ((2, 0), (0, 2), (1, 1)))
        strength = (radius / step) ** 2 * np.sqrt((xx * yy - xy * xy).clip(0)) * (xx > 0)
        peaks = np.argwhere((strength == cv2.dilate(strength, np.ones((5, 5)))) & (strength > 0))
        values = np.sort(strength[tuple(peaks.T)])
        if len(values) >= _WITNESSES and values[-_WITNESSES] > best:
            best = values[-_WITNESSES]
            blobs = step * peaks[strength[tuple(peaks.T)] > 0.5 * best]
            pitch = float(np.median(KDTree(blobs).query(blobs, 2)[0][:, 1]))
    if not pitch:
        raise _no_dots(x, y)
    return pitch


def _morphed(image: Array, operation: int, side_px: float) -> Array:
    return cv2.morphologyEx(image, operation, np.ones((2 * max(int(side_px / 2), 1) + 1,) * 2, np.uint8))


def _extent(lit: Array, pitch: float) -> tuple[slice, slice]:
    left, top, width, height = cv2.boundingRect(lit.view(np.uint8))
    pad = int(pitch) + 12 + max(width, height) // 25  # room for the profiles across the mirror's edges
    return slice(max(top - pad, 0), top + height + pad), slice(max(left - pad, 0), left + width + pad)


def _with_gaps(smooth: Array, clear: Array, lit: Array, pitch: float) -> Array:
    """Filling the dots in also fills narrow gaps. Filling them in along a gap's own direction does not."""
    half, along, darkest = int(0.8 * pitch) + 1, clear.copy(), np.full_like(clear, np.inf)
    for angle in np.arange(_GAP_DIRECTIONS) * np.pi / _GAP_DIRECTIONS:
        x, y = np.rint(half * np.array([np.cos(angle), np.sin(angle)])).astype(int).tolist()
        line = cv2.line(np.zeros((2 * half + 1,) * 2, np.uint8), (half - x, half - y), (half + x, half + y), 1)
        filled = cv2.morphologyEx(smooth, cv2.MORPH_CLOSE, line | line[::-1, ::-1])
        nearby = cv2.blur(filled, (2 * half + 1,) * 2)
        np.copyto(along, filled, where=nearby < darkest)
        np.minimum(darkest, nearby, out=darkest)
    # A dot that the mirror's edge cuts is dark all along a line too: the one that leads off the mirror.
    inland = _morphed(lit.view(np.uint8), cv2.MORPH_ERODE, 1.2 * pitch)
    gaps = _morphed((along < _GAP * clear).view(np.uint8) & inland, cv2.MORPH_DILATE, 1.6 * pitch)
    return np.where(gaps, along, clear)


def _centres(depth: Array, glass: Array, pitch: float) -> Array:
    """Each dot is what lies deeper than half of its deepest point, and its centre is that part's centroid."""
    deepest = _morphed(depth, cv2.MORPH_DILATE, 0.8 * pitch)
    typical = float(np.median(_morphed(depth, cv2.MORPH_DILATE, 1.2 * pitch)[glass])) if glass.any() else 0.0
    if typical < _FAINTEST:
        return np.zeros((0, 2))
    excess = depth - np.maximum(deepest / 2, typical / 4)
    count, labels = cv2.connectedComponents((excess > 0).view(np.uint8), connectivity=4)
    y, x = np.nonzero(labels)
    own, weights = labels[y, x], excess[y, x].astype(float)
    mass, *moments = (np.bincount(own, weights * each, count) for each in (1, x, y))
    cut = np.bincount(own, ~_morphed(glass.view(np.uint8), cv2.MORPH_ERODE, 3).view(bool)[y, x], count) > 0
    whole = ~cut & (mass > 0.03 * np.median(mass))
    return np.column_stack(moments)[whole] / mass[whole, None]


def _beside(centres: Array, shape: tuple[int, ...], pitch: float) -> Array:
    """Near dots that have others round them. Anything else that is bright is not the mirror."""
    crowded = centres[KDTree(centres).query(centres, 5)[0][:, -1] < 3 * pitch]
    marks = np.zeros(shape, np.uint8)
    marks[tuple(np.rint(crowded[:, ::-1]).astype(int).T)] = 1
    return _morphed(marks, cv2.MORPH_DILATE, 6 * pitch).view(bool)
