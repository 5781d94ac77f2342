"""A heliostat's screws, from any TOML file with capture.toml's [heliostat] table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import Count, Size, Table, TomlSource, Vector
from heliofringe.formats.capture.schema import FORMAT
from heliofringe.formats.heliostats.heliostat_keys import FacetTable, HeliostatTable, ScrewPitch, ScrewPlaces
from heliofringe.geometry.design_checks import check_screws
from heliofringe.geometry.heliostat import Heliostat, Screws
from heliofringe.studies.rear_view import lines_of

EXAMPLE = "`screws_m = [[-0.4, 0.4], [0.4, 0.4], [0.0, -0.4]]` and `screw_pitch_mm = 1.5`"
_SAME_SIZE = 0.02
_SAME_PLACE = 0.1  # of a facet's side


class _Held(Table):
    screws_m: ScrewPlaces | None = None
    screw_pitch_mm: ScrewPitch | None = None


class _Facet(_Held):
    centre_m: Vector | None = None


class _Heliostat(_Held):
    rows: Count | None = None
    columns: Count | None = None
    facet_size_m: Size | None = None
    facets: list[_Facet] | None = None


class _Document(Table):
    heliostat: _Heliostat


def read_screws(path: Path, measured: Heliostat) -> tuple[Screws | None, ...]:
    """Each facet's. Only screws need be given, so one file serves a whole type; a layout in it must be `measured`."""
    source = TomlSource.read(path)
    source.check_format(FORMAT, required=True)
    table = _used(_table_of(source, measured.id), HeliostatTable, _Heliostat)
    if isinstance(table.get("facets"), list):
        table["facets"] = [_used(facet, FacetTable, _Facet) for facet in table["facets"]]
    described = replace(source, data={"heliostat": table}).validated(_Document, FORMAT).heliostat
    _check_layout(source, described, measured)
    screws = []
    for index, facet in enumerate(described.facets or [_Facet()] * measured.facet_count):
        with source.at(_Document, "heliostat", *(("facets", index) if described.facets else ())):
            screws.append(_screws(facet, described, measured, index))
    if not any(screws):
        raise InputError(f"has no screws; add keys like {EXAMPLE}", file=path, place="[heliostat]")
    return tuple(screws)


def _table_of(source: TomlSource, heliostat_id: str) -> Mapping[str, Any]:
    """A capture of several heliostats has a table for each."""
    table, group = source.data.get("heliostat"), source.data.get("heliostats")
    if table is None and isinstance(group, list):
        table = next((each for each in group if isinstance(each, dict) and str(each.get("id")) == heliostat_id), None)
        if table is None:
            raise InputError(f"none has the id {heliostat_id!r}", file=source.path, place="[[heliostats]]")
    if not isinstance(table, dict):
        raise InputError(f"needs a [heliostat] table with keys like {EXAMPLE}", file=source.path)
    return table


def _used(table: Any, whole: type[Table], part: type[Table]) -> Any:
    """Without the keys that do not bear on screws. Unknown ones stay, to be refused by name."""
    passed_over = {*whole.model_fields, "centre_wgs84"} - part.model_fields.keys()
    return {key: value for key, value in table.items() if key not in passed_over} if isinstance(table, dict) else table


def _check_layout(source: TomlSource, described: _Heliostat, measured: Heliostat) -> None:
    def refuse(key: str, given: str, found: object) -> None:
        with source.at(_Document, "heliostat", key):
            raise InputError(f"{given}, and the measured heliostat has {found}")

    lines = lines_of(measured, np.eye(2))
    counts = ["no rows and columns"] * 2 if lines is None else lines.max(axis=0).tolist()
    for key, count in zip(("rows", "columns"), counts, strict=True):
        if getattr(described, key) not in (None, count):
            refuse(key, f"is {getattr(described, key)}", count)
    if described.facets is not None:
        if len(described.facets) != measured.facet_count:
            refuse("facets", f"lists {len(described.facets)}", measured.facet_count)
    elif (size := described.facet_size_m) is not None:
        unlike = ~np.isclose(size, measured.facet_sizes_m, rtol=_SAME_SIZE).all(axis=1)
        if unlike.any():
            refuse("facet_size_m", f"is {size}", measured.facet_sizes_m[unlike.argmax()].round(4).tolist())


def _screws(own: _Facet, shared: _Held, measured: Heliostat, index: int) -> Screws | None:
    centre, outline = measured.facet_centres_m[index], measured.outlines[index]
    if own.centre_m is not None and np.any(np.abs(own.centre_m - centre)[:2] > _SAME_PLACE * outline.size_m):
        raise InputError(f"`centre_m` is {own.centre_m}, and the measured facet {index + 1} is at {centre.tolist()}")
    places, pitch_mm = own.screws_m or shared.screws_m, own.screw_pitch_mm or shared.screw_pitch_mm
    if places is None:
        return None
    if pitch_mm is None:
        raise InputError("`screws_m` also needs `screw_pitch_mm`")
    screws = Screws(np.array(places), 1e-3 * pitch_mm)
    try:
        check_screws(screws, outline)
    except ValueError as error:
        raise InputError(f"for facet {index + 1}, {error}") from None
    return screws
