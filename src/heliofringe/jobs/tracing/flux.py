"""The `flux` job."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

from heliofringe.errors import blame
from heliofringe.flux.mapping import Mapper
from heliofringe.flux.maps import FluxMap
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.results.flux_files import write_flux_files
from heliofringe.formats.results.flux_summaries import flux_summary, intercept_summary
from heliofringe.formats.results.summaries import identity
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import aim_point, describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.studies.receiver import check_receiver_width
from heliofringe.workers import Progress


@public_job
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
    """Trace the spot that a measured heliostat throws while it tracks the sun.

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5.
    out : path, optional
        The folder for the flux files, summary.json and report.html.
    time : datetime or str, optional
        With its UTC offset. It places the sun, unless `sun_direction` does.
    sun_direction : (float, float, float), optional
        East, north and up, towards the sun.
    target : str, optional
        The name of one of the measurement's `targets`, in place of the usual one.
    aim_uv_m : (float, float)
        The aim point, in metres right of and above the target's centre.
    receiver_width_m : float, optional
        The summary then has the intercepts of a circle and a square this wide, in metres.
    settings : FluxSettings, optional
        The rays, the sun, the mirror's optics and the map's cells.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most to use; by default one for each core.
    progress : callable, optional
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    FluxMap
        The flux on the target in W/m², with its power and losses in W.

    Raises
    ------
    InputError
        If the measurement or an argument cannot be used, the sun is down, or the heliostat is behind the target.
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
        own_cells = settings.cell_m != FluxSettings.cell_m
        result = Mapper(scene, settings.cell_m, workers).resolved_flux(
            settings.rays, settings.seed, own_cells=own_cells
        )
    if settings.spfs is None and settings.sampling != FluxSettings.sampling:
        result = replace(result, warnings=(*result.warnings, "`sampling` has no effect without `spfs` (--spfs)."))
    if out is None:
        return result

    page = None
    if report:
        from heliofringe.report.flux.flux_report import flux_findings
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
