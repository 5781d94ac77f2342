"""The four straight sides of a region in a photo, to a fraction of a pixel.

Corners are where the sides' lines cross, so they may themselves be dark, hidden or outside the frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.homography import turning_sense

SIDES = ("top", "right", "bottom", "left")
_LEAST_SHARE = 0.25  # of a side that must show
_STRETCHES = 8  # of a side; errors within one are not independent
_PROFILES = 240  # across a side
_BIAS_PX = 0.1  # of an edge, from uneven light and the tone curve; no averaging removes it


@dataclass(frozen=True, eq=False)
class Outline:
    corners_px: Array  # (4, 2)
    std_px: float  # of a corner's coordinates
    bow_px: float  # the most by which a side's middle stands off its chord


class UnseenSides(Exception):
    def __init__(self, sides: list[int]) -> None:
        self.names = [SIDES[side] for side in sides]


def find_outline(image: Array, region: Array, foreign: Array, lens: Lens) -> Outline:
    """`region` is roughly the roughly upright quadrilateral; `image` has its edges, but for the `foreign` pixels."""
    contour = max(cv2.findContours(region, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0], key=len).reshape(-1, 2)
    if len(contour) < 100:
        raise UnseenSides([0, 1, 2, 3])
    size_px = len(contour) / 4
    stride, reach = max(4, round(size_px / 50)), 5 + size_px / 80
    heading = np.roll(contour, stride, axis=0) - np.roll(contour, -stride, axis=0)  # clockwise
    side_of = np.rint(np.arctan2(heading[:, 1], heading[:, 0]) / (np.pi / 2)).astype(int) % 4
    side_of[~_is_clear(contour, foreign, 2) | ~_is_step(image, contour, heading, reach)] = -1
    points = _straighten(contour.astype(float), lens)
    lines = _all_four([_dominant_line(points[side_of == side], size_px) for side in range(4)])
    corners = _crossings(lines)
    if turning_sense(corners) != 1 or np.abs(corners - points.mean(axis=0)).max() > 3 * size_px:
        raise UnseenSides([0, 1, 2, 3])
    for _ in range(2):
        ends = zip(corners, np.roll(corners, -1, axis=0), strict=True)
        edges = _all_four([_edge(image, foreign, lens, start, end, reach) for start, end in ends])
        corners = _crossings([_line_through(edge) for edge in edges])
    std, bow = np.max(list(map(_side_errors, edges, corners, np.roll(corners, -1, axis=0))), axis=0)
    return Outline(_bend(corners, lens), float(np.hypot(std, _BIAS_PX)), float(bow))


def _straighten(pixels: Array, lens: Lens) -> Array:
    return lens.from_pixels(pixels) * lens.focal_px


def _bend(straight: Array, lens: Lens) -> Array:
    return lens.to_pixels(straight / lens.focal_px)


def _is_clear(pixels: Array, foreign: Array, margin: float) -> Array:
    last = np.array(foreign.shape[::-1]) - 1
    x, y = np.moveaxis(np.rint(pixels).clip(0, last).astype(int), -1, 0)
    return np.all((pixels >= margin) & (pixels <= last - margin), axis=-1) & ~foreign[y, x]


def _is_step(image: Array, contour: Array, heading: Array, reach: float) -> Array:
    """Where light only fades, twice the distance across the contour makes twice the difference."""
    outward = reach * heading[:, ::-1] * [1, -1] / np.maximum(np.hypot(*heading.T), 1)[:, None]
    places = contour + np.array([-2, -1, 1, 2])[:, None, None] * outward / 2
    levels = ndimage.map_coordinates(image, np.moveaxis(places[..., ::-1], -1, 0), order=1, mode="nearest")
    far_in, near_in, near_out, far_out = ndimage.uniform_filter1d(levels, 15, mode="wrap")
    return np.abs(near_in - near_out) > 0.6 * np.abs(far_in - far_out)


def _all_four(sides: list[Array | None]) -> list[Array]:
    if unseen := [number for number, side in enumerate(sides) if side is None]:
        raise UnseenSides(unseen)
    return [side for side in sides if side is not None]


def _line_through(points: Array) -> Array:
    """(a, b, c) of a x + b y + c = 0."""
    normal = np.linalg.eigh(np.cov(points.T)).eigenvectors[:, 0]
    return np.append(normal, -normal @ points.mean(axis=0))


def _crossings(lines: list[Array]) -> Array:
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    return crossings[:, :2] / np.where(np.abs(crossings[:, 2:]) > 1e-9, crossings[:, 2:], 1e-9)


def _dominant_line(points: Array, size_px: float) -> Array | None:
    """The line that most points lie on."""
    if len(points) < 0.1 * size_px:
        return None
    first, second = np.pad(points, [(0, 0), (0, 1)], constant_values=1)[
        np.random.default_rng(0).integers(len(points), size=(2, 100))
    ]
    lines = np.cross(first, second)
    near = np.abs(lines[:, :2] @ points.T + lines[:, 2:]) < (1.5 + size_px / 200) * np.hypot(*lines.T[:2])[:, None]
    best = near[near.sum(axis=1).argmax()]
    return _line_through(points[best]) if best.sum() >= 0.1 * size_px else None


def _edge(image: Array, foreign: Array, lens: Lens, start: Array, end: Array, reach: float) -> Array | None:
    """Longer profiles serve a blurred photo."""
    tries = (_edge_points(image, foreign, lens, start, end, length) for length in (reach, 2 * reach))
    return next((points for points in tries if points is not None), None)


def _edge_points(image: Array, foreign: Array, lens: Lens, start: Array, end: Array, reach: float) -> Array | None:
    """Where profiles across one side step from the level inside to the level outside."""
    length = np.linalg.norm(end - start)
    along = (end - start) / length
    outward = np.array([along[1], -along[0]])
    distances = np.linspace(reach, length - reach, int(np.clip(length, 2, _PROFILES)))
    offsets = np.linspace(-reach, reach, 4 * int(reach) + 1)
    pixels = _bend(start + distances[:, None, None] * along + offsets[:, None] * outward, lens)
    clear = _is_clear(pixels, foreign, 0).all(axis=1)
    if clear.mean() < _LEAST_SHARE:
        return None
    profiles = ndimage.map_coordinates(image, np.moveaxis(pixels[clear, :, ::-1], -1, 0), order=1).astype(float)
    profiles = ndimage.uniform_filter1d(profiles, 3, axis=0)
    places = ndimage.uniform_filter1d(distances[clear], 3)
    flank = len(offsets) // 5
    inside, outside = profiles[:, :flank], profiles[:, -flank:]
    step = inside.mean(axis=1) - outside.mean(axis=1)
    # Light that only fades has as much slope in the flanks as between them.
    sharp = np.abs(step) > 9 * np.sqrt((inside.var(axis=1) + outside.var(axis=1)) / 2)
    if sharp.sum() < _LEAST_SHARE * len(distances):
        return None
    # Blur keeps the area under a profile, so that area places the edge.
    shares = (profiles[sharp] - outside[sharp].mean(axis=1, keepdims=True)) / step[sharp, None]
    places, found = places[sharp], np.trapezoid(shares, offsets, axis=1) - reach
    kept = np.abs(found - np.median(found)) <= reach / 3
    for _ in range(4):
        if kept.sum() < max(_LEAST_SHARE * len(distances), 2 * _STRETCHES):
            return None
        misfit = np.abs(found - np.polynomial.Polynomial.fit(places[kept], found[kept], 2)(places))
        kept = misfit < max(4 * np.median(misfit[kept]), 0.1)
    return start + places[kept, None] * along + found[kept, None] * outward


def _side_errors(edge: Array, start: Array, end: Array) -> tuple[float, float]:
    """The standard uncertainty of the side's line at its worse end, and its bow."""
    chord = end - start
    place = (edge - start) @ chord / (chord @ chord)
    offset = (edge - start) @ [chord[1], -chord[0]] / np.linalg.norm(chord)
    place, offset = (np.array([part.mean() for part in np.array_split(each, _STRETCHES)]) for each in (place, offset))
    farthest = max(place.mean(), 1 - place.mean())
    variance = np.sum(offset**2) / (_STRETCHES - 2) * (1 + farthest**2 / place.var()) / _STRETCHES
    return float(np.sqrt(variance)), float(abs(np.polyfit(place, offset, 2)[0]) * np.ptp(place) ** 2 / 4)
