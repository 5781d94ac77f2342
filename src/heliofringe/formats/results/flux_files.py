"""The files that hold a flux map."""

from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.maps import FluxMap
from heliofringe.formats.basics.files import discard, write_bytes
from heliofringe.formats.images import encode_tiff
from heliofringe.formats.tabular.csv_writing import write_columns, write_csv
from heliofringe.tracing.surfaces import FLAT

FORMAT = 1
_CELL_COLUMNS = ("stage", "element", "u_m", "v_m", "x_m", "y_m", "z_m", "area_m2", "flux_w_m2")


def write_flux_files(out: Path, flux: FluxMap) -> None:
    """Files that this map has no use for are removed, since they would describe an earlier run."""
    _write_tiff(out / "flux.tif", flux.flux_w_m2, flux.size_m)
    if (detail := flux.brightest.detail) is None:
        discard(out / "flux_detail.tif")
    else:
        place = {"element": flux.brightest.label, "middle_uv_m": detail.window.middle_m.tolist()}
        _write_tiff(out / "flux_detail.tif", detail.flux_w_m2, detail.window.size_m, **place)
    if len(flux.elements) == 1 and flux.brightest.chart.element.surface == FLAT:
        discard(out / "flux_elements.csv")
    else:
        write_csv(out / "flux_elements.csv", _CELL_COLUMNS, map(_cells, flux.elements), ["%d"] * 2 + ["%.9g"] * 7)
    u, v = flux.axes_m
    rows = (np.column_stack([u, np.full(len(u), height), row]) for height, row in zip(v, flux.flux_w_m2, strict=True))
    write_csv(out / "flux.csv", ["u_m", "v_m", "flux_w_m2"], rows, ["%.7g"] * 3)
    _write_profiles(out / "profiles.csv", flux)
    if flux.is_linear:
        discard(out / "intercept.csv")
    else:
        _write_intercepts(out / "intercept.csv", flux)


def _write_tiff(path: Path, flux_w_m2: Array, size_m: Array, **more: Any) -> None:
    metadata = {"format": FORMAT, "units": "W/m2", "size_m": size_m.tolist(), "first_row": "top", **more}
    write_bytes(path, encode_tiff(flux_w_m2.astype(np.float32), metadata))


def _cells(element: ElementFlux) -> Array:
    """A row for each cell that lies on it."""
    layer, own = element.layers[0], element.chart.element
    kept = layer.areas_m2 > 0
    uv, areas = np.dstack(np.meshgrid(*layer.axes_m))[kept], layer.areas_m2[kept]
    points = own.origin + element.chart.on_surface(uv)[0] @ own.frame.T
    numbers = np.broadcast_to([int(part) for part in element.label.split(".")], uv.shape)
    return np.column_stack([numbers, uv, points, areas, layer.power_w[kept] / areas])


def _write_profiles(path: Path, flux: FluxMap) -> None:
    (u, across), (v, up) = flux.profiles()
    values = np.full((max(len(u), len(v)), 4), np.nan)
    values[: len(u), :2], values[: len(v), 2:] = np.column_stack([u, across]), np.column_stack([v, up])
    write_csv(path, ["u_m", "flux_along_u_w_m2", "v_m", "flux_along_v_w_m2"], [values], ["%.6g"] * 4)


def _write_intercepts(path: Path, flux: FluxMap) -> None:
    (widths, circle), (_, square) = flux.intercept_curve("circle"), flux.intercept_curve("square")
    columns = {
        "width_m": widths,
        "encircled_power_w": circle * flux.sent_w,
        "intercept_circle": circle,
        "intercept_square": square,
    }
    write_columns(path, {name: (values[::4], "%.6g") for name, values in columns.items()})
