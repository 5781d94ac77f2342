from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude


def export(
    measurement: options.MeasurementFile,
    out: Annotated[Path, Option("--out", "-o", help="File to write.")],
    format: Annotated[Literal["csv"], Option(help="File format.")] = "csv",
    spfs: Annotated[int, Option(help="Samples per facet side.")] = 48,
    sampling: options.Sampling = "mean",
    threads: options.Threads = None,
) -> None:
    """Write a measurement's surfaces for other programs."""
    conclude([], [], jobs.export(measurement, out, format=format, spfs=spfs, sampling=sampling, threads=threads))
