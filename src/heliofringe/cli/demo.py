from pathlib import Path

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars


def demo(out: options.OutFolder = Path("out"), threads: options.Threads = None) -> None:
    """Run the whole pipeline on the packaged simulated sample."""
    with progress_bars() as progress:
        report = jobs.demo(out, threads=threads, progress=progress)
    conclude([], [], report)
