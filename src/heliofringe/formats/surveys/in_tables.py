"""Positions in a table's columns: local, in a map grid, or as latitude, longitude and height."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.surveys.frames import MisplacedError, SiteFrame, frame_at, is_map_sized, warn_of_unstated_grid
from heliofringe.formats.tabular.csv_reading import CsvTable
from heliofringe.geometry.geodesy import MapGrid, is_in_degrees

IN_METRES, IN_DEGREES = ("east_m", "north_m", "up_m"), ("latitude_deg", "longitude_deg", "up_m")
GRID_COLUMN = "epsg"
_CODE = re.compile(r"\bEPSG\W{0,3}(\d{4,6})\b", re.IGNORECASE)
_COARSE_DEG = 1e-5  # a metre on the ground


@dataclass(frozen=True, eq=False)
class TablePositions:
    """Of a table that was read with `one_of=(IN_METRES, IN_DEGREES)`, and with GRID_COLUMN as optional."""

    table: CsvTable
    grid: MapGrid | None  # as the user or the table states it

    @classmethod
    def of(cls, table: CsvTable, epsg: int | None = None) -> "TablePositions":
        if IN_DEGREES[0] in table:
            with blame(place="epsg"):  # it may still serve the receiver, or the result
                return cls(table, None if epsg is None or is_in_degrees(epsg) else MapGrid(epsg))
        stated = _stated_code(table)
        if None not in (stated, epsg) and stated != epsg:
            raise InputError(f"states EPSG:{stated}, and --epsg is {epsg}", file=table.path)
        with blame(None if stated is None else table.path, "epsg"):
            return cls(table, None if (code := stated or epsg) is None else MapGrid(code))

    @property
    def is_geodetic(self) -> bool:
        return IN_DEGREES[0] in self.table

    @property
    def is_surveyed(self) -> bool:
        return self.is_geodetic or self.grid is not None

    def own_frame(self) -> SiteFrame:
        """With its origin among the points."""
        if not self.is_surveyed:
            return SiteFrame()
        with self._naming_rows():
            middle = np.median(self._values(self._names, self.grid), axis=0)
            return frame_at(middle, self.grid, is_geodetic=self.is_geodetic)

    def in_frame(self, frame: SiteFrame) -> Array:
        """(row, 3). The frame's grid applies where the table states none."""
        if not self.is_geodetic:
            points = self.metres_in_frame(IN_METRES, frame)
            if not (self.grid or frame.grid) and is_map_sized(points):
                how = "State the grid with --epsg where the command has it, or as `# EPSG:code` above the header."
                warn_of_unstated_grid(self.table.path.name, np.median(points, axis=0), frame.origin, how)
            return points
        values = self._values(IN_DEGREES, None)
        steps = values[:, :2] / _COARSE_DEG
        if len(values) > 2 and np.abs(steps - np.round(steps)).max() < 1e-4:
            warn(f"The degrees in {self.table.path.name} have five decimals or fewer, which is a metre on the ground.")
        with self._naming_rows():
            return frame.from_wgs84(values)

    def metres_in_frame(self, names: Sequence[str], frame: SiteFrame) -> Array:
        frame = replace(frame, grid=self.grid or frame.grid)
        with self._naming_rows(names[0]):
            return frame.from_grid(self._values(names, frame.grid))

    @property
    def _names(self) -> Sequence[str]:
        return IN_DEGREES if self.is_geodetic else IN_METRES

    def _values(self, names: Sequence[str], grid: MapGrid | None) -> Array:
        """Columns that state no unit are in the grid's."""
        values = np.column_stack([self.table.numbers(name) for name in names])
        bare = [name for name in names if not self.table.columns[name].has_unit]
        if grid is None or grid.unit_m == 1 or self.is_geodetic or not bare:
            return values
        headings = ", ".join(self.table.heading(name) for name in bare)
        warn(f"In {self.table.path.name}, {headings} were read in the unit of {grid}: the {grid.unit_name}.")
        return values * [grid.unit_m if name in bare else 1.0 for name in names]

    @contextmanager
    def _naming_rows(self, column: str | None = None) -> Iterator[None]:
        try:
            yield
        except MisplacedError as error:
            raise self.table.error(error.row, column or self._names[0], error.cause) from None


def _stated_code(table: CsvTable) -> int | None:
    """In a column, or anywhere above the header."""
    codes = set(_CODE.findall(table.preamble))
    for row, text in enumerate(table.texts(GRID_COLUMN)):
        if text and not (found := re.fullmatch(r"(?:EPSG\W{0,3})?(\d{4,6})(?:[.,]0*)?", text, re.IGNORECASE)):
            raise table.error(row, GRID_COLUMN, f"{text[:40]!r} is no EPSG code")
        codes |= {found[1]} if text and found else set()
    if len(codes) > 1:
        raise InputError(f"states several grids, EPSG {' and '.join(sorted(codes)[:3])}; keep one", file=table.path)
    return int(codes.pop()) if codes else None
