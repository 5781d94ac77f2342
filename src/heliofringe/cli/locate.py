from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.compare import SpotsFile
from heliofringe.cli.terminal import conclude, progress_bars


def locate(
    spots: SpotsFile,
    out: options.OutFolder,
    cell_m: options.Cell = 0.05,
    report: options.Report = True,
    threads: options.Threads = None,
) -> None:
    """Find the spot's centre in photographs, without a measurement."""
    from heliofringe.report.spots.spot_verdicts import location_verdict
    from heliofringe.spots.spot import spot_warnings

    with progress_bars() as progress:
        found = jobs.locate(spots, out, cell_m=cell_m, report=report, threads=threads, progress=progress)
    conclude(location_verdict(found), spot_warnings(found), out)
