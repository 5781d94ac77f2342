"""Images from a camera that lies on its side, hangs upside down, or mirrors them."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array


@dataclass(frozen=True)
class Orientation:
    """What sets the images upright: mirror them left to right, then turn them clockwise."""

    quarter_turns: int = 0
    mirrored: bool = False

    def image(self, image: Array) -> Array:
        if self == AS_STORED:
            return image
        return np.ascontiguousarray(np.rot90(image[:, ::-1] if self.mirrored else image, -self.quarter_turns))

    def vectors(self, vectors: Array) -> Array:
        """Differences (..., 2) between pixels."""
        turn = np.linalg.matrix_power(np.array([[0, 1], [-1, 0]]), self.quarter_turns)
        return (vectors * [-1 if self.mirrored else 1, 1]) @ turn

    def pixels(self, pixels: Array, stored_shape: tuple[int, ...]) -> Array:
        middle = (np.array(stored_shape[::-1]) - 1) / 2
        return self.vectors(pixels - middle) + np.abs(self.vectors(middle))

    def distortion(self, coefficients: Array) -> Array:
        """OpenCV's tangential terms (p2, p1) turn like a vector."""
        turned = coefficients.copy()
        turned[[3, 2]] = self.vectors(coefficients[[3, 2]])
        return turned


AS_STORED = Orientation()
