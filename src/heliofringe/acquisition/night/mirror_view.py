"""Which parts of a design mirror show the camera the lit target."""

from functools import lru_cache

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.rig.plan_toml import Entry
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.geometry.frames import bisector, unit
from heliofringe.geometry.grids import CORNER_SIGNS
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline

_POINTS_ACROSS = 40  # of the mirror
_MOST_MARGIN = 0.15  # of the target's shorter side


class MirrorView:
    """The design mirror, as the camera sees the target in it."""

    def __init__(self, entry: Entry, rig: Rig) -> None:
        self.entry, self.rig, design = entry, rig, entry.heliostat
        self.position = np.array(rig.camera.position_m)
        self.to_camera = self.position - entry.centre_m
        self.range_m = float(np.linalg.norm(rig.target.centre_m - entry.centre_m))
        focal_px = rig.camera.focal_px
        self.px_per_m = None if focal_px is None else min(focal_px) / float(np.linalg.norm(self.to_camera))
        self.margin_m = min(2 * self.range_m * entry.margin, _MOST_MARGIN * rig.target.size_m.min())
        self.lacking_m = 2 * self.range_m * entry.margin - self.margin_m
        left, right, top, bottom = rig.screen.at(np.array([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]))
        self.image_m = np.linalg.norm([right - left, bottom - top], axis=1)
        self._points, self._normals, self._areas = _design_surface(design)

    def share(self, seen: Array) -> float:
        return min(float(self._areas[seen].sum() / self._areas.sum()), 1.0)

    def normal(self, look: Array) -> Array:
        centre, mount, point = self.entry.centre_m, self.entry.heliostat.mount, self.rig.target.to_site(look)
        normal = bisector(centre, self.position, point)
        return bisector(mount.origin(centre, normal), self.position, point)

    def area_px(self, normal: Array) -> float | None:
        area_m2 = self.entry.heliostat.areas_m2.sum() * (normal @ unit(self.to_camera))
        return None if self.px_per_m is None else float(area_m2 * self.px_per_m**2)

    def lit(self, coordinates: Array, margin_m: float) -> Array:
        lit = self.rig.target.margin(coordinates) >= margin_m
        across, down = np.abs(self.rig.screen.rough_fractions(coordinates[lit]) - 0.5).T
        lit[lit] = (across <= 0.5 - margin_m / self.image_m[0]) & (down <= 0.5 - margin_m / self.image_m[1])
        return lit

    def seen(self, looks: Array, margin_m: float, errors_m: float = 0.0) -> Array:
        """(look, point): which points of the mirror see fringes, and would if their looks moved by the margin.

        The points' looks are first put off by `errors_m` along both axes, each towards one of the four corners.
        """
        target, mount, normals = self.rig.target, self.entry.heliostat.mount, self.normal(looks)
        frames = np.array([mount.frame(normal) for normal in normals])
        origins = mount.origin(self.entry.centre_m, normals)
        # In the heliostat frame, with the points along the last axis, which is what makes this quick.
        points, facing = self._points.T.astype(np.float32), self._normals.T.astype(np.float32)
        rays = points - np.einsum("li,lij->lj", self.position - origins, frames).astype(np.float32)[..., None]
        rays -= 2 * np.sum(rays * facing, axis=1, keepdims=True) * facing
        to_target = (target.frame.T @ frames).astype(np.float32)
        start = to_target @ points + ((origins - target.centre_m) @ target.frame).astype(np.float32)[..., None]
        heading = to_target @ rays
        reach = start[:, 2:] / np.where(heading[:, 2:] < 0, -heading[:, 2:], np.float32(np.nan))
        errors = np.float32(errors_m) * CORNER_SIGNS[_error_corners(len(self._points))].T.astype(np.float32)
        return self.lit(np.moveaxis(start[:, :2] + heading[:, :2] * reach + errors, 1, 2), margin_m)


def _error_corners(count: int) -> Array:
    """By the golden ratio, so that every part of the mirror gets all four, whatever its rows' length."""
    return (4 * (np.arange(count) * 0.618034 % 1)).astype(int)


def _design_surface(design: Heliostat) -> tuple[Array, Array, Array]:
    """Points (n, 3) all over the glass and their normals, in the heliostat frame, and the area that each stands for."""
    counts = np.ceil(_POINTS_ACROSS * design.facet_sizes_m / design.size_m - 1e-6).astype(int).tolist()
    cells = [_cells(outline, *count) for outline, count in zip(design.outlines, counts, strict=True)]
    sizes = np.array([len(each) for each in cells])
    facet, within = np.repeat(np.arange(len(cells)), sizes), np.concatenate(cells) @ np.eye(2, 3)
    from_centroid = within - np.array([outline.centroid_m for outline in design.outlines])[facet] @ np.eye(2, 3)
    normals = unit(design.design_normals[facet] - design.design_curvatures[facet, None] * from_centroid)
    return design.facet_centres_m[facet] + within, normals, (design.areas_m2 / sizes)[facet]


@lru_cache(maxsize=256)
def _cells(outline: Outline, columns: int, rows: int) -> Array:
    """(n, 2) on the glass. An outline too thin for any gets its triangles' centres."""
    xy = outline.cell_centres(rows, columns).reshape(-1, 2)
    inside = outline.depth_m(xy) > 0
    return xy[inside] if inside.any() else outline.triangles_m.mean(axis=1)
