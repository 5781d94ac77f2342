from pathlib import Path
from typing import Annotated

from typer import Argument

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars


def init(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="One heliostat's fringe images.")],
    threads: options.Threads = None,
) -> None:
    """Draft a capture.toml for your own folder of fringe images."""
    with progress_bars() as progress:
        draft = jobs.init(folder, threads=threads, progress=progress)
    lists = ["Left to fill in:", *(f"  {line}" for line in draft.to_fill), "To check:"]
    conclude([*draft.found, *lists, *(f"  {line}" for line in draft.to_check)], draft.warnings, draft.path)
