"""A whole scene file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heliofringe.arrays import Array
from heliofringe.formats.basics.toml_tables import (
    Count,
    NotNegative,
    Number,
    Pair,
    Positive,
    Size,
    Table,
    TomlSource,
    together,
)
from heliofringe.formats.capture.schema import SiteTable
from heliofringe.formats.scene_toml.collectors import CollectorTable
from heliofringe.formats.scene_toml.elements import StageTable
from heliofringe.formats.scene_toml.idle import idle_key_warnings
from heliofringe.formats.scene_toml.light import OpticsTable, SunTable
from heliofringe.formats.scene_toml.surroundings import Built, ReceiverTable, Surroundings
from heliofringe.tracing.collectors import box
from heliofringe.tracing.scene import Scene, Stage, point_source

FORMAT = 1


class _Tower(Table):
    centre_m: Pair
    size_m: Size
    bottom_m: Number
    height_m: Positive


class _Map(Table):
    cell_m: Positive | None = None
    cells: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None


class _Sweep(Table):
    key: str
    values: Annotated[list[Number], Field(min_length=1, max_length=10_000)] | None = None
    start: Number | None = None
    stop: Number | None = None
    count: Annotated[Count, Field(ge=2, le=10_000)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if together(self, "start", "stop", "count") == (self.values is not None):
            raise ValueError("give `values`, or `start`, `stop` and `count`")
        return self

    def all_values(self) -> list[float]:
        return self.values or np.linspace(self.start or 0, self.stop or 0, self.count or 0).round(12).tolist()


class SeriesTable(Table):
    period: Literal["day", "year"]
    step_minutes: Annotated[Number, Field(ge=1, le=360)] = 60.0
    step_days: Annotated[Number, Field(ge=1, le=183)] = 30.0


class SceneDocument(Table):
    format: Literal[1]
    attenuation_per_km: Annotated[NotNegative, Field(le=1e4)] = 0.0
    site: SiteTable | None = None
    sun: SunTable = SunTable()
    collector: CollectorTable | None = None
    mirror: OpticsTable = OpticsTable()
    receiver: ReceiverTable | None = None
    tower: _Tower | None = None
    optics: dict[str, OpticsTable] = Field(default={})
    stages: list[StageTable] = Field(default=[])
    map: _Map = _Map()
    sweep: _Sweep | None = None
    series: SeriesTable | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.collector is None) == (not self.stages):
            raise ValueError("a scene needs either a [collector] or [[stages]]")
        if idle := self.model_fields_set & ({"mirror", "receiver"} if self.stages else {"optics"}):
            raise ValueError(f"[{min(idle)}] has no effect with {'[[stages]]' if self.stages else 'a [collector]'}")
        if self.series is not None and (self.site is None or (self.series.period == "day" and self.sun.day is None)):
            raise ValueError("a [series] needs a [site], and for one day also `day` in [sun]")
        if self.sun.position_m is not None and (self.series is not None or self.collector is not None):
            raise ValueError("a point source goes with [[stages]]; a [collector] and a [series] follow the sun")
        for number, stage in enumerate(self.stages, start=1):
            if not stage.elements and not (stage.trace_through and 1 < number < len(self.stages)):
                raise ValueError(
                    f"stage {number} has no elements; only one between others, with `trace_through`, may be empty"
                )
        return self


@dataclass(frozen=True, eq=False)
class TomlScene:
    source: TomlSource
    document: SceneDocument

    def build(self, sun_direction: Array | None = None) -> Scene:
        """With a `sun_direction`, the collector tracks that in place of the file's own."""
        document = self.document
        with self.source.at(SceneDocument, "sun"):
            sun = document.sun.build(document.site, sun_direction, "clear-sky" if document.series else 1000.0)
        if document.collector is None:
            built = Built(self._stages(), [])
        else:
            with self.source.at(SceneDocument, "collector"):
                built = document.collector.build(
                    Surroundings(
                        sun.direction, document.mirror.build(), document.receiver, self._folder, self.source.site_frame
                    )
                )
        shades = built.shades
        if tower := document.tower:
            low = np.append(np.array(tower.centre_m) - np.array(tower.size_m) / 2, tower.bottom_m)
            shades = shades + box(low, low + np.append(tower.size_m, tower.height_m))
        if document.sun.position_m is not None:
            sun = point_source(sun, np.array(document.sun.position_m), built.stages[0], document.sun.power_w)
        return Scene(
            sun,
            tuple(built.stages),
            tuple(shades),
            attenuation_per_m=document.attenuation_per_km / 1000,
            warnings=idle_key_warnings(document) + built.warnings,
        )

    @property
    def _folder(self) -> Path:
        return Path() if self.source.path is None else self.source.path.parent

    def _stages(self) -> list[Stage]:
        optics, stages = {name: table.build() for name, table in self.document.optics.items()}, []
        for number, stage in enumerate(self.document.stages):
            elements = []
            for index, element in enumerate(stage.elements):
                with self.source.at(SceneDocument, "stages", number, "elements", index):
                    elements.append(element.build(optics, self._folder))
            stages.append(Stage(tuple(elements), stage.virtual, stage.multi_hit, stage.trace_through, stage.name))
        return stages


def read_scene(source: TomlSource, changes: dict[str, float]) -> TomlScene:
    placed = source.changed(changes).placed()
    return TomlScene(placed, placed.validated(SceneDocument, FORMAT))
