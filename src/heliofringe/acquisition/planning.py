"""How to turn each heliostat, and which fringes to show it."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np

from heliofringe.acquisition.night.mirror_view import MirrorView
from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.rig.plan_toml import Entry
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import azimuth_elevation_deg, bisector, unit
from heliofringe.geometry.grids import cell_centres, corners

USUAL_PROJECTOR_PX = (1920, 1080)
_LOOKS_ACROSS = 9
_LOOKS_ACROSS_IN_GROUPS = 7  # plans a field three times as fast
_MOST_POSES = 12
_CAMERA_PX_PER_PERIOD = 24  # leaves room for defocus and a wavy mirror
_PROJECTOR_PX_PER_PERIOD = 24  # the fewest that still draw a smooth sine
_PERIOD_RANGE = (3, 32)
_COARSEST, _UNPLANNED_FINEST = 0.9, 8  # periods across the image; under one, the phase is absolute
_MOST_RATIO = 9  # between levels: the coarser must name the finer one's fringe
_RELATIVE_NOISE = 0.01  # of a pixel, as a share of the modulation, for the expected slope noise
_FEWEST_FACET_PX = 24  # along a side: half of the 48 cells that coverage is counted on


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
    camera_direction: Array  # (3,) from the camera to the heliostat, or to the middle of its group
    slope_per_image: Array  # (2,) turn of the mirror that moves its look across the whole projected image
    pixel_m: float | None  # a pixel's longer side on the mirror; None without a focal length
    warnings: tuple[str, ...]

    @property
    def id(self) -> str:
        return self.entry.heliostat.id

    @property
    def facet_px(self) -> float | None:
        """Along the shortest side of a facet."""
        return None if self.pixel_m is None else float(self.entry.heliostat.facet_sizes_m.min() / self.pixel_m)

    def slope_noise(self, average: int) -> float:
        """Expected in one pixel."""
        cycles = _RELATIVE_NOISE * np.sqrt(2 / (self.fringes.steps * average)) / (2 * np.pi)
        return float(cycles * np.max(self.slope_per_image / [periods[-1] for periods in self.fringes.periods]))


def plan_heliostat(entry: Entry, rig: Rig, *, in_group: bool = False) -> HeliostatPlan:
    """A pose costs a member of a group little, so there further poses make up for a margin that the target lacks."""
    view = MirrorView(entry, rig)
    with blame(entry.file, entry.place):
        looks = _fewest_looks(view, in_group) if entry.looks_m is None else entry.looks_m
        if not view.lit(looks, 0.0).all():
            raise InputError("each must lie on the lit part of the target", place=f"{entry.place}, looks_m")
    seen = view.seen(looks, 0.0)
    poses = tuple(
        PosePlan(look, normal, view.share(row), view.area_px(normal))
        for look, normal, row in zip(looks, view.normal(looks), seen, strict=True)
    )
    cosine = min(float(pose.normal @ unit(view.to_camera)) for pose in poses)
    pixel_m = None if view.px_per_m is None else 1 / (view.px_per_m * cosine)
    plan = HeliostatPlan(
        entry=entry,
        poses=poses,
        coverage=view.share(seen.max(axis=0)),
        fringes=_fringes(view, pixel_m),
        camera_direction=-unit(view.to_camera),
        slope_per_image=view.image_m / (2 * view.range_m),
        pixel_m=pixel_m,
        warnings=(),
    )
    return replace(plan, warnings=tuple(_warnings(plan, view)))


def facet_px_per_focal_px(entry: Entry, rig: Rig) -> float:
    """The least angle that a facet's side takes, whichever part of the target the mirror shows."""
    position, target = np.array(rig.camera.position_m), rig.target
    normals = bisector(entry.centre_m, position, target.to_site(corners(target.size_m)))
    line = position - entry.centre_m
    return float(entry.heliostat.facet_sizes_m.min() * (normals @ line).min() / (line @ line))


def _fewest_looks(view: MirrorView, in_group: bool) -> Array:
    """The mirror's middle sees the target in every pose, since that is what ties the poses together."""
    fine = cell_centres(view.rig.target.size_m, 101, 101).reshape(-1, 2)
    usable = fine[view.lit(fine, 1.5 * view.margin_m)]
    if not len(usable):
        raise InputError("the projector lights too little of the target; check [screen], or lower `margin_mrad`")
    across, errors_m = (_LOOKS_ACROSS_IN_GROUPS, view.lacking_m) if in_group else (_LOOKS_ACROSS, 0.0)
    low, high = usable.min(axis=0), usable.max(axis=0)
    looks = np.stack(np.meshgrid(*np.linspace(low, high, across).T), axis=-1).reshape(-1, 2).round(3) + 0.0
    looks = looks[view.lit(looks, view.margin_m)]
    costs = np.sum(((looks - (low + high) / 2) / view.image_m) ** 2, axis=1)
    central = looks[[costs.argmin()]]
    if view.seen(central, view.margin_m, errors_m).mean() >= view.entry.coverage:  # the search could find no better
        return central
    return looks[fewest_covering(view.seen(looks, view.margin_m, errors_m), view.entry.coverage, costs)]


def fewest_covering(seen: Array, share: float, costs: Array) -> list[int]:
    """The fewest rows of `seen` (choice, point) that hold `share` of the points that any holds; of those, the cheapest.

    Up to four rows, every combination is tried. Further ones are added one by one.
    """
    seen = seen[:, seen.any(axis=0)]
    packed = np.ascontiguousarray(np.packbits(seen, axis=0).T)  # so that equal columns are found quickly
    _, firsts, counts = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_counts=True)
    kinds = seen[:, firsts]
    unseen, allowed = ~kinds, (1 - share) * counts.sum() + 1e-3
    chosen: list[int] = []
    for size in range(1, min(4, len(seen)) + 1):
        first, second = _combinations(len(seen), size // 2), _combinations(len(seen), size - size // 2)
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


@cache
def _combinations(count: int, size: int) -> Array:
    return np.array(list(combinations(range(count), size)), int)


def _fringes(view: MirrorView, pixel_m: float | None) -> Fringes:
    """The finest fringes that camera and projector both resolve, and enough coarser ones to number them."""
    tables = view.rig.profile.tables
    finest = np.full(2, _UNPLANNED_FINEST)
    if pixel_m is not None:
        # How far the look moves on the target for each metre along a facet; focusing is not relied on.
        curving = 2 * view.range_m * view.entry.heliostat.design_curvatures
        sweep = max(np.abs(1 + view.range_m / float(np.linalg.norm(view.to_camera)) - curving).max(), 1.0)
        finest = np.clip(view.image_m / (_CAMERA_PX_PER_PERIOD * pixel_m * sweep), *_PERIOD_RANGE)
    finest = np.minimum(finest, np.array(tables.projector.size_px or USUAL_PROJECTOR_PX) / _PROJECTOR_PX_PER_PERIOD)

    def levels(last: int) -> tuple[float, ...]:
        count = int(np.ceil(np.log(last / _COARSEST) / np.log(_MOST_RATIO)))
        return (_COARSEST, *np.geomspace(_COARSEST, last, count + 1)[1:].round().tolist())

    return tables.fringes.build(levels(int(finest[0])), levels(int(finest[1])))


def _warnings(plan: HeliostatPlan, view: MirrorView) -> list[str]:
    design, warnings = plan.entry.heliostat, []
    if plan.coverage < plan.entry.coverage - 0.01:
        warnings.append(f"only {plan.coverage:.0%} of the mirror will see the target; the rest is filled in")
    if (across := plan.facet_px) is not None and across < _FEWEST_FACET_PX:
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
