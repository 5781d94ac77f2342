"""How to turn each heliostat, and which fringes to show it."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.plan_toml import Entry
from heliofringe.formats.rig_toml import Rig
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import azimuth_elevation_deg, bisector, unit
from heliofringe.geometry.grids import cell_centres

USUAL_PROJECTOR_PX = (1920, 1080)
_POINTS_ACROSS = 40  # of the mirror
_LOOKS_ACROSS = 9
_MOST_MARGIN = 0.15  # of the target's shorter side
_MOST_POSES = 12
_CAMERA_PX_PER_PERIOD = 24  # leaves room for defocus and a wavy mirror
_PROJECTOR_PX_PER_PERIOD = 24
_PERIOD_RANGE = (3, 32)
_COARSEST, _UNPLANNED_FINEST = 0.9, 8
_MOST_RATIO = 9  # between levels: the coarser must name the finer one's fringe
_RELATIVE_NOISE = 0.01  # of a pixel, as a share of the modulation, for the expected slope noise
_FEWEST_FACET_PX = 24


@dataclass(frozen=True, eq=False)
class PosePlan:
    look_m: Array  # (2,) the target point that the mirror's middle shows the camera
    normal: Array  # (3,) site frame
    share: float  # of the mirror that sees fringes
    mirror_px: float | None  # area of all facets in the image

    @property
    def azimuth_elevation_deg(self) -> tuple[float, float]:
        return azimuth_elevation_deg(self.normal)


@dataclass(frozen=True, eq=False)
class HeliostatPlan:
    entry: Entry
    poses: tuple[PosePlan, ...]
    coverage: float  # share of the mirror that sees fringes in some pose
    fringes: Fringes
    camera_direction: Array  # (3,) from the camera to the heliostat
    slope_per_image: Array  # (2,) turn of the mirror that moves its look across the whole projected image
    pixel_m: float | None  # a pixel's longer side on the mirror; None without a focal length
    warnings: tuple[str, ...]

    @property
    def id(self) -> str:
        return self.entry.heliostat.id

    def slope_noise(self, average: int) -> float:
        """Expected in one pixel."""
        cycles = _RELATIVE_NOISE * np.sqrt(2 / (self.fringes.steps * average)) / (2 * np.pi)
        return float(cycles * np.max(self.slope_per_image / [periods[-1] for periods in self.fringes.periods]))


def plan_heliostat(entry: Entry, rig: Rig) -> HeliostatPlan:
    view = _View(entry, rig)
    with blame(entry.file, entry.place):
        looks = _fewest_looks(view) if entry.looks_m is None else entry.looks_m
        if not view.lit(looks, 0.0).all():
            raise InputError("each must lie on the lit part of the target", place=f"{entry.place}, looks_m")
    seen = np.array([view.seen(look, 0.0) for look in looks])
    poses = tuple(view.pose(look, float(row.mean())) for look, row in zip(looks, seen, strict=True))
    cosine = min(float(pose.normal @ unit(view.to_camera)) for pose in poses)
    pixel_m = None if view.px_per_m is None else 1 / (view.px_per_m * cosine)
    plan = HeliostatPlan(
        entry,
        poses,
        float(seen.any(axis=0).mean()),
        _fringes(view, pixel_m),
        -unit(view.to_camera),
        view.image_m / (2 * view.range_m),
        pixel_m,
        (),
    )
    return replace(plan, warnings=tuple(_warnings(plan, view)))


class _View:
    """The design mirror, as the camera sees the target in it."""

    def __init__(self, entry: Entry, rig: Rig) -> None:
        self.entry, self.rig, design = entry, rig, entry.heliostat
        self.position = np.array(rig.camera.position_m)
        self.to_camera = self.position - entry.centre_m
        self.range_m = float(np.linalg.norm(rig.target.centre_m - entry.centre_m))
        focal_px = rig.camera.focal_px
        self.px_per_m = None if focal_px is None else min(focal_px) / float(np.linalg.norm(self.to_camera))
        self.margin_m = min(2 * self.range_m * entry.margin, _MOST_MARGIN * rig.target.size_m.min())
        left, right, top, bottom = rig.screen.at(np.array([[0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]))
        self.image_m = np.linalg.norm([right - left, bottom - top], axis=1)
        cells = cell_centres(
            design.facet_size_m, -(-_POINTS_ACROSS // design.rows), -(-_POINTS_ACROSS // design.columns)
        )
        within = cells.reshape(-1, 2) @ np.eye(2, 3)
        self._points = (design.facet_centres_m[:, None] + within).reshape(-1, 3)
        self._normals = unit(design.design_normals[:, None] - design.design_curvature * within).reshape(-1, 3)

    def normal(self, look: Array) -> Array:
        centre, mount, point = self.entry.centre_m, self.entry.heliostat.mount, self.rig.target.to_site(look)
        normal = bisector(centre, self.position, point)
        return bisector(mount.origin(centre, normal), self.position, point)

    def pose(self, look: Array, share: float) -> PosePlan:
        normal, design = self.normal(look), self.entry.heliostat
        area_m2 = design.facet_count * design.facet_size_m.prod() * (normal @ unit(self.to_camera))
        return PosePlan(look, normal, share, None if self.px_per_m is None else float(area_m2 * self.px_per_m**2))

    def lit(self, coordinates: Array, margin_m: float) -> Array:
        inside_image_m = (0.5 - np.abs(self.rig.screen.rough_fractions(coordinates) - 0.5)) * self.image_m
        return np.minimum(self.rig.target.margin(coordinates), inside_image_m.min(axis=-1)) >= margin_m

    def seen(self, look: Array, margin_m: float) -> Array:
        """Which points of the mirror see fringes, and would if their looks moved by the margin."""
        normal, mount = self.normal(look), self.entry.heliostat.mount
        frame = mount.frame(normal)
        points, normals = mount.origin(self.entry.centre_m, normal) + self._points @ frame.T, self._normals @ frame.T
        arriving = unit(points - self.position)
        leaving = arriving - 2 * np.sum(arriving * normals, axis=1, keepdims=True) * normals
        return self.lit(self.rig.target.intersect(points, leaving), margin_m)


def _fewest_looks(view: _View) -> Array:
    """The mirror's middle sees the target in every pose, since that is what ties the poses together."""
    fine = cell_centres(view.rig.target.size_m, 101, 101).reshape(-1, 2)
    usable = fine[view.lit(fine, 1.5 * view.margin_m)]
    if not len(usable):
        raise InputError("the projector lights too little of the target; check [screen], or lower `margin_mrad`")
    low, high = usable.min(axis=0), usable.max(axis=0)
    looks = np.stack(np.meshgrid(*np.linspace(low, high, _LOOKS_ACROSS).T), axis=-1).reshape(-1, 2).round(3) + 0.0
    looks = looks[view.lit(looks, view.margin_m)]
    seen = np.array([view.seen(look, view.margin_m) for look in looks])
    chosen = fewest_covering(
        seen, view.entry.coverage, np.sum(((looks - (low + high) / 2) / view.image_m) ** 2, axis=1)
    )
    return looks[chosen]


def fewest_covering(seen: Array, share: float, costs: Array) -> list[int]:
    """The fewest rows of `seen` (choice, point) that hold `share` of the points that any holds; of those, the cheapest.

    Up to four rows, every combination is tried. Further ones are added one by one.
    """
    kinds, counts = np.unique(seen[:, seen.any(axis=0)], axis=1, return_counts=True)
    unseen, allowed = ~kinds, (1 - share) * counts.sum() + 1e-3
    groups = [np.array(list(combinations(range(len(seen)), size)), int) for size in range(3)]
    chosen: list[int] = []
    for size in range(1, min(4, len(seen)) + 1):
        first, second = groups[size // 2], groups[size - size // 2]
        missed = (unseen[first].all(axis=1) * counts).astype(np.float32) @ unseen[second].all(axis=1).T.astype(
            np.float32
        )
        rows, columns = np.nonzero(missed <= max(allowed, missed.min()))
        best = np.argmin(costs[first[rows]].sum(axis=1) + costs[second[columns]].sum(axis=1))
        chosen = sorted({*first[rows[best]].tolist(), *second[columns[best]].tolist()})
        if missed.min() <= allowed:
            return chosen
    while (left := counts * unseen[chosen].all(axis=0)).sum() > allowed and len(chosen) < _MOST_POSES:
        chosen.append(int(np.argmax(kinds @ left)))
    return sorted(chosen)


def _fringes(view: _View, pixel_m: float | None) -> Fringes:
    """The finest fringes that camera and projector both resolve, and enough coarser ones to number them."""
    tables = view.rig.profile.tables
    finest = np.full(2, _UNPLANNED_FINEST)
    if pixel_m is not None:
        # How far the look moves on the target for each metre along a facet; focusing is not relied on.
        curving = 2 * view.range_m * view.entry.heliostat.design_curvature
        sweep = max(abs(1 + view.range_m / float(np.linalg.norm(view.to_camera)) - curving), 1.0)
        finest = np.clip(view.image_m / (_CAMERA_PX_PER_PERIOD * pixel_m * sweep), *_PERIOD_RANGE)
    finest = np.minimum(finest, np.array(tables.projector.size_px or USUAL_PROJECTOR_PX) / _PROJECTOR_PX_PER_PERIOD)

    def levels(last: int) -> tuple[float, ...]:
        count = int(np.ceil(np.log(last / _COARSEST) / np.log(_MOST_RATIO)))
        return (_COARSEST, *np.geomspace(_COARSEST, last, count + 1)[1:].round().tolist())

    return tables.fringes.build(levels(int(finest[0])), levels(int(finest[1])))


def _warnings(plan: HeliostatPlan, view: _View) -> list[str]:
    design, warnings = plan.entry.heliostat, []
    if plan.coverage < plan.entry.coverage - 0.01:
        warnings.append(f"only {plan.coverage:.0%} of the mirror will see the target; the rest is filled in")
    if plan.pixel_m is not None and (across := design.facet_size_m.min() / plan.pixel_m) < _FEWEST_FACET_PX:
        warnings.append(f"a facet is only {across:.0f} px across; use a longer lens")
    frame_px = frame_size_px(view.rig)
    if view.px_per_m is not None and frame_px is not None:
        axes = design.mount.frame(plan.poses[0].normal)[:, :2]
        needed = design.size_m * view.px_per_m * np.sqrt(1 - (plan.camera_direction @ axes) ** 2)
        if np.any(needed > np.abs(view.rig.camera.orientation.vectors(frame_px))):
            warnings.append(f"it takes {needed[0]:.0f} × {needed[1]:.0f} px, more than the frame; use a shorter lens")
    return [f"{plan.id}: {warning}." for warning in warnings]


def frame_size_px(rig: Rig) -> Array | None:
    """Width and height, as far as the profile tells without a camera."""
    region, principal = rig.profile.tables.device.region_px, rig.camera.principal_px
    if region is not None:
        return np.array(region[2:])
    return None if principal is None else np.rint(2 * np.array(principal) + 1).astype(int)
