import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings

Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.", show_default="local cores")
]
_Vector = tuple[float, float, float] | None
_AS_TARGET = "the target's"


def batch(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Holds a folder for each capture.")],
    out: options.OutFolder,
    spfs: options.StoredSpfs = 144,
    integration: options.Integration = "least-squares",
    receiver_width_m: options.ReceiverWidth = None,
    time_limit_s: Annotated[float, Option(help="Stop a capture that takes longer; inf for no limit.")] = 3600.0,
    work_orders: Annotated[
        str | None,
        Option(metavar="N|failed", help="Write work orders for the worst N heliostats, or all that fail their limits."),
    ] = None,
    heliostat: Annotated[
        Path | None,
        Option(metavar="FILE.toml", help="The screws for the work orders.", show_default="each description's"),
    ] = None,
    clockwise: Annotated[
        Literal["pushes", "pulls"], Option(help="What a screw does to the glass when turned clockwise from behind.")
    ] = "pushes",
    scheduler: Scheduler = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Measure a folder of captures, and rank the heliostats for recanting.

    Captures that are done and unchanged are skipped. Exits with 1 if some heliostat could not be measured,
    or a work order not be made.
    """
    from heliofringe.report.plant.plant_verdicts import batch_verdict

    choice: Any = int(work_orders) if work_orders and work_orders.isdecimal() else work_orders
    with progress_bars() as progress:
        result = jobs.batch(
            folder,
            out,
            spfs=spfs,
            integration=integration,
            receiver_width_m=receiver_width_m,
            time_limit_s=time_limit_s,
            work_orders=choice,
            heliostat=heliostat,
            clockwise=clockwise,
            scheduler=scheduler,
            report=report,
            threads=threads,
            progress=progress,
        )
    faulty = [entry for entry in result.entries if entry.status != "measured"]
    for entry in faulty:
        print(f"{entry.status}: {entry.folder}:", *entry.messages, file=sys.stderr)
    conclude(batch_verdict(result), result.warnings, out)
    if faulty or result.orders_missing:
        raise Exit(1)


@partial(with_flux_settings, without=["facet_shadows"])  # a field always has them
def field(
    layout: Annotated[Path, Argument(metavar="LAYOUT.csv", help="With the columns east_m, north_m and up_m.")],
    out: options.OutFolder,
    settings: "FluxSettings",
    time: options.Time = None,
    sun_direction: options.SunDirection = None,
    borrow: Annotated[
        Path | None, Option(metavar="MEASUREMENT.h5", help="For the heliostats that name none; canted for each range.")
    ] = None,
    slope_scale: Annotated[
        list[float] | None,
        Option(help="A factor on the slope errors, besides 1; repeat it.", show_default="0, 0.5, 2"),
    ] = None,
    canting_scale: Annotated[float, Option(help="A factor on the canting errors; 0 cants perfectly.")] = 1.0,
    receiver_centre_m: Annotated[
        _Vector, Option(metavar="E N U", help="Of the flat receiver.", show_default=_AS_TARGET)
    ] = None,
    receiver_centre_wgs84: options.ReceiverWgs84 = None,
    receiver_normal: Annotated[
        _Vector, Option(metavar="E N U", help="Towards the field.", show_default=_AS_TARGET)
    ] = None,
    receiver_size_m: Annotated[
        tuple[float, float] | None, Option(metavar="W H", help="Width and height.", show_default=_AS_TARGET)
    ] = None,
    epsg: options.Epsg = None,
    tower_width_m: Annotated[
        float | None, Option(help="Trace the shadow of the receiver and of a square tower this wide.")
    ] = None,
    attenuation_per_km: Annotated[float, Option(help="The air dims a reflected ray by exp(-k d).")] = 0.0,
    scheduler: Scheduler = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Trace a field of measured heliostats, with shading and blocking, and find what each group adds."""
    from heliofringe.report.studies.study_verdicts import field_verdict

    with progress_bars() as progress:
        study = jobs.study_field(
            layout,
            out,
            time=time,
            sun_direction=sun_direction,
            borrow=borrow,
            slope_scales=slope_scale,
            canting_scale=canting_scale,
            receiver_centre_m=receiver_centre_m,
            receiver_centre_wgs84=receiver_centre_wgs84,
            epsg=epsg,
            receiver_normal=receiver_normal,
            receiver_size_m=receiver_size_m,
            tower_width_m=tower_width_m,
            attenuation_per_km=attenuation_per_km,
            settings=settings,
            scheduler=scheduler,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(field_verdict(study), study.flux.warnings, out)
