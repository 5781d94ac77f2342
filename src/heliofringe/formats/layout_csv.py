"""A field's layout: a CSV file with a row for each heliostat."""

from functools import cache
from pathlib import Path

import numpy as np

from heliofringe.errors import InputError, blame
from heliofringe.formats.csv_reading import CsvTable, read_csv
from heliofringe.formats.files import resolve
from heliofringe.studies.field_layout import MOST_HELIOSTATS, Layout

PLACE_COLUMNS = ("east_m", "north_m", "up_m")
_AIM_COLUMNS = ("aim_u_m", "aim_v_m")


def read_layout(path: Path) -> Layout:
    table = read_csv(path, PLACE_COLUMNS, ("id", "group", "measurement", "borrow", *_AIM_COLUMNS))
    if len(table) > MOST_HELIOSTATS:
        raise InputError(f"has {len(table):,} heliostats, and the limit is {MOST_HELIOSTATS:,}", file=path)
    ids = [name or str(row + 1) for row, name in enumerate(table.texts("id"))]
    first_rows: dict[str, int] = {}
    for row, name in enumerate(ids):
        if (first := first_rows.setdefault(name, row)) != row:
            raise table.error(row, "id", f"{name[:40]!r} is also the id in line {table.lines[first]}")
        if name.casefold().rstrip(":") in ("total", "totals", "sum"):
            raise table.error(row, "id", f"{name!r} looks like a row of sums, not a heliostat; delete it")
    own, lent = _files(table, "measurement"), _files(table, "borrow")
    return Layout(
        np.column_stack([table.numbers(name) for name in PLACE_COLUMNS]),
        ids,
        table.texts("group"),
        np.column_stack([table.numbers(name, 0.0) for name in _AIM_COLUMNS]),
        [first or second for first, second in zip(own, lent, strict=True)],
        np.array([first is None and second is not None for first, second in zip(own, lent, strict=True)]),
    )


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
