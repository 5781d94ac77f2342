"""A camera that shakes shifts each frame as a whole. This finds the shifts roughly, and undoes them.

A shift is how far (x, y), in pixels, a frame's content lies from its usual place.
"""

from collections.abc import Iterable

import cv2
import numpy as np
from scipy import fft

from heliofringe.arrays import Array
from heliofringe.fringes.window import Window

_TILE, _TILES = 128, 7  # px, and how many are enough
_REACH_PX = 16  # of margin round the edges, for the camera to shake in
_STILL = 0.09  # share by which two sequences' means differ on an edge that shakes by a third of a pixel
# A rim may be the target's edge, which moves with the wind, so it counts less than a gap. The first weight failed least
# often on simulated nights, and the others on different ones.
RIM_WEIGHTS = (0.4, 0.15, 1.0)
_UNLIKELY = 0.3  # weight of a match further away than the coarse frames shake
_TAPS = np.arange(-1, 3)


def moved_sequences(counts: Array, noise: float) -> Array:
    """Whether each shows sharp edges elsewhere than the first does. `counts` (sequence, step, pixel) lie on them."""
    means = counts.mean(axis=1)
    level = np.maximum(means.mean(axis=1, keepdims=True), 1e-9)
    change = np.percentile(np.abs(means / level - means[0] / level[0]), 70, axis=1)
    return change > _STILL + 2 * noise / np.sqrt(counts.shape[1]) / level[:, 0]


def rough_shifts(frames: Iterable[Array], coarse: Array, edges: Array, window: Window, rims: float) -> Array:
    """(frame, 2) to about a third of a pixel, from tiles round the pixels `edges` (n, 2). `rims` weighs rims to gaps.

    Gaps, rims and dirt are in every frame and fringes in none twice, so each frame is matched with the mean of
    the other `coarse` ones, whose fringes are too wide to pass for detail.
    """
    first = edges.min(axis=0) - _REACH_PX
    cells, counts = np.unique((edges - first) // _TILE, axis=0, return_counts=True)
    corners = first + cells[np.argsort(-counts, kind="stable")[:_TILES]] * _TILE
    spectra = np.array([_detail_spectra(frame, corners, window, rims) for frame in frames])
    waves = fft.rfftfreq(_TILE), fft.fftfreq(_TILE)[:, None]
    shifts = np.zeros((len(spectra), 2))
    aligned = spectra * coarse[:, None, None, None]
    total = aligned.sum(axis=0)
    for index in [*np.tile(np.flatnonzero(coarse), 3), *np.flatnonzero(~coarse)]:
        total -= aligned[index]
        # Dense fringes match the gaps in many places; the coarse frames say how far a shift is likely to go.
        likely = _REACH_PX if coarse[index] else 4 * float(shifts[coarse].std(axis=0).max()) + 1.5
        shifts[index] = x, y = _peak(fft.irfft2((spectra[index] * total.conj()).sum(axis=0)), likely)
        if coarse[index]:
            turns = (
                np.exp(2j * np.pi * wave * shift).astype(np.complex64)
                for wave, shift in zip(waves, (x, y), strict=True)
            )
            aligned[index] = spectra[index] * np.multiply(*turns)
        total += aligned[index]
    return shifts - shifts[coarse].mean(axis=0)


def _detail_spectra(frame: Array, corners: Array, window: Window, rims: float) -> Array:
    """Of each tile's thin dark lines and rims, as a share of the light beside them: dark fringes show them too."""
    margin, squares = 4, [np.ones((side, side), np.uint8) for side in (3, 5, 7)]
    span = np.arange(-margin, _TILE + margin)
    tiles = [frame.take(y + span, 0, mode="clip").take(x + span, 1, mode="clip") for x, y in corners]
    light = cv2.GaussianBlur(np.vstack(tiles, dtype=np.float32), (3, 3), 0.6)
    filled = cv2.morphologyEx(light, cv2.MORPH_CLOSE, squares[1])
    detail = cv2.scaleAdd(cv2.morphologyEx(filled, cv2.MORPH_GRADIENT, squares[0]), rims, filled - light)
    detail /= np.maximum(cv2.dilate(light, squares[2]) - window.dark, 0) + 0.1 * window.bright
    detail -= cv2.blur(detail, (5, 5))
    return fft.rfft2(detail.reshape(-1, len(span), len(span))[:, margin:-margin, margin:-margin])


def _peak(correlation: Array, likely: float) -> Array:
    reach = _REACH_PX
    near = np.roll(correlation, (reach + 1, reach + 1), (0, 1))[: 2 * reach + 3, : 2 * reach + 3]
    distance = np.abs(np.arange(-reach, reach + 1))
    weights = np.where(np.maximum(distance, distance[:, None]) <= likely, 1.0, _UNLIKELY)
    row, column = np.add(np.unravel_index((near[1:-1, 1:-1] * weights).argmax(), weights.shape), 1)
    before, top, after = np.array([near[row, column - 1 : column + 2], near[row - 1 : row + 2, column]]).T
    return (
        np.array([column, row]) - reach - 1 + ((after - before) / (2 * (2 * top - before - after) + 1e-12)).clip(-1, 1)
    )


def without_hot_pixels(frame: Array) -> Array:
    """They stay put while the image moves. No lens is sharp enough to light one pixel and none of its neighbours."""
    frame = frame if frame.dtype in (np.uint8, np.uint16) else frame.astype(np.float32)
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
    brightest = cv2.dilate(frame, ring)
    hot = cv2.subtract(frame, brightest) > cv2.subtract(brightest, cv2.erode(frame, ring))
    return np.where(hot, cv2.medianBlur(frame, 3), frame)


def shifted_back(frame: Array, shift: Array) -> Array:
    """The frame with its content in the usual place."""
    whole = np.floor(shift).astype(int)
    kernels = [_cubic(_TAPS - part) for part in shift - whole]
    frame = cv2.sepFilter2D(frame, cv2.CV_32F, *kernels, anchor=(1, 1), borderType=cv2.BORDER_REPLICATE)
    return moved_back(frame, whole)


def moved_back(image: Array, shift: Array) -> Array:
    """The same by whole pixels."""
    x, y = np.rint(shift).astype(int).tolist()
    padded = cv2.copyMakeBorder(image, max(-y, 0), max(y, 0), max(-x, 0), max(x, 0), cv2.BORDER_REPLICATE)
    return padded[max(y, 0) :, max(x, 0) :][: image.shape[0], : image.shape[1]]


def patches_round(frame: Array, shift: Array, pixels: Array, reach: int) -> Array:
    """(row, column, pixel) the squares of `frame` round `pixels` (n, 2), moved by the whole part of `shift`."""
    middle = (pixels + np.rint(shift).astype(int)).clip(reach, np.array(frame.shape[::-1]) - 1 - reach)
    offsets = np.arange(-reach, reach + 1)
    flat = (offsets[:, None] * frame.shape[1] + offsets)[..., None] + (middle[:, 1] * frame.shape[1] + middle[:, 0])
    return frame.take(flat)


def read_between(patches: Array, shifts: Array) -> Array:
    """(frame, 3, pixel) counts, and their change along x and y, at `shifts` (frame, 2) from the patches' middles."""
    reach = patches.shape[1] // 2
    shifts = shifts.clip(1.001 - reach, reach - 1.001)
    apart = np.arange(-reach, reach + 1) - shifts[..., None]
    value, change = _cubic(apart), _cubic(apart - 0.5) - _cubic(apart + 0.5)
    pairs = (value, value), (change, value), (value, change)
    weights = np.stack([down[:, 1, :, None] * across[:, 0, None] for across, down in pairs], axis=1)
    weights[:, 1:] -= weights[:, 1:].mean(axis=(2, 3), keepdims=True)
    return weights.reshape(len(patches), 3, -1) @ patches.reshape(len(patches), -1, patches.shape[-1])


def _cubic(distance: Array) -> Array:
    """Keys' kernel (IEEE Trans. ASSP 29, 1981). OpenCV's cubic one misplaces smooth detail by up to 0.05 px."""
    x = np.abs(distance)
    return np.select([x < 1, x < 2], [(1.5 * x - 2.5) * x * x + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2]).astype(
        np.float32
    )
