"""The screen map: where each position in the projected image falls on the target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy.interpolate import RegularGridInterpolator

from heliofringe.arrays import Array
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography

_NODES = 257  # interpolating a strong keystone between them errs by some 10 µm
_OVERHANG = 0.05  # noise may put a pixel just outside the projected image
IMAGE_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


@dataclass(frozen=True, eq=False)
class ScreenMap:
    """A table of target coordinates (u, v, w) on an even grid of image fractions (s_x, s_y)."""

    lowest: Array  # (2,) fractions of the first node
    highest: Array  # (2,) of the last
    points: Array  # (y node, x node, 3)
    residual_m: float = 0.0  # RMS of what the map leaves unexplained, where it was fitted
    corner_std_m: float = 0.0  # of the target's corners, where they were picked in a photo
    calibrated: Array | None = None  # (2, 2) the least and the greatest fractions measured, if not the whole image

    def __call__(self, fraction_x: Array, fraction_y: Array) -> Array:
        """(u, v, w) for two maps of equal shape (rows, columns)."""
        scale = (_NODES - 1) / (self.highest - self.lowest)
        x = ((fraction_x - float(self.lowest[0])) * float(scale[0])).astype(np.float32)
        y = ((fraction_y - float(self.lowest[1])) * float(scale[1])).astype(np.float32)
        x, y = x.clip(0, _NODES - 1.001), y.clip(0, _NODES - 1.001)
        column, row = np.floor(x), np.floor(y)
        # OpenCV's own interpolation rounds positions to 1/32 of a node in some releases.
        base, along_x, along_y, twist = (cv2.remap(term, column, row, cv2.INTER_NEAREST) for term in self._terms)
        x, y = (x - column)[..., None], (y - row)[..., None]
        return base + x * along_x + y * (along_y + x * twist)

    def at(self, fractions: Array) -> Array:
        """(u, v, w) for a short list (n, 2) of fractions."""
        return self(fractions[None, :, 0], fractions[None, :, 1])[0].astype(float)

    def rough_fractions(self, coordinates: Array) -> Array:
        """The inverse of the map's perspective part: good for telling fringes apart, and off the target too."""
        return apply_homography(self._inverse, coordinates)

    @cached_property
    def image_size_m(self) -> Array:
        """What the whole image would measure, at the scale that it has on the target's centre."""
        points = self.rough_fractions(np.zeros(2)) + np.array([[0, 0], [0.01, 0], [0, 0.01]])
        points = apply_homography(np.linalg.inv(self._inverse), points)
        return np.linalg.norm(points[1:] - points[0], axis=1) / 0.01

    def beyond_m(self, fractions: Array) -> Array:
        """How far (..., 2) lie outside the calibrated part, where the map is extrapolated."""
        assert self.calibrated is not None
        (left, top), (right, bottom) = self.calibrated.tolist()
        width, height = self.image_size_m.tolist()
        x, y = fractions[..., 0], fractions[..., 1]
        return np.maximum(np.maximum(left - x, x - right) * width, np.maximum(top - y, y - bottom) * height).clip(0)

    def translation(self, shift: Array) -> Array:
        """The homography of fractions under an even shift on the target; its centre's fractions change by `shift`."""
        forward, step = np.linalg.inv(self._inverse), np.eye(3)
        step[:2, 2] = apply_homography(forward, self.rough_fractions(np.zeros(2)) + shift)
        return self._inverse @ step @ forward

    def moved(self, size_m: Array, shifts_m: Array) -> "ScreenMap":
        """After the light on the corners of a target of this size has moved by `shifts_m` (4, 2)."""
        points = self.points.copy()
        points[..., :2] = apply_homography(fit_homography(corners(size_m), corners(size_m) + shifts_m), points[..., :2])
        return replace(self, points=points)

    @cached_property
    def _terms(self) -> list[Array]:
        table = self.points
        along_x, along_y = np.diff(table, axis=1), np.diff(table, axis=0)
        terms = table[:-1, :-1], along_x[:-1], along_y[:, :-1], np.diff(along_x, axis=0)
        return [np.ascontiguousarray(term, np.float32) for term in terms]

    @cached_property
    def _inverse(self) -> Array:
        fractions = _node_fractions(self.lowest, self.highest)[16::32, 16::32].reshape(-1, 2)
        return fit_homography(self.points[16::32, 16::32, :2].reshape(-1, 2), fractions)


def tabulate(mapping: Callable[[Array], Array], lowest: Array, highest: Array) -> ScreenMap:
    """The screen map of a function from fractions (..., 2) to (u, v) or (u, v, w)."""
    lowest, highest = lowest - _OVERHANG, highest + _OVERHANG
    mapped = mapping(_node_fractions(lowest, highest))
    points = np.zeros((_NODES, _NODES, 3))
    points[..., : mapped.shape[-1]] = mapped
    return ScreenMap(lowest, highest, points)


def screen_from_corners(image_corners_m: Array) -> ScreenMap:
    """For a projector free of distortion, whose image's four corners were surveyed."""
    keystone = fit_homography(IMAGE_CORNERS, image_corners_m)
    return tabulate(lambda fractions: apply_homography(keystone, fractions), np.zeros(2), np.ones(2))


def screen_from_grid(fractions_x: Array, fractions_y: Array, points_m: Array) -> ScreenMap:
    """From calibrated points (y node, x node, 2 or 3), bilinear between them."""
    interpolate = RegularGridInterpolator((fractions_y, fractions_x), points_m, bounds_error=False, fill_value=None)
    screen = tabulate(lambda fractions: interpolate(fractions[..., ::-1]), np.zeros(2), np.ones(2))
    return replace(screen, calibrated=np.array([fractions_x[[0, -1]], fractions_y[[0, -1]]]).T)


def grid_of(screen: ScreenMap, fractions: Array, within_m: float) -> tuple[Array, Array, Array]:
    """Arguments for `screen_from_grid`: the coarsest grid that gives `screen` at these fractions (n, 2)."""
    exact = screen.at(fractions)
    # The rim of pixels that was too blurred to fit still lies on the target.
    lowest, highest = screen.lowest + _OVERHANG / 2, screen.highest - _OVERHANG / 2
    for count in (17, 25, 33, 49, 65, 97):
        x, y = np.linspace(lowest, highest, count).T.round(6)
        points = screen(*np.meshgrid(x, y))[..., :2].astype(float)
        if np.abs(RegularGridInterpolator((y, x), points)(fractions[:, ::-1]) - exact[:, :2]).max() < within_m:
            break
    return x, y, points


def _node_fractions(lowest: Array, highest: Array) -> Array:
    return np.stack(np.meshgrid(*np.linspace(lowest, highest, _NODES).T), axis=-1)
