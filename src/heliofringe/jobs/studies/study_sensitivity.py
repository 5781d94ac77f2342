"""The `study sensitivity` job."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.results.study_files import sensitivity_rows, sensitivity_summary, write_table
from heliofringe.formats.results.summaries import identity
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.sensitivity import USUAL_SCALES, SensitivityStudy, vary_errors
from heliofringe.workers import Progress


@public_job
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

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5.
    out : path, optional
        The folder for sensitivity.csv, summary.json and report.html.
    time : datetime or str, optional
        With its UTC offset; it places the sun.
    sun_direction : sequence of 3 float, optional
        East, north and up towards the sun, in place of `time`.
    scales : sequence of float, optional
        Factors on the errors from the described design, besides 0 and 1; by default 0.5, 2 and 4.
    focal_factor : float
        The other focal distance that is tried, over the present one.
    receiver_width_m : float, optional
        The round receiver's diameter; by default it catches 90 % of the design's light. In metres.
    settings : FluxSettings, optional
        How each case is traced.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    SensitivityStudy
        With `receiver_width_m` [m], `warnings`, and `loss`: `canting_w` and `shape_w`, which add up to `total_w` [W].
        Each is the mean of what that kind of error costs alone and what it adds to the other.

    Raises
    ------
    InputError
        If the file or an argument is unusable, or if the sun is not given or is below the horizon.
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
        from heliofringe.report.studies.sensitivity_report import sensitivity_findings

        findings = sensitivity_findings(study, describe_conditions(time, sun, settings))
        title = f"Sensitivity of heliostat {measurement.heliostat.id}"
        page = render_page(title, findings, about=[measurement])
    with results(Path(out), "study sensitivity", summary, page):
        write_table(Path(out) / "sensitivity.csv", sensitivity_rows(study))
    return study
