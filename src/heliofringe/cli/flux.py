from typing import TYPE_CHECKING, Annotated

from typer import Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings


@with_flux_settings
def flux(
    measurement: options.MeasurementFile,
    out: options.OutFolder,
    settings: "FluxSettings",
    time: options.Time = None,
    sun_direction: options.SunDirection = None,
    target: options.TargetName = None,
    aim_uv_m: options.Aim = (0.0, 0.0),
    receiver_width_m: Annotated[
        float | None, Option(help="Give the intercept of a circle and a square this wide.")
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Ray-trace the spot that a measured heliostat makes on the target."""
    from heliofringe.report.flux.flux_verdicts import flux_verdict

    with progress_bars() as progress:
        result = jobs.flux(
            measurement,
            out,
            time=time,
            sun_direction=sun_direction,
            target=target,
            aim_uv_m=aim_uv_m,
            receiver_width_m=receiver_width_m,
            settings=settings,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(flux_verdict(result), result.warnings, out)
