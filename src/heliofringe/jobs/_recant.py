"""The `recant` job."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import get_args

from heliofringe.errors import InputError, blame
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.formats.canting_files import ORDER_COLUMNS, Clockwise, order_facet_rows, order_rows, order_summary
from heliofringe.formats.files import make_folder, write_text
from heliofringe.formats.screws_toml import EXAMPLE, read_screws
from heliofringe.formats.study_files import write_table
from heliofringe.formats.summaries import identity
from heliofringe.formats.tables import write_rows
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.jobs._common import AnyPath, as_measurement, results, working
from heliofringe.jobs._conditions import placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.correction import Goal, Hold, Request, WorkOrder, plan_correction
from heliofringe.workers import Progress


def recant(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    goal: Goal = "on-axis",
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    focal_length_m: float | None = None,
    heliostat: AnyPath | None = None,
    clockwise: Clockwise = "pushes",
    hold: Hold = "normal",
    least_mrad: float = 0.05,
    receiver_width_m: float | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> WorkOrder:
    """Work out the screw movements that reach a canting goal, and their gain.

    The screws are the measurement's, or those in the TOML file `heliostat`. The off-axis goal needs `time` or
    `sun_direction`. With `out`, writes work_order.html, work_order.csv, tilts.csv, summary.json and report.html there.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    if clockwise not in get_args(Clockwise):
        raise InputError(f"must be 'pushes' or 'pulls', not {clockwise!r}", place="clockwise")
    screws = measurement.heliostat.screws if heliostat is None else read_screws(Path(heliostat), measurement.heliostat)
    if screws is None:
        raise InputError(
            "has no screws; give --heliostat a TOML file with `format = 1` and a [heliostat] table "
            f"with keys like {EXAMPLE}",
            file=source,
            place="heliostat",
        )
    sun = None
    if time is not None or sun_direction is not None:
        time, sun = placed_sun(measurement, source, time, sun_direction)
    request = Request(
        goal=goal,
        sun_direction=sun,
        focal_length_m=focal_length_m,
        hold=hold,
        least_mrad=least_mrad,
        receiver_width_m=receiver_width_m,
    )
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers, blame(source):
        order = plan_correction(measurement, screws, request, settings, workers)
    if out is not None:
        _write(Path(out), order, time, clockwise, settings, report)
    return order


def _write(
    out: Path, order: WorkOrder, time: datetime | None, clockwise: Clockwise, settings: FluxSettings, report: bool
) -> None:
    from heliofringe.report.canting_reports import order_findings
    from heliofringe.report.page import render_page
    from heliofringe.report.work_order import work_order_page

    summary = {
        **identity(order.measurement),
        **order_summary(order),
        "time": time and time.isoformat(),
        "clockwise": clockwise,
        "settings": asdict(settings),
    }
    conditions = (
        f"Powers are for {settings.irradiance_w_m2:g} W/m² ({sun_shape(settings).name}) "
        f"and a reflectivity of {settings.reflectivity:g}."
    )
    if order.request.sun_direction is not None:
        azimuth, elevation = azimuth_elevation_deg(order.request.sun_direction)
        when = "" if time is None else f", at {time.isoformat()}"
        conditions += f" The given sun is at azimuth {azimuth:.1f}°, elevation {elevation:.1f}°{when}."
    sheet, page = work_order_page(order, clockwise, conditions, simulated=summary["simulated"]), None
    if report:
        title = f"Recanting heliostat {order.measurement.heliostat.id}"
        page = render_page(title, order_findings(order, conditions), simulated=summary["simulated"])
    with results(out, "recant", summary, page):
        write_text(out / "work_order.html", sheet)
        write_rows(out / "work_order.csv", ORDER_COLUMNS, (list(row.values()) for row in order_rows(order, clockwise)))
        write_table(out / "tilts.csv", order_facet_rows(order))
