"""Surfaces in CSV: points with normals or slopes, or the cells that `export` writes for each facet."""

from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.tabular.csv_reading import CsvTable, read_csv
from heliofringe.geometry.frames import normals_from_slopes, unit
from heliofringe.geometry.heliostat import Heliostat

_PLACE, _NORMAL, _SLOPES = ("x_m", "y_m", "z_m"), ("nx", "ny", "nz"), ("slope_x", "slope_y")


class PointsFile:
    def __init__(self, path: Path) -> None:
        self._table = table = read_csv(path, _PLACE, (*_NORMAL, *_SLOPES, "facet", "filled"))
        self._has_normals = all(name in table for name in _NORMAL)
        if not self._has_normals and not all(name in table for name in _SLOPES):
            raise InputError("needs the columns nx, ny and nz, or else slope_x and slope_y", file=path, place="header")

    @property
    def in_facet_frames(self) -> bool:
        """Such a file holds no canting."""
        return "facet" in self._table and not self._has_normals

    def points(self) -> Array:
        return _columns(self._table, _PLACE)

    def normals(self) -> Array:
        if self._has_normals:
            return _columns(self._table, _NORMAL)
        return normals_from_slopes(_columns(self._table, _SLOPES))

    def facets(self, heliostat: Heliostat) -> Array:
        return _facet_indices(self._table, heliostat)

    def named_facets(self) -> Array:
        """Indices by the file's own numbering, which need not be the description's; -1 where it names none."""
        try:
            return self._table.numbers("facet", 0.0) - 1
        except InputError:  # another program's names
            return np.full(len(self._table), -1)

    def measured(self) -> Array:
        return self._table.numbers("filled", 0.0) == 0


def read_canting(path: Path, heliostat: Heliostat) -> tuple[Array, Array]:
    """The canting normals and their uncertainty from a facets.csv; NaN where it has none."""
    table = read_csv(path, ("facet", *_NORMAL), ("canting_uncertainty_mrad",))
    facets, given = _facet_indices(table, heliostat), _columns(table, _NORMAL)
    if len(repeated := np.flatnonzero(np.bincount(facets)[facets] > 1)):
        raise table.error(repeated[-1], "facet", "this facet is listed twice")
    if len(steep := np.flatnonzero(given[:, 2] <= np.hypot(*given[:, :2].T))):
        raise table.error(steep[0], "nz", "a canting normal points along z, out of the glass")
    normals, uncertainty = np.full((heliostat.facet_count, 3), np.nan), np.full(heliostat.facet_count, np.nan)
    normals[facets], uncertainty[facets] = unit(given), 1e-3 * table.numbers("canting_uncertainty_mrad", np.nan)
    return normals, uncertainty


def _columns(table: CsvTable, names: tuple[str, ...]) -> Array:
    return np.column_stack([table.numbers(name, np.nan) for name in names])


def _facet_indices(table: CsvTable, heliostat: Heliostat) -> Array:
    numbers, count = table.numbers("facet"), heliostat.facet_count
    if len(wrong := np.flatnonzero((numbers < 1) | (numbers > count) | (numbers % 1 != 0))):
        raise table.error(wrong[0], "facet", f"this heliostat's facets are numbered from 1 to {count}")
    return numbers.astype(int) - 1
