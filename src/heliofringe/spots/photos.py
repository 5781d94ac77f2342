"""From a photo to the light on the target, on the flux map's cells."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import cv2
import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.grids import block_mean
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target

EDGE_LEVEL = 0.02  # of the peak: the spot ends here
_RIM_PX = 2.5  # blur mixes the target's edge with what lies beyond
_NEAR_FULL = 0.97  # of the range: a camera's own processing leaves clipped pixels a little below the top
_FULL_SCALES = (1, 255, 1023, 4095, 16383, 65535)


@dataclass(frozen=True, eq=False)
class PhotoCamera:
    """What is known of the camera. By default it is linear and free of distortion."""

    focal_px: Array | None = None
    principal_px: Array | None = None  # None is the photo's middle
    distortion: Array | None = None
    bit_depth: int | None = None
    saturation_counts: float | None = None
    gamma: float | Literal["srgb"] | None = None  # light is counts to this power; None leaves it to the photo
    response: Array | None = None  # (2, n) counts and the light that they stand for, in place of gamma
    size_px: Array | None = None  # (2,) of the photos on which the lens was calibrated

    def full_scale(self, photo: Array) -> float:
        top = float(photo.max())
        # Counts beyond the bit depth are aligned left.
        scales = _FULL_SCALES if self.bit_depth is None else (2**self.bit_depth - 1, 65535)
        return self.saturation_counts or next((scale for scale in scales if scale >= top), np.inf)

    def light(self, counts: Array, full_scale: float) -> Array:
        if self.response is not None:
            return np.interp(counts, *self.response).astype(np.float32)
        counts = counts.astype(np.float32)
        if self.gamma == "srgb":
            level = np.maximum(counts / min(full_scale, 65535), 0)
            return np.where(level <= 0.04045, level / 12.92, ((level + 0.055) / 1.055) ** 2.4)
        return counts if self.gamma is None or self.gamma == 1 else np.maximum(counts, 0) ** self.gamma

    def lens(self, rows: int, columns: int) -> Lens | None:
        if self.focal_px is None or self.distortion is None:
            return None
        if self.size_px is not None and np.any(self.size_px != [columns, rows]):
            raise InputError(
                "is {} × {} px, but the lens was calibrated on {} × {} px".format(columns, rows, *self.size_px)
            )
        middle = (np.array([columns, rows]) - 1) / 2
        return Lens(self.focal_px, middle if self.principal_px is None else self.principal_px, self.distortion)


@dataclass(frozen=True, eq=False)
class Preview:
    """A small copy of the target and its surroundings, as a viewer shows them."""

    jpeg: bytes
    corners_px: Array  # (4, 2) those used
    given_px: Array  # (4, 2) those of the description


@dataclass(frozen=True, eq=False, kw_only=True)
class Photo:
    """How one photo was read."""

    name: str
    target: Target
    corners_px: Array  # (4, 2) those used, in the same view as those given
    drift_px: float | None = None  # of the corner that moved most; None where the target was not followed
    corner_uncertainty_m: float = 0.0
    taken: datetime | None = None
    taken_from: Literal["description", "photo"] | None = None
    gamma: float | Literal["srgb"] | None = 1.0  # None with a response table
    remarks: tuple[str, ...] = ()
    preview: Preview | None = None


@dataclass(frozen=True, eq=False)
class TargetCells:
    """A photo and its background as light on the target's cells (rows, columns), NaN where they do not show."""

    photo: Photo
    light: Array
    background: Array | None
    clipped: Array


class TargetView:
    """Where the target's (rows, columns) cells lie in photos of one size."""

    def __init__(self, camera: PhotoCamera, photo_shape: tuple[int, ...], corners_px: Array, shape: tuple[int, int]):
        (rows, columns), (height, width) = shape, photo_shape[:2]
        sides = np.linalg.norm(corners_px - np.roll(corners_px, -1, axis=0), axis=1)
        pixels_per_cell = np.array([sides[::2].max() / columns, sides[1::2].max() / rows])
        self._camera = camera
        self._split = split = int(np.clip(np.ceil(pixels_per_cell.max()), 2, max(2, 2048 // max(shape))))
        self._rim = np.ceil(_RIM_PX / pixels_per_cell).astype(int)
        outline = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]) * split - 0.5
        samples = np.stack(np.meshgrid(np.arange(columns * split), np.arange(rows * split)), axis=-1)
        lens = camera.lens(height, width)
        if lens is None:
            pixels = apply_homography(fit_homography(outline, corners_px), samples)
        else:
            with np.errstate(all="ignore"):
                rays = lens.from_pixels(corners_px)
                if not np.abs(lens.to_pixels(rays) - corners_px).max() < 0.1:
                    raise InputError(
                        "the lens's distortion cannot be undone at target_corners_px; is it this camera's?"
                    )
            pixels = lens.to_pixels(apply_homography(fit_homography(outline, rays), samples))
        if np.all((pixels >= 0) & (pixels <= [width - 1, height - 1]), axis=-1).mean() < 0.3:
            size = f"{width} × {height} px"
            raise InputError(f"most of the target within target_corners_px lies outside this photo of {size}")
        left, top = np.maximum(pixels.min(axis=(0, 1)), 0).astype(int)
        right, bottom = pixels.max(axis=(0, 1)).astype(int) + 2
        self._box, self._pixels = np.s_[top:bottom, left:right], (pixels - [left, top]).astype(np.float32)

    def light(self, photo: Array, full_scale: float) -> Array:
        """Mean light in each cell, from counts (row, column, channel). Cells on the rim or beyond the photo are NaN."""
        return self._cells(self._camera.light(photo[self._box], full_scale).mean(axis=2))

    def clipped(self, photo: Array, full_scale: float) -> Array:
        """The cells in which a colour has run into the top of its range."""
        counts = photo[self._box]
        full, below = counts >= _NEAR_FULL * full_scale, counts >= (2 * _NEAR_FULL - 1) * full_scale
        # A peak that merely reaches the top has no more pixels there than just below it.
        at_top = np.count_nonzero(full, axis=(0, 1))
        piled = at_top > 1.25 * (np.count_nonzero(below, axis=(0, 1)) - at_top)
        return self._cells((full & piled).any(axis=2)) > 0.25

    def _cells(self, image: Array) -> Array:
        fine = cv2.remap(image.astype(np.float32), self._pixels, None, cv2.INTER_LINEAR, borderValue=np.nan)
        cells, (rim_columns, rim_rows) = block_mean(fine, self._split).astype(float), self._rim
        cells[:rim_rows] = cells[-rim_rows:] = cells[:, :rim_columns] = cells[:, -rim_columns:] = np.nan
        return cells


def spot_window(spot: Array) -> tuple[slice, slice]:
    """The smallest upright rectangle that holds the spot down to 2 % of its peak; specks of noise do not count."""
    labels, _ = ndimage.label(spot >= EDGE_LEVEL * spot.max())
    power = np.bincount(labels.ravel(), spot.ravel())
    power[0] = 0
    rows, columns = np.nonzero((power > 0.002 * power.max())[labels])
    return slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
