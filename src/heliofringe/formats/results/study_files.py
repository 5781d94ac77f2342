"""The tables and summaries of the sampling and sensitivity studies. Each table is a list of rows by column name."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.studies.sampling_density import RECEIVERS, SAMPLINGS, TOLERANCE, SpfsStudy, Trial
from heliofringe.studies.sensitivity import AS_MEASURED, DESIGN, SensitivityStudy

Row = dict[str, Any]
_RECEIVER_NAMES = [f"{outline}_{100 * share:.0f}" for outline, share in RECEIVERS]


def write_table(path: Path, rows: Sequence[Row]) -> None:
    write_rows(path, list(rows[0]), (list(row.values()) for row in rows))


def spfs_rows(study: SpfsStudy, times: Sequence[str | None]) -> list[Row]:
    """The `floor` rows are the finest sampling traced with other rays."""
    return [
        {"time": time, "sampling": sampling, **_trial_row(trial)}
        for time, hour in zip(times, study.hours, strict=True)
        for sampling, trials in [*hour.trials.items(), ("floor", [hour.floor])]
        for trial in trials
    ]


def spfs_profile_rows(study: SpfsStudy, times: Sequence[str | None]) -> list[Row]:
    return [
        {"time": time, "sampling": sampling, "spfs": trial.spfs, "place_m": place, "along_u_w_m2": u, "along_v_w_m2": v}
        for time, hour in zip(times, study.hours, strict=True)
        for sampling, trials in hour.trials.items()
        for trial in trials
        for place, u, v in zip(hour.places_m, *trial.profiles_w_m2, strict=True)
    ]


def spfs_summary(study: SpfsStudy, times: Sequence[str | None]) -> dict[str, Any]:
    return {
        "converged_spfs": study.converged_spfs,
        "converged_spfs_by_sampling": {sampling: study.converged(sampling) for sampling in SAMPLINGS},
        "tolerance": TOLERANCE,
        "densities": study.densities,
        "hours": [
            {
                "time": time,
                "sun_direction": hour.sun_direction,
                "converged_spfs_by_sampling": {sampling: hour.converged_spfs(sampling) for sampling in SAMPLINGS},
                "floor_rms_w_m2": hour.floor.rms_from_finest_w_m2,
                "cell_m": hour.cell_m,
                "receiver_widths_m": dict(zip(_RECEIVER_NAMES, hour.receiver_widths_m, strict=True)),
            }
            for time, hour in zip(times, study.hours, strict=True)
        ],
        "warnings": study.warnings,
    }


def sensitivity_rows(study: SensitivityStudy) -> list[Row]:
    return [
        {
            "series": series,
            **{f"{name}_factor": factor for name, factor in asdict(change).items()},
            "power_w": outcome.power_w,
            "intercept": outcome.intercept,
            "peak_w_m2": outcome.flux.peak_w_m2,
            "diameter_95_m": outcome.diameter_95_m,
        }
        for series, changes in study.series.items()
        for change in changes
        for outcome in [study.outcomes[change]]
    ]


def sensitivity_summary(study: SensitivityStudy) -> dict[str, Any]:
    return {
        "receiver_width_m": study.receiver_width_m,
        "power_w": study.outcomes[AS_MEASURED].power_w,
        "design_power_w": study.outcomes[DESIGN].power_w,
        "loss": {"total_w": study.loss.total_w, **asdict(study.loss)},
        "cases": sensitivity_rows(study),
        "warnings": study.warnings,
    }


def _trial_row(trial: Trial) -> Row:
    return {
        "spfs": trial.spfs,
        "peak_w_m2": trial.peak_w_m2,
        **{f"intercept_{name}": share for name, share in zip(_RECEIVER_NAMES, trial.intercepts, strict=True)},
        "rms_from_next_w_m2": trial.rms_from_next_w_m2,
        "rms_from_finest_w_m2": trial.rms_from_finest_w_m2,
        "r2": trial.r2,
        "profile_difference": trial.profile_difference,
        "intercept_difference": trial.intercept_difference,
        "difference": trial.difference,
    }
