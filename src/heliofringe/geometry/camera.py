"""A pinhole camera with OpenCV's lens model. Camera axes: x right, y down, z forward."""

from dataclasses import dataclass, field

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit, upright_frame


@dataclass(frozen=True, eq=False)
class Lens:
    focal_px: Array  # (2,)
    principal_px: Array  # (2,)
    distortion: Array = field(default_factory=lambda: np.zeros(5))  # k1 k2 p1 p2 [k3 [k4 k5 k6]]

    def to_pixels(self, ideal: Array) -> Array:
        """Pixels (..., 2) of rays (x/z, y/z)."""
        return self._distort(ideal) * self.focal_px + self.principal_px

    def from_pixels(self, pixels: Array) -> Array:
        distorted = (pixels - self.principal_px) / self.focal_px
        ideal = distorted
        for _ in range(50):
            error = distorted - self._distort(ideal)
            ideal = ideal + error
            if np.abs(error).max() < 1e-11:
                break
        return ideal

    def _distort(self, ideal: Array) -> Array:
        if not self.distortion.any():
            return ideal
        k1, k2, p1, p2, k3, k4, k5, k6 = [*self.distortion.tolist(), 0, 0, 0, 0][:8]
        x, y = ideal[..., 0], ideal[..., 1]
        q = x * x + y * y
        gain = (1 + q * (k1 + q * (k2 + q * k3))) / (1 + q * (k4 + q * (k5 + q * k6)))
        gain += 2 * (p1 * y + p2 * x)
        return np.stack([gain * x + p2 * q, gain * y + p1 * q], axis=-1)


@dataclass(frozen=True, eq=False)
class Camera:
    position: Array  # (3,) site frame
    frame: Array  # (3, 3) camera axes in the site frame
    lens: Lens

    def project(self, points: Array) -> Array:
        """Pixels (..., 2) of site points (..., 3)."""
        local = (points - self.position) @ self.frame
        return self.lens.to_pixels(local[..., :2] / local[..., 2:])

    def rays(self, pixels: Array) -> Array:
        """Unit site directions (..., 3) seen by pixels (..., 2)."""
        ideal = self.lens.from_pixels(pixels)
        return unit(ideal @ self.frame[:, :2].T + self.frame[:, 2])


def upright_camera_frame(position: Array, looking_at: Array) -> Array:
    return upright_frame(position - looking_at) * [1.0, -1.0, -1.0]
