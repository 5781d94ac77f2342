"""Progress bars and closing words."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from heliofringe.workers import Progress


@contextmanager
def progress_bars() -> Iterator[Progress | None]:
    """Bars on a terminal; nothing in a pipe or a log."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    tasks: dict[str, progress.TaskID] = {}
    with progress.Progress(console=Console(stderr=True), transient=True) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total, visible=done < total)

        yield show


def conclude(verdict: Iterable[str], warnings: Iterable[str], written: Path) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(*verdict, f"Wrote {written}", sep="\n")
