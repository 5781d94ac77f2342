from typing import TYPE_CHECKING, Annotated

from typer import Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings


@with_flux_settings
def spfs(
    measurement: options.MeasurementFile,
    out: options.OutFolder,
    settings: "FluxSettings",
    time: Annotated[
        list[str] | None,
        Option(
            metavar="ISO8601",
            help="With its offset: 2026-06-21T12:10-07:00. Repeat it to choose the hours; else two more are added.",
        ),
    ] = None,
    sun_direction: options.SunDirection = None,
    density: Annotated[
        list[int] | None, Option(min=1, help="An SPFS to try; repeat it.", show_default="1, 6, 12, 24, 48 ... 144")
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Find how many samples per facet side (SPFS) the spot needs.

    Both samplings are traced. --sampling chooses the one that is recommended for, and --spfs lowers the finest density.
    """
    from heliofringe.report.studies.study_verdicts import spfs_verdict

    with progress_bars() as progress:
        study = jobs.study_spfs(
            measurement,
            out,
            time=time,
            sun_direction=sun_direction,
            densities=density,
            settings=settings,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(spfs_verdict(study), study.warnings, out)


@with_flux_settings
def sensitivity(
    measurement: options.MeasurementFile,
    out: options.OutFolder,
    settings: "FluxSettings",
    time: options.Time = None,
    sun_direction: options.SunDirection = None,
    scale: Annotated[
        list[float] | None, Option(help="A factor on the errors, besides 0 and 1; repeat it.", show_default="0.5, 2, 4")
    ] = None,
    focal_factor: Annotated[float, Option(help="The other focal distance, over the present one.")] = 2.0,
    receiver_width_m: options.ReceiverWidth = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Find how much power canting and facet shape each cost."""
    from heliofringe.report.studies.study_verdicts import sensitivity_verdict

    with progress_bars() as progress:
        study = jobs.study_sensitivity(
            measurement,
            out,
            time=time,
            sun_direction=sun_direction,
            scales=scale,
            focal_factor=focal_factor,
            receiver_width_m=receiver_width_m,
            settings=settings,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(sensitivity_verdict(study), study.warnings, out)
