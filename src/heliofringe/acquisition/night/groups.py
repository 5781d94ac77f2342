"""Which heliostats share a capture, and in which order the captures are taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heliofringe.acquisition.night.field_view import FieldView
from heliofringe.acquisition.planning import HeliostatPlan, facet_px_per_focal_px, plan_heliostat
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig.plan_toml import Entry, NightPlan
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import unit

_ANCHORS = [(-0.98, down) for down in (0.0, -0.5, 0.5, -0.98, 0.98)]  # of a group's first, along the frame's left edge
_CANDIDATES = 12  # for the next in order; looking further would send the camera to and fro for little
_MUCH_HIDDEN = 0.25  # of a mirror; on five rows of facets, a whole row is then lost


@dataclass(frozen=True, eq=False)
class Group:
    """The heliostats of one capture. Their poses are planned only when needed, so a large night starts at once."""

    entries: tuple[Entry, ...]
    aim: Array  # (3,) from the camera through the middle of the frame
    field: "Field"

    @property
    def ids(self) -> list[str]:
        return [entry.id for entry in self.entries]

    @property
    def name(self) -> str:
        return self.ids[0] if len(self.entries) == 1 else f"{self.ids[0]} and {len(self.entries) - 1} more"

    @cached_property
    def plans(self) -> tuple[HeliostatPlan, ...]:
        """All see the finest fringes that each of them resolves."""
        own = [self.field.plan_of(entry) for entry in self.entries]
        along_x, along_y = (min((plan.fringes.periods[axis] for plan in own), key=max) for axis in range(2))
        fringes = replace(own[0].fringes, periods=(along_x, along_y))
        return tuple(replace(plan, fringes=fringes, camera_direction=self.aim) for plan in own)

    @property
    def fringes(self) -> Fringes:
        return self.plans[0].fringes

    @property
    def pose_count(self) -> int:
        """Those that need fewer stay in their last pose."""
        return max(len(plan.poses) for plan in self.plans)


class Field:
    """The heliostats of a plan before a rig."""

    def __init__(self, plan: NightPlan, rig: Rig) -> None:
        self.plan, self.rig, self.standing = plan, rig, [*plan.entries, *plan.out_of_reach]
        self._index = {entry.id: index for index, entry in enumerate(self.standing)}
        self._view = None if plan.groups is None else FieldView(self.standing, rig, plan.groups.frame_margin)
        self._plans: dict[str, HeliostatPlan] = {}
        self._hidden: dict[str, tuple[float, list[int]]] = {}

    @property
    def in_groups(self) -> bool:
        return self._view is not None

    @property
    def moves_ahead(self) -> bool:
        """Whether heliostats may turn while others are recorded. An operator does one thing at a time."""
        mover = self.rig.profile.tables.mover
        return self.in_groups and mover.command is not None and not mover.command_aims_camera

    def plan_of(self, entry: Entry) -> HeliostatPlan:
        if entry.id not in self._plans:
            self._plans[entry.id] = plan_heliostat(entry, self.rig, in_group=self.in_groups)
        return self._plans[entry.id]

    def check(self, entries: Sequence[Entry]) -> None:
        """Raise now what planning would raise in the night: poses chosen by hand, and a target that is hardly lit."""
        widest = max(entries, key=lambda entry: float(np.linalg.norm(entry.centre_m - self.rig.target.centre_m)))
        for entry in entries:
            if not self.in_groups or entry.looks_m is not None or entry is widest:
                self.plan_of(entry)

    def groups(self, entries: Sequence[Entry]) -> list[Group]:
        """In the order in which to record them."""
        if self._view is None or self.plan.groups is None:
            return [self._group([index]) for index in self._indices(entries)]
        swept = list(map(self._group, _swept(self._view, self._indices(entries), self.plan.groups.most_heliostats)))
        return self._alternating(swept) if self.moves_ahead else swept

    def group_of(self, ids: Sequence[str]) -> Group | None:
        """As an earlier run had it, if the plan still allows that."""
        members = [self._index.get(name, len(self.standing)) for name in ids]
        if max(members) >= len(self.plan.entries):
            return None
        possible = len(members) == 1 if self._view is None else self._view.can_share(members)
        return self._group(members) if possible else None

    def in_the_way(self, others: Group, of: Group) -> bool:
        view = self._view
        return view is None or view.in_the_way(self._indices(others.entries), self._indices(of.entries), of.aim)

    def hidden(self, entry: Entry) -> tuple[float, list[Entry]]:
        """The share of a mirror that idle heliostats hide, and which they are."""
        if self._view is not None and entry.id not in self._hidden:
            self._hidden[entry.id] = self._view.hidden_by_idle(self._index[entry.id])
        share, hiders = self._hidden.get(entry.id, (0.0, []))
        return share, [self.standing[index] for index in hiders]

    def warnings(self, entries: Sequence[Entry]) -> list[str]:
        """Of the field as a whole."""
        if self.plan.groups is None:
            return []
        wanted_px, focal_px = self.plan.groups.facet_px, min(self.rig.camera.focal_px or [0.0])
        kinds = {
            "cannot show the target to the camera, and are left out": self.plan.out_of_reach,
            f"have under {wanted_px:g} px along a facet; for that, focal_px must be "
            f"{least_focal_px(entries, self.rig, wanted_px):.0f} or more": [
                entry for entry in entries if focal_px * facet_px_per_focal_px(entry, self.rig) < wanted_px
            ],
            f"are over {_MUCH_HIDDEN:.0%} hidden by others, even when those lie face up": [
                entry for entry in entries if self.hidden(entry)[0] > _MUCH_HIDDEN
            ],
        }
        mover, unreleased = self.rig.profile.tables.mover, "[mover] has no `release_command`, so each group stays"
        staying = mover.command is not None and mover.release_command is None and len(entries) > 1
        return [
            f"{unreleased} facing the tower, where it may hide later ones or show fringes among them."
        ] * staying + [
            f"{len(found):,} of the heliostats ({_some([entry.id for entry in found])}) {fault}."
            for fault, found in kinds.items()
            if found
        ]

    def _indices(self, entries: Sequence[Entry]) -> list[int]:
        return [self._index[entry.id] for entry in entries]

    def _group(self, members: Sequence[int]) -> Group:
        entries = tuple(self.standing[index] for index in members)
        if self._view is None:
            return Group(entries, unit(entries[0].centre_m - self.rig.camera.position_m), self)
        return Group(entries, self._view.aim_at(members), self)

    def _alternating(self, swept: list[Group]) -> list[Group]:
        """From the field's left and right halves in turn, so that each moves out of the other's view."""
        half = (len(swept) + 1) // 2
        left = [swept[index // 2 + half * (index % 2)] for index in range(len(swept))]
        order, left = left[:1], left[1:]
        while left:
            clear = (
                index
                for index, group in enumerate(left[:_CANDIDATES])
                if not (self.in_the_way(group, order[-1]) or self.in_the_way(order[-1], group))
            )
            order.append(left.pop(next(clear, 0)))
        return order


def require_lens(plan: NightPlan, rig: Rig) -> None:
    if plan.groups is not None and rig.camera.focal_px is None:
        least = least_focal_px(plan.entries, rig, plan.groups.facet_px)
        cause = f"groups need a calibrated lens; for {plan.groups.facet_px:g} px along a facet, {least:.0f} or more"
        raise InputError(cause, file=rig.profile.path, place="[camera] focal_px")


def least_focal_px(entries: Sequence[Entry], rig: Rig, facet_px: float) -> float:
    return float(np.ceil(facet_px / min(facet_px_per_focal_px(entry, rig) for entry in entries)))


def _swept(view: FieldView, wanted: list[int], most: int) -> list[list[int]]:
    """From left to right: the leftmost that remains gets the frame that takes the most others with it."""
    left, groups = np.array(sorted(wanted, key=lambda index: (view.bearings[index], index)), int), []
    while len(left):
        frames = (view.framed(left, view.aim_at(left[:1].tolist(), anchor)) for anchor in _ANCHORS if most > 1)
        choices = (_apart(view, framed.tolist(), most) for framed in frames if left[0] in framed[:1])
        groups.append(max(choices, key=len, default=[int(left[0])]))
        left = left[~np.isin(left, groups[-1])]
    return groups


def _apart(view: FieldView, framed: list[int], most: int) -> list[int]:
    """Each in turn that is no rival of those before it."""
    chosen: list[int] = []
    for index in framed:
        if len(chosen) < most and view.rivals[index].isdisjoint(chosen):
            chosen.append(index)
    return chosen


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + ", ..." * (len(names) > 3)
