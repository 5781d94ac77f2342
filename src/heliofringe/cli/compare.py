from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings


@with_flux_settings
def compare(
    measurement: options.MeasurementFile,
    spots: Annotated[Path, Argument(metavar="SPOTS.toml", help="Lists the spot photos.")],
    out: options.OutFolder,
    settings: "FluxSettings",
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Score the predicted spots against photographs."""
    from heliofringe.flux.comparison import all_warnings
    from heliofringe.report.verdicts import comparison_verdict

    with progress_bars() as progress:
        results = jobs.compare(
            measurement, spots, out, settings=settings, report=report, threads=threads, progress=progress
        )
    conclude(comparison_verdict(results), all_warnings(results), out)
