from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings


@with_flux_settings
def recant(
    measurement: options.MeasurementFile,
    out: options.OutFolder,
    settings: "FluxSettings",
    goal: Annotated[
        Literal["design", "on-axis", "off-axis", "year"] | None,
        Option(
            help="As described; spherical canting; the sharpest at --time; or the best intercept over the year.",
            show_default="design",
        ),
    ] = None,
    time: options.Time = None,
    sun_direction: options.SunDirection = None,
    focal_length_m: Annotated[
        float | None, Option(help="Of the on-axis goal.", show_default="the design's, or else the range")
    ] = None,
    heliostat: Annotated[
        Path | None,
        Option(
            metavar="FILE.toml",
            help="With screws_m and screw_pitch_mm under [heliostat], or for each of its facets.",
            show_default="the measurement's screws",
        ),
    ] = None,
    clockwise: Annotated[
        Literal["pushes", "pulls"], Option(help="What a screw does to the glass when turned clockwise from behind.")
    ] = "pushes",
    hold: Annotated[
        Literal["normal", "majority"],
        Option(help="Keep the heliostat's normal (its centre facet), or keep most facets and re-aim."),
    ] = "normal",
    least_mrad: Annotated[float, Option(help="Leave out smaller corrections, however certain.")] = 0.05,
    skip_losses: Annotated[bool, Option("--skip-losses", help="Leave out the steps that lose power.")] = False,
    receiver_width_m: options.ReceiverWidth = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Write a work order that corrects the canting, screw by screw."""
    from heliofringe.report.canting.canting_verdicts import order_verdict

    with progress_bars() as progress:
        order = jobs.recant(
            measurement,
            out,
            goal=goal or ("design" if focal_length_m is None else "on-axis"),
            time=time,
            sun_direction=sun_direction,
            focal_length_m=focal_length_m,
            heliostat=heliostat,
            clockwise=clockwise,
            hold=hold,
            least_mrad=least_mrad,
            skip_losses=skip_losses,
            receiver_width_m=receiver_width_m,
            settings=settings,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(order_verdict(order), order.warnings, out / "work_order.html")


def difference(
    first: Annotated[Path, Argument(metavar="FIRST.h5", help="The earlier measurement.")],
    second: Annotated[Path, Argument(metavar="SECOND.h5", help="The later one.")],
    out: options.OutFolder,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Show what changed between two measurements of one heliostat."""
    from heliofringe.report.canting.canting_verdicts import difference_verdict

    result = jobs.difference(first, second, out, report=report, threads=threads)
    conclude(difference_verdict(result), result.warnings, out)
