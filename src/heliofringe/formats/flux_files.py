"""The files that hold a flux map."""

from pathlib import Path

import numpy as np

from heliofringe.flux.maps import FluxMap
from heliofringe.formats.files import discard, write_bytes
from heliofringe.formats.images import encode_tiff
from heliofringe.formats.tables import write_columns, write_csv

FORMAT = 1


def write_flux_files(out: Path, flux: FluxMap) -> None:
    metadata = {"format": FORMAT, "units": "W/m2", "size_m": flux.size_m.tolist(), "first_row": "top"}
    write_bytes(out / "flux.tif", encode_tiff(flux.flux_w_m2.astype(np.float32), metadata))
    u, v = flux.axes_m
    rows = (np.column_stack([u, np.full(len(u), height), row]) for height, row in zip(v, flux.flux_w_m2, strict=True))
    write_csv(out / "flux.csv", ["u_m", "v_m", "flux_w_m2"], rows, ["%.7g"] * 3)
    _write_profiles(out / "profiles.csv", flux)
    if flux.is_linear:
        discard(out / "intercept.csv")
    else:
        _write_intercepts(out / "intercept.csv", flux)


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
