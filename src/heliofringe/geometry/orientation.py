"""Images from a camera that lies on its side, hangs upside down, or mirrors them."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array


@dataclass(frozen=True)
class Orientation:
    """What sets the images upright: mirror them left to right, then turn them clockwise."""

    quarter_turns: int = 0
    mirrored: bool = False

    @property
    def inverse(self) -> "Orientation":
        return self if self.mirrored else Orientation(-self.quarter_turns % 4)

    @property
    def words(self) -> str:
        """Such as "mirrored and turned 90° clockwise"."""
        turn = ("", "turned 90° clockwise", "turned 180°", "turned 90° anticlockwise")[self.quarter_turns]
        return " and ".join(filter(None, ["mirrored" * self.mirrored, turn])) or "as stored"

    def shape(self, stored_shape: tuple[int, ...]) -> tuple[int, ...]:
        """Rows and columns."""
        return stored_shape[1::-1] if self.quarter_turns % 2 else stored_shape[:2]

    def image(self, image: Array) -> Array:
        if self == AS_STORED:
            return image
        return np.ascontiguousarray(np.rot90(image[:, ::-1] if self.mirrored else image, -self.quarter_turns))

    def vectors(self, vectors: Array) -> Array:
        """Differences (..., 2) between pixels."""
        turn = np.linalg.matrix_power(np.array([[0, 1], [-1, 0]]), self.quarter_turns)
        return (vectors * [-1 if self.mirrored else 1, 1]) @ turn

    def pixels(self, pixels: Array, stored_shape: tuple[int, ...]) -> Array:
        middle = (np.array(stored_shape[1::-1]) - 1) / 2
        return self.vectors(pixels - middle) + np.abs(self.vectors(middle))

    def stored_pixels(self, pixels: Array, stored_shape: tuple[int, ...]) -> Array:
        """The reverse of `pixels`."""
        return self.inverse.pixels(pixels, self.shape(stored_shape))

    def distortion(self, coefficients: Array) -> Array:
        """OpenCV's tangential terms (p2, p1) turn like a vector."""
        turned = coefficients.copy()
        turned[[3, 2]] = self.vectors(coefficients[[3, 2]])
        return turned


AS_STORED = Orientation()
BY_EXIF = {tag: Orientation(turns, tag in (2, 4, 5, 7)) for tag, turns in enumerate((0, 0, 2, 2, 3, 1, 1, 3), start=1)}
"""What a viewer does for each value of a file's orientation tag."""
