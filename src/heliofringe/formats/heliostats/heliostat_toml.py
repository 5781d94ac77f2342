"""A heliostat and its tower, without a recording: the [site], [target] and [heliostat] tables of capture.toml."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import Table, TargetTable, TomlSource
from heliofringe.formats.capture.schema import FORMAT, CaptureDocument, SiteTable
from heliofringe.formats.heliostats.heliostat_keys import HeliostatTable, Surroundings
from heliofringe.formats.surveys.site_axes import Axes, signs, site_target
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target


@dataclass(frozen=True, eq=False)
class Setting:
    """What a measurement holds besides the glass."""

    site: Site | None
    target: Target
    heliostat: Heliostat
    centre_m: Array
    targets: dict[str, Target]
    simulated: bool = False


class _Document(Table):
    format: Literal[1]
    simulated: StrictBool = False
    axes: Axes = "east-north-up"
    site: SiteTable | None = None
    target: TargetTable
    targets: Annotated[dict[str, TargetTable], Field(max_length=256)] = Field(default={})
    heliostat: HeliostatTable


def read_setting(path: Path) -> Setting:
    """The tables of a capture.toml that describe its recording are passed over."""
    source = TomlSource.read(path)
    recording = CaptureDocument.model_fields.keys() - _Document.model_fields.keys()
    data = {key: value for key, value in source.data.items() if key not in recording}
    document = replace(source, data=data).validated(_Document, FORMAT)
    site, axes = None if document.site is None else Site(**document.site.model_dump()), document.axes
    if document.heliostat.centre_m is None:
        raise InputError("needs `centre_m`", file=path, place="[heliostat]")
    targets = {name: site_target(table.build(), axes) for name, table in document.targets.items()}
    target, centre = site_target(document.target.build(), axes), signs(axes) * document.heliostat.centre_m
    with source.at(_Document, "heliostat"):
        heliostat = document.heliostat.build(Surroundings(path.parent, site, target.centre_m, axes))
    return Setting(
        site=site, target=target, heliostat=heliostat, centre_m=centre, targets=targets, simulated=document.simulated
    )
