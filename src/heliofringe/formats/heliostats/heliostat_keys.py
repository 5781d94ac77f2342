"""The keys of [heliostat]: its facets as a grid, a list or a file; its canting, mount and screws."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.times import parse_time
from heliofringe.formats.basics.toml_tables import (
    Count,
    Direction,
    FileName,
    NotNegative,
    Number,
    Pair,
    Positive,
    Size,
    Table,
    Vector,
)
from heliofringe.formats.heliostats.facets_csv import read_facets
from heliofringe.formats.heliostats.limits_keys import LimitsTable
from heliofringe.formats.surveys.site_axes import Axes, signs
from heliofringe.geometry import design_checks
from heliofringe.geometry.frames import unit
from heliofringe.geometry.heliostat import Facet, Grid, Heliostat, OffAxis, Screws, even_centres, off_axis_normals
from heliofringe.geometry.mount import Mount, MountKind
from heliofringe.geometry.outline import Outline, circle, polygon, rectangle
from heliofringe.geometry.sun import Site, sun_direction

MOST_FACETS = 1024
_GRID_KEYS = ("rows", "columns", "gap_m", "column_x_m", "row_y_m")


def _simple(corners: list[list[float]]) -> list[list[float]]:
    design_checks.check_outline(polygon(corners))
    return corners


def _facet_size(size: list[float]) -> list[float]:
    design_checks.check_outline(rectangle(size))
    return size


def _facing_front(normal: list[float]) -> list[float]:
    design_checks.check_normal(np.array(normal))
    return normal


Polygon = Annotated[list[Pair], Field(min_length=3, max_length=1024), AfterValidator(_simple)]
FacetSize = Annotated[Size, AfterValidator(_facet_size)]
Diameter = Annotated[Number, Field(ge=0.01, le=30)]
ScrewPlaces = Annotated[list[Pair], Field(min_length=3, max_length=64)]
ScrewPitch = Annotated[Number, Field(ge=0.1, le=10)]
Time = Annotated[datetime, PlainValidator(lambda value: parse_time(value))]


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What a heliostat's keys may refer to."""

    folder: Path = Path()  # of the file that holds them
    site: Site | None = None
    target_m: Array | None = None  # site frame
    axes: Axes = "east-north-up"


class FacetTable(Table):
    centre_m: Vector
    normal: Annotated[Direction, AfterValidator(_facing_front)] | None = None
    outline_m: Polygon | None = None
    size_m: FacetSize | None = None
    diameter_m: Diameter | None = None
    focal_length_m: Positive | None = None
    screws_m: ScrewPlaces | None = None
    screw_pitch_mm: ScrewPitch | None = None

    @model_validator(mode="after")
    def _one_outline(self) -> Self:
        _at_most_one(self, "outline_m", "size_m", "diameter_m")
        return self


class OffAxisTable(Table):
    time: Time
    aim_m: Vector | None = None


class HeliostatTable(Table):
    id: Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$", coerce_numbers_to_str=True)]
    centre_m: Vector | None = None
    distance_m: Positive | None = None
    distance_point_m: Pair = Field(default=[0.0, 0.0])
    rows: Annotated[Count, Field(ge=1)] | None = None
    columns: Annotated[Count, Field(ge=1)] | None = None
    gap_m: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] | None = None
    column_x_m: list[Number] | None = None
    row_y_m: list[Number] | None = None
    facets: Annotated[list[FacetTable], Field(min_length=1, max_length=MOST_FACETS)] | None = None
    facets_file: FileName | None = None
    facet_size_m: FacetSize | None = None
    facet_diameter_m: Diameter | None = None
    facet_outline_m: Polygon | None = None
    focal_length_m: Positive | None = None
    off_axis: OffAxisTable | None = None
    facet_focal_length_m: Positive | None = None
    mount: MountKind = "azimuth-elevation"
    axis_azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] = 90.0
    pivot_offset_m: Annotated[Number, Field(ge=-3, le=3)] = 0.0
    screws_m: ScrewPlaces | None = None
    screw_pitch_mm: ScrewPitch | None = None
    limits: LimitsTable | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.centre_m is None) == (self.distance_m is None):
            described = self.rows or self.facets or self.facets_file
            also = "" if described else ", and `rows`, `columns`, `facet_size_m` and `gap_m`, or a list of `facets`"
            raise ValueError(f"give `centre_m` (or, on a calibrated bench, `distance_m` in its place){also}")
        _at_most_one(self, "facet_size_m", "facet_diameter_m", "facet_outline_m")
        _at_most_one(self, "focal_length_m", "off_axis")
        for key in _GRID_KEYS:
            _at_most_one(self, key, "facets", "facets_file")
        if "axis_azimuth_deg" in self.model_fields_set and self.mount != "tilt-roll":
            raise ValueError('`axis_azimuth_deg` goes with mount = "tilt-roll"')
        if self.centre_m is None and (self.pivot_offset_m or self.off_axis):
            key = "pivot_offset_m" if self.pivot_offset_m else "off_axis"
            raise ValueError(f"`{key}` is measured from `centre_m`, which is not given")
        if self.facets_file is None:
            self._design(self._listed())
        return self

    def build(self, around: Surroundings | None = None) -> Heliostat:
        """An error's place is a key of this table; the caller puts the table's name before it."""
        around = around or Surroundings()
        if self.facets_file is None:
            heliostat = self._design(self._listed())
        else:
            path = resolve(around.folder, self.facets_file)
            with _as_bad_input(path):
                heliostat = self._design(_from_file(path))
        return heliostat if self.off_axis is None else self._canted_off_axis(heliostat, self.off_axis, around)

    @property
    def _outline(self) -> Outline | None:
        return _outline(self.facet_outline_m, self.facet_size_m, self.facet_diameter_m)

    def _listed(self) -> list[FacetTable]:
        if self.facets is not None:
            return self.facets
        grid = self._grid()
        return [FacetTable.model_construct(centre_m=[x, y, 0.0]) for y in grid.row_y_m for x in grid.column_x_m]

    def _grid(self) -> Grid:
        if self.rows is None or self.columns is None:
            missing = "rows" if self.rows is None else "columns"
            raise ValueError(f"`{missing}` is required but missing, unless `facets` or `facets_file` lists the facets")
        if (outline := self._outline) is None:
            raise ValueError("`facet_size_m` is required but missing")
        if self.rows * self.columns > MOST_FACETS:
            raise ValueError(f"rows × columns is {self.rows * self.columns}, and the limit is {MOST_FACETS} facets")
        if self.gap_m is not None and max(self.gap_m) > 2 * max(outline.size_m):
            raise ValueError(f"gap_m = {self.gap_m} is far wider than the facets; is it in metres?")
        size, gap = outline.size_m, self.gap_m or [0.0, 0.0]
        lines = []
        for axis, (key, count, sign) in enumerate([("column_x_m", self.columns, 1), ("row_y_m", self.rows, -1)]):
            centres = getattr(self, key)
            if centres is None and self.gap_m is None and count > 1:
                raise ValueError("`gap_m` is required but missing")
            if centres is not None and (len(centres) != count or np.any(sign * np.diff(centres) < size[axis] - 1e-9)):
                raise ValueError(f"`{key}` needs {count} facet centres from the top left, at least a facet apart")
            if centres is not None and abs(centres[0] + centres[-1]) > 0.02 * size[axis]:
                raise ValueError(f"`{key}` must be centred on zero")
            lines.append(even_centres(count, size[axis] + gap[axis])[::sign] if centres is None else np.array(centres))
        return Grid(lines[0], lines[1], size)

    def _design(self, tables: list[FacetTable]) -> Heliostat:
        shared, facets = self._outline, []
        for number, table in enumerate(tables, start=1):
            try:
                facets.append(self._facet(table, shared))
            except ValueError as error:
                raise ValueError(f"facet {number}: {error}" if self.rows is None else str(error)) from None
        heliostat = Heliostat(
            self.id,
            tuple(facets),
            focal_length_m=self.focal_length_m,
            mount=Mount(self.mount, self.axis_azimuth_deg, self.pivot_offset_m),
            limits={} if self.limits is None else self.limits.model_dump(mode="json", exclude_unset=True),
        )
        if self.rows is None:
            design_checks.check_arrangement(heliostat)
        return heliostat

    def _facet(self, table: FacetTable, shared: Outline | None) -> Facet:
        outline = _outline(table.outline_m, table.size_m, table.diameter_m) or shared
        if outline is None:
            raise ValueError("has no outline; give its `outline_m`, or `facet_size_m` for all facets")
        places, pitch_mm = table.screws_m or self.screws_m, table.screw_pitch_mm or self.screw_pitch_mm
        if places is not None and pitch_mm is None:
            raise ValueError("`screws_m` also needs `screw_pitch_mm`")
        if places is None and pitch_mm is not None:
            raise ValueError("`screw_pitch_mm` also needs `screws_m`")
        screws = None if pitch_mm is None else Screws(np.array(places), 1e-3 * pitch_mm)
        if screws is not None:
            design_checks.check_screws(screws, outline)
        return Facet(
            np.array(table.centre_m),
            outline,
            normal=None if table.normal is None else unit(table.normal),
            focal_length_m=table.focal_length_m or self.facet_focal_length_m,
            screws=screws,
        )

    def _canted_off_axis(self, heliostat: Heliostat, rule: OffAxisTable, around: Surroundings) -> Heliostat:
        aim = around.target_m if rule.aim_m is None else signs(around.axes) * rule.aim_m
        centre = signs(around.axes) * self.centre_m
        with blame(place="off_axis"):
            if around.site is None or aim is None:
                raise InputError("needs a [site] to place the sun, and a [target] or `aim_m`")
            if not np.linalg.norm(heliostat.size_m) < np.linalg.norm(aim - centre) < 10_000:
                raise InputError(f"the aim point is {np.linalg.norm(aim - centre):.4g} m from the heliostat")
            normals = off_axis_normals(heliostat, centre, sun_direction(around.site, rule.time), aim)
        facets = tuple(
            replace(facet, normal=normal) if facet.normal is None else facet
            for facet, normal in zip(heliostat.facets, normals, strict=True)
        )
        return replace(heliostat, facets=facets, off_axis=OffAxis(rule.time, aim))


def _at_most_one(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise ValueError(f"give `{given[0]}` or `{given[1]}`, not both")


def _outline(corners: list[list[float]] | None, size: list[float] | None, diameter: float | None) -> Outline | None:
    if corners is not None:
        return polygon(corners)
    if size is not None:
        return rectangle(size)
    return None if diameter is None else circle(diameter)


def _from_file(path: Path) -> list[FacetTable]:
    centres, normals = read_facets(path)
    if len(centres) > MOST_FACETS:
        raise ValueError(f"lists {len(centres)} facets, and the limit is {MOST_FACETS}")
    tables: list[dict[str, Any]] = [{"centre_m": centre} for centre in centres.tolist()]
    for number, normal in enumerate([] if normals is None else normals, start=1):
        if not normal.any() or normal[2] <= 0:
            raise ValueError(f"facet {number}: its normal must face the front, close to (0, 0, 1)")
        design_checks.check_normal(normal)
        tables[number - 1]["normal"] = normal.tolist()
    return [FacetTable.model_construct(**table) for table in tables]


@contextmanager
def _as_bad_input(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), file=path) from None
