from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars


def measure(
    capture: Annotated[Path, Argument(metavar="CAPTURE_DIR", help="Folder with capture.toml and the frames.")],
    out: options.OutFolder,
    spfs: Annotated[int, Option(help="Samples per facet side to store: a multiple of 48.")] = 144,
    integration: Annotated[
        Literal["least-squares", "marching"], Option(help="How slopes become heights.")
    ] = "least-squares",
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Turn recorded fringes into canting and surfaces."""
    from heliofringe.report.verdicts import measurement_verdict

    with progress_bars() as progress:
        result = jobs.measure(
            capture, out, spfs=spfs, integration=integration, report=report, threads=threads, progress=progress
        )
    conclude(measurement_verdict(result), result.warnings, out)
