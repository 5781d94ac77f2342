"""The tables and the summary of a field study."""

from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.flux.maps import FluxMap
from heliofringe.formats.results.flux_files import write_flux_files
from heliofringe.formats.results.flux_summaries import flux_summary
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.studies.field import FieldStudy


def _share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else np.nan


def _figures(flux: FluxMap) -> dict[str, float]:
    return {
        "power_w": flux.power_w,
        "power_stderr_w": flux.power_stderr_w,
        "peak_w_m2": flux.peak_w_m2,
        "intercept": _share(flux.power_w, flux.sent_w),
    }


def group_rows(study: FieldStudy) -> list[dict[str, Any]]:
    columns, peak_shares, rows = study.heliostats, study.peak_shares, []
    for name, flux in study.groups.items():
        members, losses = columns["group"] == name, flux.losses_w
        incident = columns["sunlight_w"][members].sum() - losses.cosine
        rows.append(
            {
                "group": name,
                "heliostats": np.count_nonzero(members),
                "mean_range_m": columns["range_m"][members].mean(),
                **_figures(flux),
                "power_share": _share(flux.power_w, study.flux.power_w),
                "peak_share": peak_shares[name],
                "shaded": _share(losses.shading, incident),
                "blocked": _share(losses.blocking, incident - losses.shading - losses.absorption),
            }
        )
    return rows


def scale_rows(study: FieldStudy) -> list[dict[str, Any]]:
    return [
        {"slope_scale": scale, **_figures(flux), "diameter_90_m": flux.width_for(0.9)}
        for scale, flux in study.by_slope_scale.items()
    ]


def field_summary(study: FieldStudy) -> dict[str, Any]:
    return {
        "heliostats": len(study.heliostats["id"]),
        "borrowed": study.heliostats["borrowed"].sum(),
        "first_taken": study.taken[0].isoformat() if study.taken else None,
        "last_taken": study.taken[-1].isoformat() if study.taken else None,
        **flux_summary(study.flux),
        "groups": group_rows(study),
        "slope_scales": scale_rows(study),
    }


def write_field_files(out: Path, study: FieldStudy) -> None:
    write_flux_files(out, study.flux)
    write_rows(out / "contributions.csv", list(study.heliostats), zip(*study.heliostats.values(), strict=True))
    for name, rows in (("groups.csv", group_rows(study)), ("slope_scales.csv", scale_rows(study))):
        write_rows(out / name, list(rows[0]), (list(row.values()) for row in rows))
