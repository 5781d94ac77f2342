from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.cli.tracing_options import with_flux_settings

if TYPE_CHECKING:
    from heliofringe import FluxSettings

SpotsFile = Annotated[Path, Argument(metavar="SPOTS.toml", help="Lists the spot photos.")]


@with_flux_settings
def compare(
    measurement: options.MeasurementFile,
    spots: SpotsFile,
    out: options.OutFolder,
    settings: "FluxSettings",
    fit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Fit gamma, specularity_mrad or circumsolar_ratio to every other photo, and score it on the rest. "
            "May be given twice.",
        ),
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Score the predicted spots against photographs."""
    from heliofringe.report.spots.spot_verdicts import comparison_verdict
    from heliofringe.spots.comparison import all_warnings

    names: list[Any] = [name.replace("-", "_") for given in fit or [] for name in given.split(",")]
    with progress_bars() as progress:
        results = jobs.compare(
            measurement, spots, out, settings=settings, fit=names, report=report, threads=threads, progress=progress
        )
    conclude(comparison_verdict(results), all_warnings(results), out)
