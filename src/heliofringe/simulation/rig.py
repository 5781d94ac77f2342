"""The virtual projector and camera sensor."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import IMAGE_CORNERS
from heliofringe.geometry.homography import apply_homography, fit_homography


@dataclass(frozen=True, eq=False)
class Projector:
    image_corners_m: Array  # (4, 2) target coordinates, before distortion
    distortion: float = 0.0  # radial, at one image width from the centre
    gamma: float = 1.0
    flicker: float = 0.0  # from frame to frame

    def fractions(self, coordinates: Array) -> Array:
        """The place in the projected image that lights each (u, v)."""
        centred = apply_homography(fit_homography(self.image_corners_m, IMAGE_CORNERS), coordinates) - 0.5
        return 0.5 + centred * (1 + self.distortion * np.sum(centred**2, axis=-1, keepdims=True))

    def light(self, pattern: Array) -> Array:
        return projector_light(pattern, self.gamma)


def projector_light(pattern: Array, gamma: float) -> Array:
    """Even black gives some."""
    return 0.02 + 0.98 * pattern**gamma


def projector_gain(fractions: Array) -> Array:
    """The light falls off towards the image's corners, and ends at its edges."""
    falloff = 1 - 0.5 * np.sum((fractions - 0.5) ** 2, axis=-1)
    return falloff * np.all((fractions >= 0) & (fractions <= 1), axis=-1)


@dataclass(frozen=True)
class Sensor:
    shape: tuple[int, int]  # rows, columns
    bit_depth: int = 12
    blur_px: float = 0.6
    exposure: float = 0.8  # share of full scale that full light gives
    noise: float = 0.004  # at full scale, as a share of it; shot noise
    black: float = 0.01

    def subpixels(self, split: int, box: tuple[slice, slice] = np.s_[:, :]) -> Array:
        """(rows · split, columns · split, 2) pixel coordinates of the sub-pixel samples, or of a box of them."""
        y, x = ((np.arange(count * split) + 0.5) / split - 0.5 for count in self.shape)
        return np.stack(np.meshgrid(x[box[1]], y[box[0]]), axis=-1)

    def record(self, light: Array, random: np.random.Generator, *, shift_px: Array | None = None) -> Array:
        """Counts for `light` from 0 to 1, given at `subpixels`, with the image moved by `shift_px` (x, y)."""
        split = light.shape[0] // self.shape[0]
        if shift_px is None or not shift_px.any():
            blurred = cv2.GaussianBlur(light.astype(np.float32), (0, 0), self.blur_px * split)
        else:  # the lens's own blur, taken off centre, moves the image without blurring it further
            across, down = (_moved_gaussian(self.blur_px * split, shift * split) for shift in shift_px)
            blurred = cv2.sepFilter2D(light.astype(np.float32), -1, across, down, borderType=cv2.BORDER_REPLICATE)
        signal = self.black + self.exposure * cv2.resize(blurred, self.shape[::-1], interpolation=cv2.INTER_AREA)
        signal += self.noise * np.sqrt(signal) * random.standard_normal(self.shape, np.float32)
        full_scale = 2**self.bit_depth - 1
        return np.rint(signal * full_scale).clip(0, full_scale).astype(np.uint8 if self.bit_depth <= 8 else np.uint16)


def _moved_gaussian(width: float, shift: float) -> Array:
    reach = int(np.ceil(abs(shift) + 4 * width))
    weights = np.exp(-0.5 * ((np.arange(-reach, reach + 1) + shift) / width) ** 2)
    return weights / weights.sum()
