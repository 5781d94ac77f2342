"""A heliostat and its tower, without a recording: the [site], [target] and [heliostat] tables of capture.toml."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.capture_schema import FORMAT, CaptureDocument, SiteTable
from heliofringe.formats.heliostat_keys import HeliostatTable, Surroundings
from heliofringe.formats.json_values import JsonValue
from heliofringe.formats.paint_import.tower import position
from heliofringe.formats.site_axes import Axes, signs, site_target
from heliofringe.formats.toml_tables import Table, TargetTable, TomlSource
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target

_GEODETIC = "centre_wgs84"


@dataclass(frozen=True, eq=False)
class Setting:
    """What a measurement holds besides the glass."""

    site: Site | None
    target: Target
    heliostat: Heliostat
    centre_m: Array
    targets: dict[str, Target]
    simulated: bool = False


class _Placed(Table):
    axes: Axes = "east-north-up"
    site: SiteTable | None = None


class _Document(_Placed):
    format: Literal[1]
    simulated: StrictBool = False
    target: TargetTable
    targets: Annotated[dict[str, TargetTable], Field(max_length=256)] = Field(default={})
    heliostat: HeliostatTable


def read_setting(path: Path) -> Setting:
    """The tables of a capture.toml that describe its recording are passed over."""
    source = TomlSource.read(path)
    recording = CaptureDocument.model_fields.keys() - _Document.model_fields.keys()
    data = {key: value for key, value in source.data.items() if key not in recording}
    placed = replace(source, data={key: data[key] for key in _Placed.model_fields if key in data}).validated(
        _Placed, FORMAT
    )
    table, axes = placed.site, placed.axes
    site = None if table is None else Site(table.latitude_deg, table.longitude_deg, table.altitude_m)

    def in_metres(table: Any, name: str) -> Any:
        if not isinstance(table, dict) or _GEODETIC not in table:
            return table
        given = JsonValue(table[_GEODETIC], path, f"[{name}] {_GEODETIC}")
        if site is None or "centre_m" in table:
            raise given.error("needs a [site] as the origin, and stands in place of `centre_m`")
        rest = {key: value for key, value in table.items() if key != _GEODETIC}
        return {**rest, "centre_m": (signs(axes) * position(given, site)).tolist()}

    data = {name: in_metres(table, name) for name, table in data.items()}
    if isinstance(data.get("targets"), dict):
        data["targets"] = {name: in_metres(table, f"targets.{name}") for name, table in data["targets"].items()}
    document = replace(source, data=data).validated(_Document, FORMAT)
    if document.heliostat.centre_m is None:
        raise InputError("needs `centre_m`", file=path, place="[heliostat]")
    targets = {name: site_target(table.build(), axes) for name, table in document.targets.items()}
    target, centre = site_target(document.target.build(), axes), signs(axes) * document.heliostat.centre_m
    with source.at(_Document, "heliostat"):
        heliostat = document.heliostat.build(Surroundings(path.parent, site, target.centre_m, axes))
    return Setting(site, target, heliostat, centre, targets, document.simulated)
