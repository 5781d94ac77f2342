"""Outlines. An aperture is a test on the x and y of a point in its element's frame."""

from dataclasses import dataclass

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.geometry.outline import Outline

_ON_EDGE = 1 + 1e-9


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

    @property
    def corners(self) -> tuple[tuple[float, float], ...]:
        (left, bottom), (right, top) = self.bounds.tolist()
        return (left, bottom), (right, bottom), (right, top), (left, top)

    @property
    def is_convex(self) -> bool:
        return True

    def contains(self, x: Array, y: Array) -> Array:
        return (np.abs(x - self.centre_x) <= self.width * _ON_EDGE / 2) & (np.abs(y) <= self.height * _ON_EDGE / 2)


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

    @property
    def is_convex(self) -> bool:
        return self.inner_radius == 0 and not np.pi < self.opening < 2 * np.pi

    def contains(self, x: Array, y: Array) -> Array:
        radii, within = np.hypot(x, y), np.abs(np.arctan2(y, x)) <= self.opening * _ON_EDGE / 2
        return (radii >= self.inner_radius) & (radii <= self.outer_radius * _ON_EDGE) & within


@dataclass(frozen=True)
class Polygon:
    """Any simple polygon, with its corners in either direction."""

    corners: tuple[tuple[float, float], ...]

    @property
    def area(self) -> float:
        x, y = (np.array(self.corners[1:]) - self.corners[0]).T
        return float(abs(x[:-1] @ y[1:] - y[:-1] @ x[1:]) / 2)

    @property
    def bounds(self) -> Array:
        return np.array([np.min(self.corners, axis=0), np.max(self.corners, axis=0)])

    @property
    def is_convex(self) -> bool:
        return bool(shapely.Polygon(self.corners).convex_hull.area < self.area * _ON_EDGE)

    def contains(self, x: Array, y: Array) -> Array:
        return shapely.contains_xy(shapely.Polygon(self.corners), x, y)


Aperture = Rectangle | Sector | Polygon


def from_outline(outline: Outline) -> Aperture:
    """A facet's glass. The bounds are the box that its cells divide."""
    if outline.diameter_m is not None:
        return Sector(outline.diameter_m / 2)
    if outline.is_centred_rectangle:
        return Rectangle(*outline.size_m.tolist())
    return Polygon(tuple((x, y) for x, y in outline.corners_m.tolist()))


def regular_polygon(sides: int, diameter: float) -> Polygon:
    """`diameter` is through the corners. One lies on +x if `sides` is even, else on +y."""
    angles = 2 * np.pi * np.arange(sides) / sides + np.pi / 2 * (sides % 2)
    return Polygon(
        tuple((float(diameter / 2 * np.cos(angle)), float(diameter / 2 * np.sin(angle))) for angle in angles)
    )
