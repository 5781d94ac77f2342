"""A field's layout: a table with a row for each heliostat."""

import unicodedata
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.surveys.frames import SiteFrame, warn_of_origin
from heliofringe.formats.surveys.in_tables import GRID_COLUMN, IN_DEGREES, IN_METRES, TablePositions
from heliofringe.formats.tabular.csv_reading import CsvTable, read_csv
from heliofringe.geometry.frames import upright_frame
from heliofringe.studies.field_layout import MOST_HELIOSTATS, Layout

PLACE_COLUMNS = IN_METRES
_AIM_ON_RECEIVER, _AIM_POINT = ("aim_u_m", "aim_v_m"), ("aim_east_m", "aim_north_m", "aim_up_m")
_SWITCHES = ("enabled", "in_layout")
_OPTIONAL = ("id", "group", "measurement", "borrow", GRID_COLUMN, *_AIM_ON_RECEIVER, *_AIM_POINT, *_SWITCHES)
_SOLARPILOT = ("posx", "locx")  # the first column of a position in its two exports
_SAME_FRAME = 0.25  # of the tower's height: a receiver this near the aim points was given in the file's own frame


def read_layout(
    path: Path,
    *,
    frame: SiteFrame | None = None,
    receiver_m: ArrayLike | None = None,
    receiver_normal: ArrayLike | None = None,
    with_files: bool = True,
) -> Layout:
    """In the site `frame`, in which the receiver is given. Only `with_files` are the measurements looked for."""
    return LayoutFile.read(path, with_files=with_files).placed(frame or SiteFrame(), receiver_m, receiver_normal)


@dataclass(frozen=True, eq=False)
class LayoutFile:
    """For a caller that learns the site from the measurements that the layout names."""

    positions: TablePositions
    unplaced: Layout  # whole, but for its centres and aim points

    @classmethod
    def read(cls, path: Path, *, epsg: int | None = None, with_files: bool = True) -> "LayoutFile":
        table = read_csv(path, (), _OPTIONAL, one_of=(IN_METRES, IN_DEGREES))
        if len(table) > MOST_HELIOSTATS:
            raise InputError(f"has {len(table):,} heliostats, and the limit is {MOST_HELIOSTATS:,}", file=path)
        ids, is_on = _ids(table), _switched_on(table)
        table = replace(
            table,
            cells={name: list(compress(cells, is_on)) for name, cells in table.cells.items()},
            lines=list(compress(table.lines, is_on)),
        )
        own, lent = (_files(table, name) if with_files else [None] * len(table) for name in ("measurement", "borrow"))
        unplaced = replace(
            Layout.at(np.zeros((len(table), 3))),
            ids=list(compress(ids, is_on)),
            groups=[unicodedata.normalize("NFC", name) for name in table.texts("group")],
            sources=[first or second for first, second in zip(own, lent, strict=True)],
            borrowed=np.array([first is None and second is not None for first, second in zip(own, lent, strict=True)]),
        )
        return cls(TablePositions.of(table, epsg), unplaced)

    def placed(self, frame: SiteFrame, receiver_m: ArrayLike | None, receiver_normal: ArrayLike | None) -> Layout:
        table, receiver = self.positions.table, None if receiver_m is None else np.asarray(receiver_m, dtype=float)
        is_solarpilot = not self.positions.is_surveyed and table.columns["east_m"].stem in _SOLARPILOT
        frame = SiteFrame() if is_solarpilot else frame
        centres, aims = self.positions.in_frame(frame), self._aim_points(frame)
        if is_solarpilot:
            shift = _from_tower_foot(table.path.name, aims, receiver)
            centres, aims = centres + shift, None if aims is None else aims + shift
        elif self.positions.is_surveyed and not frame.is_surveyed and receiver is not None:
            _warn_of_origin(table.path.name, frame, centres - receiver)
        aims_uv = np.column_stack([table.numbers(name, 0.0) for name in _AIM_ON_RECEIVER])
        if aims is not None and receiver is not None and receiver_normal is not None:
            aims_uv += (aims - receiver) @ upright_frame(np.asarray(receiver_normal, dtype=float))[:, :2]
        elif aims is not None:
            warn(f"The aim points in {table.path.name} were not used.")
        return replace(self.unplaced, centres_m=centres, aims_uv_m=aims_uv)

    def _aim_points(self, frame: SiteFrame) -> Array | None:
        table = self.positions.table
        given = [name for name in _AIM_POINT if name in table and not np.isnan(table.numbers(name, np.nan)).all()]
        if len(given) == 3 and not self.positions.is_geodetic and not any(name in table for name in _AIM_ON_RECEIVER):
            return self.positions.metres_in_frame(_AIM_POINT, frame)
        if given:
            warn(
                f"Columns of {table.path.name} that were not used: {', '.join(map(table.heading, given))}. "
                "An aim point has three coordinates in the heliostats' frame, or else aim_u_m and aim_v_m."
            )
        return None


def _from_tower_foot(name: str, aims: Array | None, receiver: Array | None) -> Array:
    """SolarPILOT's origin is the tower's foot, and only its aim points say where the receiver is."""
    if aims is None or receiver is None:
        warn(
            f"{name} looks like SolarPILOT's export, whose origin is the tower's foot, and its positions were taken as "
            "they are. Export the aim points too, or give the receiver's centre from that origin."
        )
        return np.zeros(3)
    middle = np.median(aims, axis=0)
    if np.linalg.norm(receiver - middle) <= _SAME_FRAME * abs(middle[2]):
        return np.zeros(3)
    east, north, up = np.round(middle, 3) + 0.0
    warn(
        f"{name} was read as SolarPILOT's export, whose origin is the tower's foot. The field was moved so that the "
        f"middle of its aim points, ({east:g}, {north:g}, {up:g}) m, is the receiver's centre."
    )
    return receiver - middle


def _warn_of_origin(name: str, frame: SiteFrame, from_receiver_m: Array) -> None:
    east, north, up = from_receiver_m.mean(axis=0)
    outcome = f"The field's middle is then {east:.1f} m east, {north:.1f} m north and {up:.1f} m up from the receiver. "
    assert frame.origin is not None
    warn_of_origin(name, frame.origin, "give the receiver's centre as surveyed", outcome)


def _ids(table: CsvTable) -> list[str]:
    ids = [name or str(row + 1) for row, name in enumerate(table.texts("id"))]
    first_rows: dict[str, int] = {}
    for row, name in enumerate(ids):
        if (first := first_rows.setdefault(name, row)) != row:
            raise table.error(row, "id", f"{name[:40]!r} is also the id in {table.line(first)}")
        if name.casefold().rstrip(":") in ("total", "totals", "sum"):
            raise table.error(row, "id", f"{name!r} looks like a row of sums, not a heliostat; delete it")
    return ids


def _switched_on(table: CsvTable) -> list[bool]:
    states = zip(*(table.texts(name) for name in _SWITCHES), strict=True)
    is_on = [not {each.casefold() for each in row} & {"0", "false", "no"} for row in states]
    if not any(is_on):
        raise InputError("has no heliostat that is enabled and in the layout", file=table.path)
    if off := is_on.count(False):
        warn(f"Heliostats that {table.path.name} marks as not enabled, or not in the layout, were left out: {off:,}.")
    return is_on


def _files(table: CsvTable, column: str) -> list[Path | None]:
    names = table.texts(column)

    @cache
    def file(name: str) -> Path:
        with blame(table.path, f"column {column}"):
            path = resolve(table.path.parent, name)
        if not path.is_file():
            raise table.error(names.index(name), column, f"there is no file {path}")
        return path.absolute()

    return [file(name) if name else None for name in names]
