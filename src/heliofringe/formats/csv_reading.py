"""The one way in for CSV files, however a spreadsheet saved them."""

import csv
import difflib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.files import read_text
from heliofringe.formats.tables import unguarded

MOST_BYTES = 2**29
_SEPARATORS = (";", "\t", ",")
_LINES_ABOVE_HEADER = 100


@dataclass(frozen=True, eq=False)
class CsvTable:
    path: Path
    columns: dict[str, list[str]]  # those asked for that the file has
    lines: list[int]  # of each row in the file

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def error(self, row: int, name: str, cause: str) -> InputError:
        return InputError(cause, file=self.path, place=f"line {self.lines[row]}, column {name}")

    def texts(self, name: str) -> list[str]:
        """Empty for an optional column that is absent."""
        return [unguarded(cell) for cell in self.columns[name]] if name in self else [""] * len(self)

    def numbers(self, name: str, default: float | None = None) -> Array:
        """Finite numbers. An empty cell, or an absent optional column, gives `default`, or is an error without one."""
        cells = self.columns.get(name) or [""] * len(self)
        pointed = next((row for row, cell in enumerate(cells) if "." in cell), None)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            if not cell:
                if default is None:
                    raise self.error(row, name, "is empty, and a number is needed")
                values[row] = default
                continue
            try:
                value = float(cell.replace(",", ".").replace("−", "-").replace("_", "x"))
            except ValueError:
                value = np.nan
            if not abs(value) < 1e100:
                raise self.error(row, name, f"{cell[:40]!r} is not a plain number, without unit or thousands separator")
            if pointed is not None and "," in cell:
                cause = f"{cell!r} has a comma, but line {self.lines[pointed]} has a point; use one decimal mark alone"
                raise self.error(row, name, cause)
            values[row] = value
        return values


def read_csv(path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> CsvTable:
    """The named columns, in any order and letter case: `East (m)` is `east_m`. Other columns are passed over."""
    text = read_text(path, most_bytes=MOST_BYTES)
    separator, header_line, names = _find_header(path, text, required)
    wanted = [*required, *optional]
    for name in wanted:
        if names.count(name) > 1:
            raise InputError(f"there are two columns `{name}`", file=path, place=f"line {header_line}")
        if name not in names and (close := _misspelling(name, names, wanted, cutoff=0.85)):
            cause = f"unknown column `{close}`; did you mean `{name}`?"
            raise InputError(cause, file=path, place=f"line {header_line}")
    places = {name: names.index(name) for name in wanted if name in names}
    table = CsvTable(path, {name: [] for name in places}, [])
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(islice(stream, header_line, None), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if not "".join(cells).strip() or cells[0].startswith("# "):
                continue
            if len(cells) > len(names) and "".join(cells[len(names) :]).strip():
                hint = "; decimal commas need semicolons or tabs between the cells" if separator == "," else ""
                raise csv.Error(f"has {len(cells)} cells, but the header has {len(names)}{hint}")
            table.lines.append(header_line + reader.line_num)
            for name, place in places.items():
                table.columns[name].append(cells[place].strip() if place < len(cells) else "")
    except csv.Error as error:
        raise InputError(str(error), file=path, place=f"line {header_line + reader.line_num}") from None
    if not len(table):
        raise InputError("there are no rows below the header", file=path, place=f"line {header_line}")
    return table


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[str, int, list[str]]:
    """The separator, line number and column names of the first line that names the required columns."""
    found, closest = -1, (1, [""])
    for number, line in enumerate(islice(io.StringIO(text[: 2**20], newline=None), _LINES_ABOVE_HEADER), start=1):
        readings = [(separator, _names(line, separator)) for separator in _SEPARATORS]
        for separator, names in sorted(readings, key=lambda reading: -len(reading[1])):
            count = len(set(required) & set(names))
            if count == len(required):
                return separator, number, names
            if count > found:
                found, closest = count, (number, names)
    number, names = closest
    missing = next(name for name in required if name not in names)
    close = _misspelling(missing, names, required, cutoff=0.6)
    hint = f"is it `{close}`?" if close else f"the header needs {', '.join(required)}"
    raise InputError(f"there is no column `{missing}`; {hint}", file=path, place=f"line {number}")


def _names(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
    return [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]


def _misspelling(name: str, names: list[str], wanted: Sequence[str], cutoff: float) -> str | None:
    close = difflib.get_close_matches(name, [each for each in names if each not in wanted], 1, cutoff)
    return close[0] if close else None
