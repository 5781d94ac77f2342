"""Read the target point that each cell of each facet shows."""

from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.geometry.frames import unit
from heliofringe.geometry.outline import Outline, by_outline
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.view import View
from heliofringe.workers import Workers

_LEAST_SEEN = 0.01  # of a facet; less is a glint, not a measurement


@dataclass(frozen=True, eq=False)
class Samples:
    """Pairs of a camera ray and the target point that it ends on. Cells run row by row."""

    xy: Array  # (facet, cell, 2) facet frame
    glass_cells: Array  # (facet,) its area, in cells
    rays: Array  # (pose, facet, 3, cell) unit, site frame
    looks: Array  # (pose, facet, 3, cell) target coordinates (u, v, w)
    valid: Array  # (pose, facet, cell)
    touched: Array  # (facet, cell) within one resolution element of a valid cell, and lit
    beyond_map: Array  # (pose, facet, cell) metres by which the look lies outside the screen map's calibrated part

    @property
    def seen(self) -> Array:
        return np.asarray(self.valid.any(axis=(0, 2)))

    def share(self, cells: Array) -> Array:
        """Of each facet's glass, for a mask (facet, cell)."""
        return cells.sum(axis=-1) / self.glass_cells


def sample_facets(
    location: Location, views: list[View], screen: ScreenMap, spfs: int, workers: Workers, *, average: bool = True
) -> Samples:
    """Without `average`, each cell takes just the pixels at its centre."""
    placement = location.placement
    heliostat = placement.heliostat
    xy = by_outline(heliostat.outlines, lambda outline: outline.cell_centres(spfs))
    glass = by_outline(heliostat.outlines, lambda outline: outline.shares(spfs)).reshape(len(xy), -1)
    cell_px = placement.facet_sizes_px / spfs
    box_px = np.maximum(cell_px.min(axis=0), 1.0) if average else np.ones(2)
    rim_m = (location.rim_px() + (box_px - 1) / 2) / placement.pixels_per_metre
    reach = np.rint((max(1.0, 1.2 * location.blur_px) + (box_px - 1) / 2) / cell_px + 0.2).astype(int)

    @cache
    def inside(outline: Outline, *margin_m: float) -> Array:
        return outline.holds(outline.cell_centres(spfs), np.array(margin_m))

    shape = (len(views), heliostat.facet_count)
    rays, looks = np.zeros((2, *shape, 3, spfs * spfs), np.float32)
    beyond_map = np.zeros((*shape, spfs * spfs), np.float32)
    valid, touched = np.zeros((2, *shape, spfs * spfs), bool)
    fractions = [_cell_averaged(_without_blurred_borders(view, location.blur_px), box_px) for view in views]

    def sample(index: tuple[int, ...]) -> None:
        pose, facet = index
        points = placement.facet_points(pose, facet, xy[facet])
        pixels = placement.project(pose, points)
        seen = views[pose].sample(fractions[pose], pixels, np.nan)
        good = inside(heliostat.outlines[facet], *rim_m[facet].round(9)) & np.isfinite(seen[..., 0])
        cv2.patchNaNs(seen, 0.0)
        rays[index] = unit(points - placement.camera.position).reshape(-1, 3).T
        looks[index] = screen(seen[..., 0], seen[..., 1]).reshape(-1, 3).T
        valid[index] = good.ravel()
        if screen.calibrated is not None:
            beyond_map[index] = (screen.beyond_m(seen) * good).ravel()
        lit = views[pose].sample(views[pose].decoded.lit, pixels)
        footprint = np.ones(2 * reach[facet, ::-1] + 1, np.uint8)
        touched[index] = (good | (cv2.dilate(good.view(np.uint8), footprint) & lit).view(bool)).ravel()

    for _ in workers.map(sample, np.ndindex(shape)):
        pass
    enough = valid.any(axis=0).sum(axis=1, keepdims=True) >= _LEAST_SEEN * glass.sum(axis=1, keepdims=True)
    return Samples(
        xy=xy.reshape(len(xy), -1, 2),
        glass_cells=glass.sum(axis=1),
        rays=rays,
        looks=looks,
        valid=valid & enough,
        touched=touched.any(axis=0) & enough & (glass > 0),
        beyond_map=beyond_map,
    )


def _without_blurred_borders(view: View, blur_px: float) -> Array:
    """Where the light ends, a pixel's phase belongs to its lit half; where the target ends, in part to a wall."""
    assert view.fractions is not None and view.beside_target is not None
    decoded = view.decoded
    window = np.ones((2 * int(np.ceil(2 * blur_px)) + 1,) * 2, np.uint8)
    beside_dark = cv2.erode(decoded.lit.view(np.uint8), window) == 0
    dimmed = decoded.brightness < 0.8 * cv2.dilate(decoded.brightness, window)
    beside_wall = cv2.dilate(view.beside_target.view(np.uint8), window).view(bool)
    fractions = view.fractions.copy()
    fractions.view(np.complex64)[..., 0][beside_dark & dimmed | beside_wall] = complex(np.nan, np.nan)
    return fractions


def _cell_averaged(fractions: Array, box_px: Array) -> Array:
    """Average over a cell's pixels, so that none of a large image's are wasted. NaN spreads."""
    if box_px.max() < 1.2:
        return fractions
    kernels = []
    for width in box_px:
        half = int(np.ceil((width - 1) / 2 - 0.1))
        weights = (width / 2 + 0.5 - np.abs(np.arange(-half, half + 1))).clip(0, 1)
        kernels.append((weights / weights.sum()).astype(np.float32))
    return cv2.sepFilter2D(fractions, -1, *kernels)
