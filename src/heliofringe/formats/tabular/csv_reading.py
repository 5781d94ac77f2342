"""The one way in for tables: CSV files however a spreadsheet saved them, and workbooks."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path
from typing import TypeAlias

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_bytes, text_of
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.tabular import workbooks
from heliofringe.formats.tabular.columns import Column, is_unit, plain_name
from heliofringe.formats.tabular.csv_writing import unguarded
from heliofringe.formats.tabular.headers import LINES_ABOVE_HEADER, Header, Wanted
from heliofringe.listing import first_few

Rows: TypeAlias = Iterator[tuple[int, list[str]]]  # each with its line

MOST_BYTES = 2**29
_SEPARATORS = (";", "\t", ",")
_NOT_A_NUMBER = frozenset(["nan", "-nan", "+nan", "-nan(ind)", "#n/a"])
_NO_NUMBER = _NOT_A_NUMBER | {"", "na", "n/a", "null"}  # the others may be names
_OUR_TABLES = {"canting_error_mrad", "recoverable_w"}  # facets.csv and heliostats.csv, whose rest nobody misses
_SEXAGESIMAL = re.compile(
    r"([-+]?)(\d{1,3}(?:\.\d+)?) ?[°º]? ?(?:(?<=[°º ])(\d\d?(?:\.\d+)?) ?['′’]? ?"
    r"(?:(?<=['′’ ])(\d\d?(?:\.\d+)?) ?(?:[\"″”]|'')? ?)?)?([NSEW]?)"
)


@dataclass(frozen=True, eq=False)
class CsvTable:
    path: Path
    columns: dict[str, Column]  # those asked for that the file has
    preamble: str  # the text above the header
    sheet: str | None  # of a workbook
    cells: dict[str, list[str]] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)  # of each row in the file

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def heading(self, name: str) -> str:
        """What the file calls the column, unless that is our name."""
        own = self.columns[name].heading if name in self else name
        return name if plain_name(own) == name else own

    def line(self, row: int) -> str:
        return f"{'line' if self.sheet is None else 'row'} {self.lines[row]}"

    def error(self, row: int, name: str, cause: str) -> InputError:
        place = f"{_place(self.sheet, self.lines[row])}, column {self.heading(name)}"
        return InputError(cause, file=self.path, place=place)

    def texts(self, name: str) -> list[str]:
        """Empty for an optional column that is absent."""
        cells = self.cells.get(name) or [""] * len(self)
        return ["" if cell.lower() in _NOT_A_NUMBER else unguarded(cell) for cell in cells]

    def numbers(self, name: str, default: float | None = None) -> Array:
        """Finite, in the unit of `name`. An empty cell or an absent column gives `default`, or else an error."""
        cells, scale = self.cells.get(name) or [""] * len(self), self.columns[name].scale if name in self else 1.0
        pointed = next((row for row, cell in enumerate(cells) if "." in cell), None)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if cell.lower() in _NO_NUMBER:
                if default is None:
                    why = f"{cell!r} is not a plain number, so the cell is empty" if cell else "is empty"
                    raise self.error(row, name, f"{why}, and a number is needed")
                values[row] = default
                continue
            text = cell.replace(",", ".").replace("−", "-").replace("_", "x")
            try:
                value = scale * float(text)
            except ValueError:
                value = _degrees(text) if name.endswith("_deg") else np.nan
            if not abs(value) < 1e100:
                raise self.error(row, name, f"{cell[:40]!r} is not a plain number, without unit or thousands separator")
            if pointed is not None and "," in cell:
                cause = f"{cell!r} has a comma, but {self.line(pointed)} has a point; use one decimal mark alone"
                raise self.error(row, name, cause)
            values[row] = value
        return values


def _degrees(text: str) -> float:
    """Of 37°33'36.0"N, or of 5.33 W."""
    if not (found := _SEXAGESIMAL.fullmatch(text)):
        return np.nan
    degrees, minutes, seconds = (float(part or 0) for part in found.group(2, 3, 4))
    if max(minutes, seconds) >= 60 or (found[1] and found[5]):
        return np.nan
    return (-1 if found[1] == "-" or found[5] in ("S", "W") else 1) * (degrees + minutes / 60 + seconds / 3600)


def _place(sheet: str | None, line: int) -> str:
    return f"line {line}" if sheet is None else f"sheet {sheet}, row {line}"


@dataclass(frozen=True, eq=False)
class _Found:
    header: Header
    rows: Rows  # below the header
    preamble: str
    sheet: str | None = None


def read_csv(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), *, one_of: Sequence[Sequence[str]] = ()
) -> CsvTable:
    """The named columns of a CSV file or a workbook, in any order, under their usual names and in any usual unit.

    Of the sets of columns in `one_of`, the first that the table has is read. A warning names the columns left over.
    """
    data, wanted = read_bytes(path, most_bytes=MOST_BYTES), Wanted(required, optional, one_of)
    found = (
        _in_workbook(data, path, wanted) if workbooks.is_workbook(data) else _in_text(text_of(data, path), path, wanted)
    )
    header, rows = _with_units(found.header, found.rows, wanted)
    with blame(path, _place(found.sheet, header.line)):
        header.check(optional)
    table = CsvTable(path, header.columns, found.preamble, found.sheet, {name: [] for name in header.columns})
    nameless = {index for index in header.unused if not header.headings[index].strip()}
    filled: set[int] = set()
    for line, cells in rows:
        if all(cell.strip().lower() in _NO_NUMBER for cell in cells) or cells[0].startswith("# "):
            continue
        table.lines.append(line)
        filled.update(index for index in nameless if index < len(cells) and cells[index].strip())
        for name, column in header.columns.items():
            table.cells[name].append(cells[column.index].strip() if column.index < len(cells) else "")
    if not len(table):
        raise InputError("there are no rows below the header", file=path, place=_place(found.sheet, header.line))
    _warn_of_columns(path, header, nameless - filled)
    return table


def _with_units(header: Header, rows: Rows, wanted: Wanted) -> tuple[Header, Rows]:
    """A row of units below the header, such as SolarPILOT writes, joins the headings."""
    first = [] if header.missing else list(islice(rows, 1))
    units = [cell.strip() for _, cells in first for cell in cells]
    if not any(units) or not all(is_unit(cell) for cell in units if cell):
        return header, chain(first, rows)
    pairs = zip(header.headings, chain(units, repeat("")), strict=False)
    headings = [f"{heading} {unit}" if plain_name(unit) and heading else heading for heading, unit in pairs]
    return Header.of(header.line, headings, wanted), rows


def _warn_of_columns(path: Path, header: Header, blank: set[int]) -> None:
    unused = [
        header.headings[index].strip()[:40] or f"column {index + 1}" for index in header.unused if index not in blank
    ]
    if unused and not _OUR_TABLES & set(unused):
        warn(f"Columns of {path.name} that were not used: {first_few(unused, 40)}.")
    east, north = header.columns.get("east_m"), header.columns.get("north_m")
    if east and north and east.stem == "x":  # many national grids have x point north
        warn(f"In {path.name}, {east.heading} was taken as east and {north.heading} as north.")


def _in_text(text: str, path: Path, wanted: Wanted) -> _Found:
    """The first line that names the required columns with any separator; failing that, the one that comes closest."""
    lines = list(islice(io.StringIO(text[: 2**20]), LINES_ABOVE_HEADER)) or [""]
    best: tuple[Header, str] | None = None
    for number, line in enumerate(lines, start=1):
        splits = {separator: _split(line, separator) for separator in _SEPARATORS}
        for separator in sorted(splits, key=lambda separator: -len(splits[separator])):
            header = Header.of(number, splits[separator], wanted)
            if best is None or len(header.missing) < len(best[0].missing):
                best = header, separator
        if best is not None and not best[0].missing:
            break
    assert best is not None
    return _Found(best[0], _text_rows(text, path, *best), "".join(lines[: best[0].line - 1]))


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])


def _text_rows(text: str, path: Path, header: Header, separator: str) -> Rows:
    lines, width = islice(io.StringIO(text), header.line, None), len(header.headings)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if len(cells) > width and "".join(cells[width:]).strip() and not cells[0].startswith("# "):
                hint = "; decimal commas need semicolons or tabs between the cells" if separator == "," else ""
                raise csv.Error(f"has {len(cells)} cells, but the header has {width}{hint}")
            yield header.line + reader.line_num, cells
    except csv.Error as error:
        raise InputError(str(error), file=path, place=f"line {header.line + reader.line_num}") from None


def _in_workbook(data: bytes, path: Path, wanted: Wanted) -> _Found:
    """The first sheet that has the required columns."""
    sheets = [_in_sheet(name, rows, wanted) for name, rows in workbooks.read_sheets(data, path) if rows]
    if not sheets:
        raise InputError("has no visible sheet with anything in it", file=path)
    best = min(sheets, key=lambda found: len(found.header.missing))
    if others := [str(found.sheet) for found in sheets if found is not best and not found.header.missing]:
        warn(f"The sheet {best.sheet} of {path.name} was read. Others with such a table were not: {first_few(others)}.")
    return best


def _in_sheet(name: str, rows: list[list[object]], wanted: Wanted) -> _Found:
    def texts(start: int, stop: int | None) -> Rows:
        for line, row in islice(enumerate(rows, start=1), start, stop):
            yield line, list(map(workbooks.cell_text, row))

    best: Header | None = None
    for line, cells in texts(0, LINES_ABOVE_HEADER):
        header = Header.of(line, cells, wanted)
        best = header if best is None or len(header.missing) < len(best.missing) else best
        if not best.missing:
            break
    assert best is not None
    preamble = "\n".join(" ".join(cells) for _, cells in texts(0, best.line - 1))
    return _Found(best, texts(best.line, None), preamble, name)
