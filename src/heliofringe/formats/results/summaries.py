"""summary.json, version 1, and what it says of a measurement. A value that is not known is null."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe._version import __version__
from heliofringe.formats.basics.files import write_text
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.measurement.result import Measurement
from heliofringe.studies.acceptance import Acceptance, acceptance
from heliofringe.studies.acceptance_figures import COVERAGE_FACTOR, mirror_coverage

FORMAT = 1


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


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
