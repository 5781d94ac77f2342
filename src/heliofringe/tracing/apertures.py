"""Outlines. An aperture is a test on the x and y of a point in its element's frame."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array


@dataclass(frozen=True)
class Rectangle:
    width: float
    height: float
    centre_x: float = 0.0  # a strip of a trough lies off the axis

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def bounds(self) -> Array:
        """Lowest and highest (x, y)."""
        return np.array([[-0.5], [0.5]]) * [self.width, self.height] + [self.centre_x, 0.0]


@dataclass(frozen=True)
class Sector:
    """A disc, a ring, or the part of one that is symmetric about +x."""

    outer_radius: float
    inner_radius: float = 0.0
    opening: float = 2 * np.pi

    @property
    def area(self) -> float:
        return self.opening / 2 * (self.outer_radius**2 - self.inner_radius**2)

    @property
    def bounds(self) -> Array:
        half = self.opening / 2
        left = min(self.inner_radius * np.cos(half), self.outer_radius * np.cos(half))
        top = self.outer_radius * np.sin(min(half, np.pi / 2))
        return np.array([[left, -top], [self.outer_radius, top]])


@dataclass(frozen=True)
class Polygon:
    """The union of the triangles that fan out from the first corner."""

    corners: tuple[tuple[float, float], ...]

    @property
    def area(self) -> float:
        x, y = (np.array(self.corners[1:]) - self.corners[0]).T
        doubled = x[:-1] * y[1:] - y[:-1] * x[1:]
        # Triangles that turn the other way fold back over the rest.
        return float(max(doubled.clip(0).sum(), -doubled.clip(max=0).sum()) / 2)

    @property
    def bounds(self) -> Array:
        return np.array([np.min(self.corners, axis=0), np.max(self.corners, axis=0)])


Aperture = Rectangle | Sector | Polygon


def regular_polygon(sides: int, diameter: float) -> Polygon:
    """`diameter` is through the corners. One lies on +x if `sides` is even, else on +y."""
    angles = 2 * np.pi * np.arange(sides) / sides + np.pi / 2 * (sides % 2)
    return Polygon(
        tuple((float(diameter / 2 * np.cos(angle)), float(diameter / 2 * np.sin(angle))) for angle in angles)
    )
