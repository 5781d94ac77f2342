"""The `recant` job, and the work orders of a batch."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import cast, get_args

from heliofringe.errors import InputError, blame
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.formats.basics.files import all_at_once, make_folder, write_text
from heliofringe.formats.heliostats.screws_toml import EXAMPLE, read_screws
from heliofringe.formats.results.canting_files import (
    ORDER_COLUMNS,
    Clockwise,
    order_facet_rows,
    order_rows,
    order_summary,
)
from heliofringe.formats.results.study_files import write_table
from heliofringe.formats.results.summaries import identity
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.correction import plan_correction
from heliofringe.studies.variants import with_screws
from heliofringe.studies.work_order import Goal, Hold, Request, WorkOrder
from heliofringe.workers import Progress, Workers

ORDER_FILES = ("work_order.html", "work_order.csv", "tilts.csv")
# Before and after are traced with the same rays, so the gain needs far fewer of them than a flux map does.
_QUICK = FluxSettings(rays=1_000_000, spfs=48)


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""


# The public signature says "on-axis". A caller who does not say so gets the design, of whatever kind that is.
_DESIGNS_OWN = cast("Goal", _Unstated("on-axis"))


@public_job
def recant(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    goal: Goal = _DESIGNS_OWN,
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    focal_length_m: float | None = None,
    heliostat: AnyPath | None = None,
    clockwise: Clockwise = "pushes",
    hold: Hold = "normal",
    least_mrad: float = 0.05,
    skip_losses: bool = False,
    receiver_width_m: float | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> WorkOrder:
    """Work out the screw movements that reach a canting goal, in eighths of a turn, and what they gain.

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5.
    out : path, optional
        The folder for work_order.html, work_order.csv, tilts.csv, summary.json and report.html.
    goal : {"design", "on-axis", "off-axis", "year"}, optional
        The described design; spherical canting; the sharpest spot for the given sun; or the most energy in a year.
        Where it is not given, the goal is the described design, or on-axis canting if `focal_length_m` is given or
        the description has no canting.
    time : datetime or str, optional
        With its UTC offset. It places the sun of the off-axis goal; for the others, the gain is also stated for it.
    sun_direction : sequence of 3 float, optional
        East, north and up towards the sun, in place of `time`.
    focal_length_m : float, optional
        Of the on-axis goal; by default the design's, or else the distance to the target. In metres.
    heliostat : path, optional
        A TOML file with screws under [heliostat] or its facets. They replace those of the measurement.
    clockwise : {"pushes", "pulls"}
        What a screw does to the glass when it is turned clockwise from behind.
    hold : {"normal", "majority"}
        Keep the heliostat's normal, or keep most facets and aim the heliostat anew.
    least_mrad : float
        Smaller corrections are left out, however certain. In milliradians.
    skip_losses : bool
        Leave out the steps that lose power on the receiver. Otherwise they come last, each with the reason for it.
    receiver_width_m : float, optional
        The round receiver's diameter; by default it catches 90 % of the design's light. In metres.
    settings : FluxSettings, optional
        How the gain is traced.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    WorkOrder
        With `goal_normals` (facet, 3), `gain` [W], `energy_gain_kwh` [kWh] and `warnings`.

    Raises
    ------
    InputError
        If no facet has screws, if a file or an argument is unusable, or if the goal needs a sun or a site that is
        not given.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    measurement = _ready(measurement, heliostat, clockwise)
    if not any(facet.screws for facet in measurement.heliostat.facets):
        advice = f"give --heliostat a TOML file with `format = 1` and a [heliostat] table with keys like {EXAMPLE}"
        raise InputError(f"has no screws; {advice}", file=source, place="heliostat")
    sun = None
    if time is not None or sun_direction is not None:
        time, sun = placed_sun(measurement, source, time, sun_direction)
    if goal is _DESIGNS_OWN:
        goal = "design" if focal_length_m is None else "on-axis"
    request = Request(
        goal=goal,
        sun_direction=sun,
        focal_length_m=focal_length_m,
        hold=hold,
        least_mrad=least_mrad,
        skip_losses=skip_losses,
        receiver_width_m=receiver_width_m,
    )
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers, blame(source):
        order = plan_correction(measurement, request, settings, workers)
    if out is not None:
        _write_results(Path(out), order, time, clockwise, settings, report)
    return order


def write_work_order(
    measurement: Measurement,
    out: Path,
    workers: Workers,
    *,
    heliostat: AnyPath | None = None,
    clockwise: Clockwise = "pushes",
    receiver_width_m: float | None = None,
) -> WorkOrder:
    """Only the `ORDER_FILES`, for the described design, so `out` may hold `measure`'s results.

    Where no screws are described, the order gives millimetres at the facets' corners.
    """
    measurement = _ready(measurement, heliostat, clockwise)
    order = plan_correction(measurement, Request(receiver_width_m=receiver_width_m), _QUICK, workers)
    with all_at_once():
        _write_order(out, order, clockwise, _conditions(order, None, _QUICK))
    return order


def _ready(measurement: Measurement, screws_file: AnyPath | None, clockwise: Clockwise) -> Measurement:
    if clockwise not in get_args(Clockwise):
        raise InputError(f"must be 'pushes' or 'pulls', not {clockwise!r}", place="clockwise")
    if screws_file is None:
        return measurement
    return with_screws(measurement, read_screws(Path(screws_file), measurement.heliostat))


def _conditions(order: WorkOrder, time: datetime | None, settings: FluxSettings) -> str:
    conditions = (
        f"Powers are for {settings.irradiance_w_m2:g} W/m² ({sun_shape(settings).name}) "
        f"and a reflectivity of {settings.reflectivity:g}."
    )
    if order.request.sun_direction is None:
        return conditions
    azimuth, elevation = azimuth_elevation_deg(order.request.sun_direction)
    when = "" if time is None else f", at {time.isoformat()}"
    return f"{conditions} The given sun is at azimuth {azimuth:.1f}°, elevation {elevation:.1f}°{when}."


def _write_order(out: Path, order: WorkOrder, clockwise: Clockwise, conditions: str) -> None:
    from heliofringe.report.canting.work_order import work_order_page

    sheet, screws, tilts = (out / name for name in ORDER_FILES)
    write_rows(screws, ORDER_COLUMNS, (list(row.values()) for row in order_rows(order, clockwise)))
    write_table(tilts, order_facet_rows(order))
    write_text(sheet, work_order_page(order, clockwise, conditions))


def _write_results(
    out: Path, order: WorkOrder, time: datetime | None, clockwise: Clockwise, settings: FluxSettings, report: bool
) -> None:
    summary = {
        **identity(order.measurement),
        **order_summary(order),
        "time": time and time.isoformat(),
        "clockwise": clockwise,
        "settings": asdict(settings),
    }
    conditions, page = _conditions(order, time, settings), None
    if report:
        from heliofringe.report.canting.canting_reports import order_findings
        from heliofringe.report.page import render_page

        title = f"Recanting heliostat {order.measurement.heliostat.id}"
        page = render_page(title, order_findings(order, conditions), about=[order.measurement])
    with results(out, "recant", summary, page):
        _write_order(out, order, clockwise, conditions)
