"""A heliostat's facets as a table of centres, and perhaps of design normals."""

from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.tabular.csv_reading import CsvTable, read_csv

_CENTRE, _NORMAL = ["x_m", "y_m", "z_m"], ["nx", "ny", "nz"]


def read_facets(path: Path) -> tuple[Array, Array | None]:
    """(facet, 3) centres and normals, in the order of the facets' numbers if the table has them."""
    table = read_csv(path, _CENTRE, [*_NORMAL, "facet"])
    order, given = _order(table), [name in table for name in _NORMAL]
    if any(given) and not all(given):
        raise InputError(f"there is no column `{_NORMAL[given.index(False)]}`", file=path)
    return _vectors(table, _CENTRE)[order], _vectors(table, _NORMAL)[order] if all(given) else None


def _vectors(table: CsvTable, names: list[str]) -> Array:
    return np.column_stack([table.numbers(name) for name in names])


def _order(table: CsvTable) -> Array:
    if "facet" not in table:
        return np.arange(len(table))
    numbers = table.numbers("facet")
    order = np.argsort(numbers, kind="stable")
    wrong = np.flatnonzero(numbers[order] - np.arange(len(table)) != (numbers.min() != 0))
    if len(wrong):
        raise table.error(order[wrong[0]], "facet", f"the facets must be numbered from 1 to {len(table)}, each once")
    return order
