"""The `study sensitivity` job."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.files import make_folder
from heliofringe.formats.study_files import sensitivity_rows, sensitivity_summary, write_table
from heliofringe.formats.summaries import identity
from heliofringe.jobs._common import AnyPath, as_measurement, results, working
from heliofringe.jobs._conditions import describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.sensitivity import USUAL_SCALES, SensitivityStudy, vary_errors
from heliofringe.workers import Progress


def study_sensitivity(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    scales: Sequence[float] | None = None,
    focal_factor: float = 2.0,
    receiver_width_m: float | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SensitivityStudy:
    """Scale the slope errors, the canting errors and the focal distance, and split the loss between canting and shape.

    Errors are scaled by 0, 1 and each of `scales` (0.5, 2, 4). The receiver is a circle; unless its width is given, it
    catches 90 % of the design heliostat's light. With `out`, writes sensitivity.csv, summary.json and report.html.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    time, sun = placed_sun(measurement, source, time, sun_direction)
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        study = vary_errors(measurement, sun, scales or USUAL_SCALES, focal_factor, receiver_width_m, settings, workers)
    if out is None:
        return study

    summary = {
        **identity(measurement),
        **sensitivity_summary(study),
        "time": time and time.isoformat(),
        "sun_direction": sun,
        "settings": asdict(settings),
    }
    page = None
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.sensitivity_report import sensitivity_findings

        findings = sensitivity_findings(study, describe_conditions(time, sun, settings))
        title = f"Sensitivity of heliostat {measurement.heliostat.id}"
        page = render_page(title, findings, simulated=summary["simulated"])
    with results(Path(out), "study sensitivity", summary, page):
        write_table(Path(out) / "sensitivity.csv", sensitivity_rows(study))
    return study
