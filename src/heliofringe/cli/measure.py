import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars


def measure(
    capture: Annotated[Path, Argument(metavar="CAPTURE_DIR", help="Folder with capture.toml and the frames.")],
    out: options.OutFolder,
    spfs: options.StoredSpfs = 144,
    integration: options.Integration = "least-squares",
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Turn recorded fringes into canting and surfaces."""
    from heliofringe.report.measuring.verdicts import measurement_verdict

    with progress_bars() as progress:
        result = jobs.measure(
            capture, out, spfs=spfs, integration=integration, report=report, threads=threads, progress=progress
        )
    if not isinstance(result, dict):
        conclude(measurement_verdict(result), result.warnings, out)
        return
    verdicts = [f"{name}: {' '.join(measurement_verdict(each))}" for name, each in result.items()]
    conclude(verdicts, [f"{name}: {warning}" for name, each in result.items() for warning in each.warnings], out)
    for name, error in result.failures.items():
        print(f"error: {name} was not measured: {error}", file=sys.stderr)
    if result.failures:
        raise Exit(1)
