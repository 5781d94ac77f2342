from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars


def paint(
    folder: Annotated[Path, Argument(metavar="HELIOSTAT_DIR", help="One heliostat's files.")],
    out: options.OutFolder,
    tower: Annotated[Path, Option(help="The tower's measurements (.json).")],
    deflectometry: Annotated[Path | None, Option(help="The scan (.h5).", show_default="the newest")] = None,
    target: Annotated[str | None, Option(metavar="NAME", help="The usual target.", show_default="the first")] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Turn a heliostat of the PAINT database into a measurement and its spot photos."""
    from heliofringe.report.measuring.verdicts import measurement_verdict

    with progress_bars() as progress:
        result = jobs.import_paint(
            folder,
            out,
            tower=tower,
            deflectometry=deflectometry,
            target=target,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(measurement_verdict(result), result.warnings, out)


def points(
    file: Annotated[Path, Argument(metavar="POINTS.csv", help="x_m, y_m, z_m, nx, ny, nz; or what `export` wrote.")],
    out: options.OutFolder,
    heliostat: Annotated[Path, Option(help="TOML with [site], [target] and [heliostat], or a measurement.h5.")],
    canting: Annotated[Path | None, Option(help="A facets.csv, for a file that `export` wrote.")] = None,
    taken: Annotated[
        str | None, Option(metavar="ISO8601", help="When the surface was recorded: 2026-06-21T23:10-07:00.")
    ] = None,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Turn a CSV file of points and normals into a measurement."""
    from heliofringe.report.measuring.verdicts import measurement_verdict

    with progress_bars() as progress:
        result = jobs.import_points(
            file,
            out,
            heliostat=heliostat,
            canting=canting,
            taken=taken,
            report=report,
            threads=threads,
            progress=progress,
        )
    conclude(measurement_verdict(result), result.warnings, out)
