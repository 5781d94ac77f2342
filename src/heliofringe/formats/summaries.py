"""summary.json, version 1, for each command. A value that is not known is null."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe._version import __version__
from heliofringe.arrays import Array
from heliofringe.flux.comparison import Comparison, all_warnings, by_sun
from heliofringe.flux.maps import FluxMap, Outline
from heliofringe.flux.spots import Spot
from heliofringe.formats.files import write_text
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.measurement.result import Measurement
from heliofringe.studies.acceptance import Acceptance, acceptance
from heliofringe.studies.acceptance_figures import COVERAGE_FACTOR, mirror_coverage

FORMAT = 1
_OUTLINES: tuple[Outline, ...] = ("circle", "square")
_SCORES = ("r2", "r2_core", "r2_ideal", "r2_core_ideal", "contour_area_difference_percent")
_FITTED_SCORES = ("r2", "r2_core", "r2_core_ideal")


def write_summary(path: Path, command: str, summary: dict[str, Any]) -> None:
    document = {"format": FORMAT, "command": command, "software_version": __version__, **summary}
    write_text(path, json.dumps(_plain(document), indent=2, allow_nan=False) + "\n")


def identity(measurement: Measurement) -> dict[str, Any]:
    """The keys with which a summary of one heliostat begins."""
    record, site = measurement.record, measurement.site
    return {
        "heliostat": measurement.heliostat.id,
        "simulated": measurement.simulated,
        "centre_m": measurement.centre_m.tolist(),
        "site": site and asdict(site),
        "capture": record.capture,
        "taken": record.taken and record.taken.isoformat(),
        "taken_from": record.taken_from,
        "measured": record.measured and record.measured.isoformat(),
    }


def measurement_summary(measurement: Measurement) -> dict[str, Any]:
    seen = measurement.seen
    error, uncertainty = 1e3 * measurement.canting_error[seen], 1e3 * measurement.canting_uncertainty[seen]
    spread = 1e3 * measurement.slope_std[seen].mean(axis=0)
    angles, night = map(azimuth_elevation_deg, measurement.pose_normals), measurement.night
    by_pose = {key: night.get(key, [np.nan] * len(measurement.pose_normals)) for key in ("sway_mrad", "shake_px")}
    return {
        **identity(measurement),
        "facets": len(seen),
        "facets_seen": np.count_nonzero(seen),
        "coverage": mirror_coverage(measurement),
        "canting_error_mean_mrad": error.mean(),
        "canting_error_rms_mrad": np.sqrt(np.mean(error**2)),
        "canting_error_max_mrad": error.max(),
        "worst_facet": np.flatnonzero(seen)[error.argmax()] + 1,
        "canting_uncertainty_median_mrad": np.median(uncertainty),
        "canting_uncertainty_max_mrad": uncertainty.max(),
        "slope_std_x_mrad": spread[0],
        "slope_std_y_mrad": spread[1],
        "slope_error_mrad": np.hypot(*spread),
        "spfs": measurement.surfaces.spfs,
        **night,
        **{key: np.sqrt(np.mean(np.square(values))) for key, values in by_pose.items() if key in night},
        "poses": [
            {"normal": normal, "azimuth_deg": azimuth, "elevation_deg": elevation}
            | {key: values[pose] for key, values in by_pose.items()}
            for pose, (normal, (azimuth, elevation)) in enumerate(zip(measurement.pose_normals, angles, strict=True))
        ],
        "acceptance": (judged := acceptance(measurement)) and _acceptance_summary(judged),
        "warnings": measurement.warnings,
    }


def _acceptance_summary(judged: Acceptance) -> dict[str, Any]:
    checks = {
        check.key: {
            "value": check.figure.value,
            "uncertainty": check.figure.uncertainty,
            "interval": [check.figure.low, check.figure.high],
            "limit": check.limit,
            "result": check.result,
            "reason": check.reason or None,
            "facet": check.figure.facet,
            "axis": check.figure.axis,
            "failing_facets": check.failing_facets,
        }
        for check in judged.checks
    }
    return {"result": judged.result, "coverage_factor": COVERAGE_FACTOR, "checks": checks}


def flux_summary(flux: FluxMap) -> dict[str, Any]:
    return {
        "power_w": flux.power_w,
        "power_stderr_w": flux.power_stderr_w,
        "peak_w_m2": flux.peak_w_m2,
        "centroid_m": flux.centroid_m,
        "centroid_uv_m": flux.centroid_uv_m,
        "rms_width_uv_m": flux.rms_width_uv_m,
        "rays": flux.rays,
        "setup_seconds": flux.setup_seconds,
        "trace_seconds": flux.trace_seconds,
        "receiver": "tube" if flux.is_tube else "flat",
        "size_m": flux.size_m,
        "cell_m": flux.cell_m,
        "losses_w": asdict(flux.losses_w),
        "receiver_widths": [
            {"intercept": share, **{f"{outline}_m": flux.width_for(share, outline) for outline in _OUTLINES}}
            for share in (0.5, 0.68, 0.9, 0.95, 0.99)
            if not flux.is_linear
        ],
        "warnings": flux.warnings,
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


def spot_summary(spot: Spot) -> dict[str, Any]:
    keys = ("image", "centroid_uv_m", "centroid_m", "clipped_share", "is_cut", "other_spots")
    return {key: getattr(spot, key) for key in keys}


def comparison_summary(comparisons: list[Comparison]) -> dict[str, Any]:
    main, estimated = by_sun(comparisons)
    keys = ("image", *_SCORES, "pointing_error_uv_m", "pointing_error_mrad", "power_w", "sun_estimated")

    def entry(each: Comparison) -> dict[str, Any]:
        fitted = each.fitted and {key: getattr(each.fitted, key) for key in ("held_out", *_FITTED_SCORES)}
        return (
            {key: getattr(each, key) for key in keys} | spot_summary(each.spot) | ({"fitted": fitted} if fitted else {})
        )

    summary: dict[str, Any] = {"median": _medians(main)}
    if estimated:
        summary["median_estimated_sun"] = _medians(estimated)
    if fit := comparisons[0].fitted:
        groups = {
            "fitted_to": [each for each in main if each.fitted and not each.fitted.held_out],
            "held_out": [each for each in main if each.fitted and each.fitted.held_out],
            "held_out_estimated_sun": estimated,
        }
        summary["fit"] = {"parameters": fit.parameters} | {name: _gain(each) for name, each in groups.items() if each}
    return summary | {"spots": list(map(entry, comparisons)), "warnings": all_warnings(comparisons)}


def _medians(comparisons: list[Comparison]) -> dict[str, Any]:
    return {key: np.median([getattr(each, key) for each in comparisons]) for key in _SCORES} | {
        "photos": len(comparisons),
        "better_than_design": sum(each.r2_core > each.r2_core_ideal for each in comparisons),
    }


def _gain(comparisons: list[Comparison]) -> dict[str, Any]:
    return {
        "photos": len(comparisons),
        "r2_core_unfitted": np.median([each.r2_core for each in comparisons]),
        **{key: np.median([getattr(each.fitted, key) for each in comparisons]) for key in _FITTED_SCORES},
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
