"""The night plan, version 1: which heliostats to record, in which order."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.capture_toml import check_layout
from heliofringe.formats.files import folded, safe_name
from heliofringe.formats.heliostat_keys import HeliostatTable
from heliofringe.formats.rig_toml import Rig
from heliofringe.formats.toml_tables import NotNegative, Pair, Positive, Table, TomlSource, Vector
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.capture import CameraSetup, Capture

FORMAT = 1
MOST_POSES = 32
_MOST_HELIOSTATS = 10_000


class _EntryTable(HeliostatTable):
    centre_m: Vector
    looks_m: Annotated[list[Pair], Field(min_length=1, max_length=MOST_POSES)] | None = None


class _Document(Table):
    format: Literal[1]
    coverage: Annotated[Positive, Field(le=1)] = 0.98
    margin_mrad: Annotated[NotNegative, Field(le=50)] = 3.0
    design: dict[str, Any] = Field(default={})  # merged into each heliostat before that is checked
    heliostats: Annotated[list[_EntryTable], Field(min_length=1, max_length=_MOST_HELIOSTATS)]


@dataclass(frozen=True, eq=False)
class Entry:
    heliostat: Heliostat
    centre_m: Array
    looks_m: Array | None  # (pose, 2) chosen by hand: the target points that the mirror's middle shows the camera
    coverage: float  # share of the mirror that the poses must cover
    margin: float  # error in a normal that must not take a covered point off the target
    table: dict[str, Any]  # [heliostat] of its capture.toml
    file: Path | None
    place: str


def read_plan(path: Path, rig: Rig) -> list[Entry]:
    return plan_from(TomlSource.read(path), rig)


def plan_from(source: TomlSource, rig: Rig) -> list[Entry]:
    design, listed = source.data.get("design", {}), source.data.get("heliostats")
    if isinstance(design, dict) and isinstance(listed, list):
        merged = [{**design, **table} if isinstance(table, dict) else table for table in listed]
        source = replace(source, data={**source.data, "heliostats": merged})
    document = source.validated(_Document, FORMAT)
    entries = []
    folders: dict[str, int] = {}
    for number, table in enumerate(document.heliostats, start=1):
        entry = Entry(
            table.build(),
            np.array(table.centre_m),
            None if table.looks_m is None else np.array(table.looks_m),
            document.coverage,
            1e-3 * document.margin_mrad,
            {key: value for key, value in source.data["heliostats"][number - 1].items() if key != "looks_m"},
            source.path,
            f"[[heliostats]] {number}",
        )
        first = folders.setdefault(folded(safe_name(table.id)), number)
        if first != number:
            cause = f"{table.id!r} would share a folder with heliostat {first}"
            raise InputError(cause, file=source.path, place=f"{entry.place}, id")
        _check(entry, rig)
        entries.append(entry)
    return entries


def _check(entry: Entry, rig: Rig) -> None:
    """What `measure` would refuse in the morning."""
    camera, fringes = CameraSetup(np.array(rig.camera.position_m), None), rig.profile.tables.fringes.build()
    try:
        check_layout(Capture(None, rig.target, entry.heliostat, entry.centre_m, camera, fringes, rig.screen, ()))
    except InputError as error:
        if error.place.startswith("[heliostat]"):
            error.file, error.place = entry.file, error.place.replace("[heliostat]", f"{entry.place},")
        else:
            error.file, error.cause = rig.profile.path, f"{error.cause} ({entry.heliostat.id})"
        raise
