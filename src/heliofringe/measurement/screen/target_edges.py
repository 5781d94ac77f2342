"""The target's own edges, as the mirror shows them. They say where the screen map should put them."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.geometry.target import Target
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.locating.placement import facet_labels
from heliofringe.measurement.view import View

_OUTWARD = np.array([[-1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
_SEARCHED = 0.1  # of the target's size, to either side of an edge
_STEP = 0.75  # what lies beyond an edge is at most this bright; a seam is no wider than the blur
_MOST_PIXELS = 4000
_LEAST_IN_FACET = 10  # pixels of edge
_WITNESSES = 3  # facets, each counted once in every pose
_IN_LINE = 0.6  # share of the candidates; a shadow on the mirror ends at another look in each facet
_LEAST_STD = 0.0008  # of the target's size: how straight and true its edges are


@dataclass(frozen=True, eq=False)
class TargetEdges:
    """Two points on each side that was seen."""

    looks: Array  # (n, 2) where the screen map puts them
    outward: Array  # (n, 2)
    excess: Array  # (n,) by which they lie outside the described edge
    std: Array


def find_target_edges(location: Location, views: list[View], screen: ScreenMap, target: Target) -> TargetEdges:
    found = [_edge_pixels(location, pose, views, screen) for pose in range(len(views))]
    looks, heading, facets, spread = (np.concatenate(part) for part in zip(*found, strict=True))
    rows = []
    for outward in _OUTWARD:
        size = np.abs(outward) @ target.size_m
        excess, along = looks @ outward - size / 2, looks @ outward[::-1]
        near = np.flatnonzero((np.abs(excess) < _SEARCHED * size) & (heading @ outward > 0.25))
        if len(near) < 2 * _LEAST_IN_FACET:
            continue
        std = float(np.hypot(np.median(spread[near]), _LEAST_STD * size))
        line = near[_in_line(along[near], excess[near], 2.5 * std)]
        witnesses = np.count_nonzero(np.bincount(facets[line]) >= _LEAST_IN_FACET)
        if len(line) >= _IN_LINE * len(near) and witnesses >= min(_WITNESSES, location.placement.heliostat.facet_count):
            for half in np.array_split(line[np.argsort(along[line])], 2):
                rows.append([*looks[half].mean(axis=0), *outward, excess[half].mean(), np.sqrt(2) * std])
    table = np.array(rows).reshape(-1, 6)
    return TargetEdges(table[:, :2], table[:, 2:4], table[:, 4], table[:, 5])


def _in_line(along: Array, across: Array, within: float) -> Array:
    """A mask of the most points that lie on one line of little slope."""
    reach, best = max(float(np.ptp(along)), within), np.zeros(len(along), bool)
    for slope in [0.0, *np.arange(-_SEARCHED, _SEARCHED, max(within / reach, 0.002))]:
        left = across - slope * along
        ordered = np.sort(left)
        counts = np.searchsorted(ordered, ordered + 2 * within) - np.arange(len(ordered))
        if counts.max() > np.count_nonzero(best):
            best = (left >= ordered[counts.argmax()]) & (left < ordered[counts.argmax()] + 2 * within)
    return best


def _edge_pixels(location: Location, pose: int, views: list[View], screen: ScreenMap) -> tuple[Array, ...]:
    """Where the light steps down within a facet: the look, its heading, a number for facet and pose, its error."""
    view = views[pose]
    assert view.fractions is not None
    decoded, fractions = view.decoded, view.fractions
    sway = float(decoded.movement.sway.max())
    rate = np.nanmedian(np.abs(fractions[::8, 2::8] - fractions[::8, :-2:8]).sum(axis=-1)) / 2 if sway else 1.0
    # The brightness is a mean over the frames, in which sway has smeared the target's edge.
    blur_px = float(np.hypot(location.blur_px, min(sway / (rate + 1e-9), 20)))
    pixels, inward = _steps(decoded.brightness, decoded.lit, blur_px)
    if not len(pixels):
        return np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0, int), np.zeros(0)
    reach = 2.2 * blur_px + 1
    probes = pixels + decoded.origin_px + reach * np.array([-2, -1, 1, 2])[:, None, None] * inward
    far, beyond, near, inner = view.sample(decoded.brightness, probes)
    facets = _facet_at(location, pose, view, probes)
    seen = view.sample(fractions, probes[2:], np.nan)
    own = 2 * seen[0] - seen[1]
    kept = (
        (np.maximum(far, beyond) < _STEP * np.minimum(near, inner))
        & (facets[0] == facets).all(axis=0)
        & (facets[0] >= 0)
    )
    # A row in front, a clamp or dew darkens the same glass in every pose.
    for other in (each for each in views if each is not view):
        dark, bright = other.sample(other.decoded.brightness, probes[1:3])
        kept &= (dark >= _STEP * bright) | (bright < 0.5 * near)
    # Where the projected image ends, the light does too, whatever the map.
    kept &= np.all(np.abs(own - 0.5) < 0.49, axis=1)
    first, second = screen(*np.moveaxis(np.nan_to_num(seen), -1, 0))[..., :2].astype(float)
    moved, sway_m = np.linalg.norm(first - second, axis=1) + 1e-9, sway * screen.image_size_m.max()
    kept &= moved > 1.5 * sway_m  # else the probes lie within the smear
    spread = np.linalg.norm([0.4 * moved / reach, 0.1 * moved, np.full(len(moved), sway_m)], axis=0)
    return (
        (2 * first - second)[kept],
        ((first - second) / moved[:, None])[kept],
        facets[0, kept] * len(views) + pose,
        spread[kept],
    )


def _steps(brightness: Array, lit: Array, blur_px: float) -> tuple[Array, Array]:
    """(n, 2) pixels halfway up a step in brightness, and the unit direction to its bright side."""
    stride = max(1, int(blur_px / 1.2), round(np.sqrt(brightness.size / 4e5)))
    small = cv2.resize(brightness, None, fx=1 / stride, fy=1 / stride, interpolation=cv2.INTER_AREA)
    typical = float(np.median(brightness[::4, ::4][lit[::4, ::4]])) if lit[::4, ::4].any() else np.inf
    small = cv2.GaussianBlur(cv2.convertScaleAbs(small.clip(0), alpha=100 / typical), (0, 0), 0.8)
    x, y = (cv2.Sobel(small, cv2.CV_16S, *order) for order in ((1, 0), (0, 1)))
    least = 60 / np.hypot(blur_px / stride, 1.0)  # what a step of a fifth gives
    points = cv2.findNonZero(cv2.Canny(x, y, least, least, L2gradient=True))
    points = np.zeros((0, 2), int) if points is None else points.reshape(-1, 2)
    points = points[:: 1 + len(points) // (4 * _MOST_PIXELS)]
    rise = np.column_stack([each[points[:, 1], points[:, 0]] for each in (x, y)]).astype(float)
    return (points + 0.5) * stride - 0.5, rise / np.linalg.norm(rise, axis=1, keepdims=True)


def _facet_at(location: Location, pose: int, view: View, pixels: Array) -> Array:
    """-1 for none."""
    labels = facet_labels(location.placement.outlines(pose, 1.0) - view.decoded.origin_px, view.decoded.lit.shape)
    where = (pixels - view.decoded.origin_px).astype(np.float32)
    return cv2.remap(labels, where, None, cv2.INTER_NEAREST, borderValue=-1).astype(int)
