"""What summary.json says about a trace."""

from dataclasses import asdict
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.maps import FluxMap, Outline

_OUTLINES: tuple[Outline, ...] = ("circle", "square")


def flux_summary(flux: FluxMap) -> dict[str, Any]:
    return {
        "power_w": flux.power_w,
        "power_stderr_w": flux.power_stderr_w,
        "incident_w": flux.incident_w,
        "peak_w_m2": flux.peak_w_m2,
        "peak_stderr_w_m2": flux.peak_stderr_w_m2,
        "peak_m": flux.brightest.peak_m,
        "centroid_m": flux.centroid_m,
        "centroid_uv_m": flux.centroid_uv_m,
        "rms_width_uv_m": flux.rms_width_uv_m,
        "rays": flux.rays,
        "setup_seconds": flux.setup_seconds,
        "trace_seconds": flux.trace_seconds,
        "receiver": flux.kind,
        "receiver_elements": [_element_summary(element) for element in flux.elements],
        "size_m": flux.size_m,
        "cell_m": flux.cell_m,
        "losses_w": asdict(flux.losses_w),
        "receiver_widths": [
            {"intercept": share, **{f"{outline}_m": flux.width_for(share, outline) for outline in _OUTLINES}}
            | {f"{outline}_stderr_m": flux.width_stderr(share, outline) for outline in _OUTLINES}
            for share in (0.5, 0.68, 0.9, 0.95, 0.99)
            if not flux.is_linear
        ],
        "warnings": flux.warnings,
    }


def _element_summary(element: ElementFlux) -> dict[str, Any]:
    keys = ("name", "power_w", "power_stderr_w", "incident_w", "peak_w_m2", "peak_stderr_w_m2", "peak_m")
    return {
        "element": element.label,
        **{key: getattr(element, key) for key in (*keys, "area_m2", "size_m", "offset_m")},
        "lit_side": ("back" if element.back_w > element.incident_w / 2 else "front") if element.incident_w else None,
        "finest_cell_m": (element.detail or element.layers[0]).cell_m,
    }


def intercept_summary(flux: FluxMap, width_m: float) -> dict[str, float]:
    return {"width_m": width_m, **{outline: flux.intercept(width_m, outline) for outline in _OUTLINES}}


def series_summary(columns: dict[str, Array]) -> dict[str, float]:
    return {
        "steps": len(columns["hours"]),
        "energy_kwh": columns["energy_kwh"].sum(),
        "energy_stderr_kwh": float(np.linalg.norm(columns["energy_stderr_kwh"])),
        "direct_kwh_m2": columns["irradiance_w_m2"] @ columns["hours"] / 1e3,
    }
