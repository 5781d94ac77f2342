"""The CSV files that we write. A value that is not known is left empty."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.basics.files import atomic
from heliofringe.measurement.result import Measurement, Surfaces

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guarded(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """For tables with users' text. Pass numbers as numbers: they are written to nine digits."""

    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            return guarded(value)
        if isinstance(value, int | np.integer):
            return str(int(value))
        return f"{value:.9g}" if value is not None and math.isfinite(value) else ""

    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        plain, quoted = (
            csv.writer(file, lineterminator="\n", quoting=way) for way in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
        )
        for row in chain([header], rows):
            cells = [cell(value) for value in row]
            # Some spreadsheets split at these too, and could find a formula after one.
            (quoted if re.search(r"[;\t\r]", "".join(cells)) else plain).writerow(cells)


def write_csv(path: Path, header: Sequence[str], blocks: Iterable[Array], formats: Sequence[str]) -> None:
    """`blocks` of (row, column) numbers, each column in its one of the %-style `formats`."""
    row = ",".join(formats) + "\n"
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(header) + "\n")
        for block in blocks:
            text = row * len(block) % tuple(np.where(np.isfinite(block), block, np.nan).ravel().tolist())
            file.write(text.replace("nan", ""))


def write_columns(path: Path, columns: dict[str, tuple[Array, str]]) -> None:
    values, formats = zip(*columns.values(), strict=True)
    write_csv(path, list(columns), [np.column_stack(values)], formats)


def write_facets(path: Path, measurement: Measurement) -> None:
    normals, spread, focal = (measurement.canting_normals, 1e3 * measurement.slope_std, measurement.focal_lengths_m)
    error = 1e3 * (normals - measurement.heliostat.design_normals)
    columns = {
        "facet": (np.arange(1, len(normals) + 1), "%d"),
        **{f"n{axis}": (normals[:, index], "%.9f") for index, axis in enumerate("xyz")},
        "canting_error_mrad": (1e3 * measurement.canting_error, "%.5f"),
        "canting_uncertainty_mrad": (1e3 * measurement.canting_uncertainty, "%.5f"),
        "slope_std_x_mrad": (spread[:, 0], "%.5f"),
        "slope_std_y_mrad": (spread[:, 1], "%.5f"),
        "coverage": (measurement.coverage, "%.4f"),
        "focal_x_m": (focal[:, 0], "%.6g"),
        "focal_y_m": (focal[:, 1], "%.6g"),
        "canting_error_x_mrad": (error[:, 0], "%.5f"),
        "canting_error_y_mrad": (error[:, 1], "%.5f"),
    }
    write_columns(path, columns)


def write_surfaces(path: Path, surfaces: Surfaces, facets: Iterable[int]) -> None:
    def rows(facet: int) -> Array:
        number = np.full(surfaces.z_m.shape[1:], facet + 1)
        maps = [values[facet] for values in (surfaces.facet_xy_m, surfaces.z_m, surfaces.slopes)]
        return np.dstack([number, *maps, ~surfaces.measured[facet]])[surfaces.inside[facet]]

    header = ["facet", "x_m", "y_m", "z_m", "slope_x", "slope_y", "filled"]
    write_csv(path, header, map(rows, facets), ["%d", "%.7f", "%.7f", "%.9f", "%.9f", "%.9f", "%d"])
