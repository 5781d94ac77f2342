"""A heliostat's facets as a table of centres, and perhaps of design normals."""

from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.csv_reading import CsvTable, read_csv

# The patterns of the centre's and the normal's columns: ours, Sandia's centroids, and Sandia's prescriptions.
_NAMINGS = (("{}_m", "n{}"), ("{}", "n{}"), ("face_up_facet_origin_{}_m", "face_up_surface_normal_{}"))
_NUMBERS = ("facet", "facet_id", "facet_index")


def read_facets(path: Path) -> tuple[Array, Array | None]:
    """(facet, 3) centres and normals, in the order of the facets' numbers if the table has them."""
    refusals = []
    for centre, normal in _NAMINGS:
        centres, normals = ([pattern.format(axis) for axis in "xyz"] for pattern in (centre, normal))
        try:
            table = read_csv(path, centres, [*normals, *_NUMBERS])
        except InputError as error:
            if "there is no column" not in error.cause:
                raise
            refusals.append(error)
            continue
        order, given = _order(table), [name in table for name in normals]
        if any(given) and not all(given):
            raise InputError(f"there is no column `{normals[given.index(False)]}`", file=path)
        return _vectors(table, centres)[order], _vectors(table, normals)[order] if all(given) else None
    raise refusals[0]


def _vectors(table: CsvTable, names: list[str]) -> Array:
    return np.column_stack([table.numbers(name) for name in names])


def _order(table: CsvTable) -> Array:
    name = next((name for name in _NUMBERS if name in table), None)
    if name is None:
        return np.arange(len(table))
    numbers = table.numbers(name)
    order = np.argsort(numbers, kind="stable")
    wrong = np.flatnonzero(numbers[order] - np.arange(len(table)) != (numbers.min() != 0))
    if len(wrong):
        raise table.error(order[wrong[0]], name, f"the facets must be numbered from 1 to {len(table)}, each once")
    return order
