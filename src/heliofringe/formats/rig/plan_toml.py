"""The night plan, version 1: which heliostats to record, and whether in groups."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import folded, resolve, safe_name
from heliofringe.formats.basics.toml_tables import (
    Count,
    FileName,
    NotNegative,
    Pair,
    Positive,
    Table,
    TomlSource,
    Vector,
)
from heliofringe.formats.capture.capture_toml import check_layout
from heliofringe.formats.heliostats.heliostat_keys import HeliostatTable, Surroundings
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.sun import Site
from heliofringe.measurement.capture import CameraSetup, Capture

FORMAT = 1
MOST_POSES = 32
_MOST_HELIOSTATS = 50_000
_SLANT_RANGE = "slant-range"
_FOCAL_KEYS = ("focal_length_m", "facet_focal_length_m")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")

_Duration = Annotated[NotNegative, Field(le=3600)]


class GroupsTable(Table):
    facet_px: Annotated[Positive, Field(ge=8, le=2000)] = 48.0
    most_heliostats: Annotated[Count, Field(ge=1, le=200)] = 40
    frame_margin: Annotated[NotNegative, Field(le=0.4)] = 0.05


class TimingTable(Table):
    """What the night's length is reckoned with. A real night waits for its devices instead."""

    move_s: _Duration = 30.0
    camera_move_s: _Duration = 10.0
    frame_s: _Duration = 0.3
    check_s: _Duration = 3.0


class _EntryTable(HeliostatTable):
    centre_m: Vector
    looks_m: Annotated[list[Pair], Field(min_length=1, max_length=MOST_POSES)] | None = None


class _Settings(Table):
    format: Literal[1]
    coverage: Annotated[Positive, Field(le=1)] = 0.98
    margin_mrad: Annotated[NotNegative, Field(le=50)] = 3.0
    layout: FileName | None = None
    groups: GroupsTable | None = None
    timing: TimingTable = TimingTable()
    design: dict[str, Any] = Field(default={})  # merged into each heliostat before that is checked
    heliostats: Annotated[list[dict[str, Any]], Field(max_length=_MOST_HELIOSTATS)] = Field(default=[])

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.layout is None and not self.heliostats:
            raise ValueError("there are no heliostats; list [[heliostats]], or name the plant's `layout` file")
        return self


class _Listed(Table):
    heliostats: list[_EntryTable]


class _FromLayout(Table):
    design: _EntryTable


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    heliostat: Heliostat
    centre_m: Array
    looks_m: Array | None  # (pose, 2) chosen by hand: the target points that the mirror's middle shows the camera
    coverage: float  # share of the mirror that the poses must cover
    margin: float  # error in a normal that must not take a covered point off the target
    file: Path | None
    place: str

    @property
    def id(self) -> str:
        return self.heliostat.id


@dataclass(frozen=True, eq=False, kw_only=True)
class NightPlan:
    entries: list[Entry]
    groups: GroupsTable | None  # None: one at a time, as listed, and nothing moves meanwhile
    timing: TimingTable
    out_of_reach: list[Entry]  # of the layout: the target does not face them, or the camera cannot see it in them


def read_plan(path: Path, rig: Rig) -> NightPlan:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        cause = f'is a table, not a plan; write a plan with `format = 1`, `layout = "{path.name}"` and a [design]'
        raise InputError(cause, file=path)
    return plan_from(TomlSource.read(path), rig)


def plan_from(source: TomlSource, rig: Rig) -> NightPlan:
    source = source.placed(rig.frame)
    settings = source.validated(_Settings, FORMAT)
    entries: list[Entry] = []
    out_of_reach: list[Entry] = []
    folders: dict[str, int] = {}
    for number, (entry, listed) in enumerate(_entries(source, settings, rig), start=1):
        if (first := folders.setdefault(folded(safe_name(entry.id)), number)) != number:
            cause = f"{entry.id!r} would share a folder with heliostat {first}"
            raise InputError(cause, file=source.path, place=f"{entry.place}, id")
        refusal = _refusal(entry, rig)
        if refusal is not None and (listed or "focal_length_m" in refusal.place):
            raise refusal
        (entries if refusal is None else out_of_reach).append(entry)
    if not entries:
        cause = f"none of its heliostats can be recorded; for {out_of_reach[0].id}: {refusal and refusal.cause}"
        raise InputError(cause, file=source.path, place="layout")
    groups = settings.groups or (None if settings.layout is None else GroupsTable())
    return NightPlan(entries=entries, groups=groups, timing=settings.timing, out_of_reach=out_of_reach)


def _entries(source: TomlSource, settings: _Settings, rig: Rig) -> Iterator[tuple[Entry, bool]]:
    """Each with whether it is one of [[heliostats]]. Those come first, and may take their places from the layout."""
    folder, site = Path() if source.path is None else source.path.parent, rig.profile.tables.site
    around = Surroundings(folder, None if site is None else Site(**site.model_dump()), rig.target.centre_m)
    places = {} if settings.layout is None else _places(resolve(folder, settings.layout), rig)

    def completed(own: dict[str, Any]) -> dict[str, Any]:
        return _with_slant_range({**settings.design, **places.pop(str(own.get("id")), {}), **own}, rig)

    def entry(table: _EntryTable, place: str, document: type[Table], *location: int | str) -> Entry:
        with source.at(document, *location):
            heliostat = table.build(around)
        return Entry(
            heliostat=heliostat,
            centre_m=np.array(table.centre_m),
            looks_m=None if table.looks_m is None else np.array(table.looks_m),
            coverage=settings.coverage,
            margin=1e-3 * settings.margin_mrad,
            file=source.path,
            place=place,
        )

    listed = replace(source, data={"heliostats": list(map(completed, settings.heliostats))}).validated(_Listed, FORMAT)
    for index, table in enumerate(listed.heliostats):
        yield entry(table, f"[[heliostats]] {index + 1}", _Listed, "heliostats", index), True
    for name in list(places):
        table = replace(source, data={"design": completed({"id": name})}).validated(_FromLayout, FORMAT).design
        yield entry(table, f"[design] for {name}", _FromLayout, "design"), False


def _places(path: Path, rig: Rig) -> dict[str, dict[str, Any]]:
    target = rig.target
    layout = read_layout(
        path, frame=rig.frame, receiver_m=target.centre_m, receiver_normal=target.normal, with_files=False
    )
    if len(layout.ids) > _MOST_HELIOSTATS:
        raise InputError(f"has {len(layout.ids):,} heliostats, and a plan takes {_MOST_HELIOSTATS:,}", file=path)
    return {name: {"centre_m": centre} for name, centre in zip(layout.ids, layout.centres_m.tolist(), strict=True)}


def _with_slant_range(table: dict[str, Any], rig: Rig) -> dict[str, Any]:
    keys = [key for key in _FOCAL_KEYS if table.get(key) == _SLANT_RANGE]
    try:
        range_m = round(float(np.linalg.norm(table["centre_m"] - rig.target.centre_m)), 3)
    except (KeyError, TypeError, ValueError):
        range_m = 1.0  # validation will say what is wrong with `centre_m`
    return {**table, **dict.fromkeys(keys, range_m)}


def _refusal(entry: Entry, rig: Rig) -> InputError | None:
    """What `measure` would refuse in the morning."""
    camera, fringes = CameraSetup(np.array(rig.camera.position_m), None), rig.profile.tables.fringes.build()
    try:
        check_layout(
            Capture(
                site=None,
                target=rig.target,
                heliostat=entry.heliostat,
                centre=entry.centre_m,
                camera=camera,
                fringes=fringes,
                screen=rig.screen,
                poses=(),
            )
        )
    except InputError as error:
        if error.place.startswith("[heliostat]"):
            error.file, error.place = entry.file, error.place.replace("[heliostat]", f"{entry.place},")
        else:
            error.file, error.cause = rig.profile.path, f"{error.cause} ({entry.id})"
        return error
    return None
