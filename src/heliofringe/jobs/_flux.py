"""The `flux` job."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from heliofringe.errors import blame
from heliofringe.flux.maps import FluxMap, trace_flux
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.formats.files import make_folder
from heliofringe.formats.flux_files import write_flux_files
from heliofringe.formats.flux_summaries import flux_summary, intercept_summary
from heliofringe.formats.summaries import identity
from heliofringe.jobs._common import AnyPath, as_measurement, results, working
from heliofringe.jobs._conditions import aim_point, describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.studies.receiver import check_receiver_width
from heliofringe.workers import Progress


def flux(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    target: str | None = None,
    aim_uv_m: Sequence[float] = (0.0, 0.0),
    receiver_width_m: float | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FluxMap:
    """Trace the measured heliostat while it tracks the sun, given by `time` or `sun_direction` (east, north, up).

    `target` names one of the measurement's `targets`, in place of the usual one.
    With `out`, writes flux.tif, profiles.csv, intercept.csv, summary.json and report.html there. The
    summary then also has the intercept of a circle and a square of `receiver_width_m`, if that is given.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    time, sun = placed_sun(measurement, source, time, sun_direction)
    aim = aim_point(aim_uv_m)
    check_receiver_width(receiver_width_m)
    with blame(source):
        receiver = measurement.target if target is None else named_target(measurement.targets, target)
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        scene = heliostat_scene(measurement, receiver, sun, aim, settings)
        result = trace_flux(scene, settings.cell_m, settings.rays, settings.seed, workers)
    if out is None:
        return result

    page = None
    if report:
        from heliofringe.report.flux_report import flux_findings
        from heliofringe.report.page import render_page

        findings = flux_findings(result, describe_conditions(time, sun, settings))
        page = render_page(f"Spot of heliostat {measurement.heliostat.id}", findings, about=[measurement])
    summary = {
        **identity(measurement),
        **flux_summary(result),
        **({} if receiver_width_m is None else {"intercept": intercept_summary(result, receiver_width_m)}),
        "time": time and time.isoformat(),
        "sun_direction": sun,
        "target": target,
        "aim_uv_m": aim_uv_m,
        "settings": asdict(settings),
    }
    with results(Path(out), "flux", summary, page):
        write_flux_files(Path(out), result)
    return result
