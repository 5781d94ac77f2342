"""Progress bars and closing words."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from heliofringe.formats.basics.journal import Journal, open_journal
from heliofringe.workers import COMPILING, Progress


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on a terminal. In a pipe or a log, only the wait for the compiler is explained."""
    if not sys.stderr.isatty():
        untold = {COMPILING}

        def tell(stage: str, done: int, total: int) -> None:
            if stage in untold:
                untold.discard(stage)
                print(f"{stage}.", flush=True)

        yield tell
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


def tell_warnings(warnings: Iterable[str] = ()) -> None:
    """With whatever the readers and writers have said, and the user has not yet been told."""
    untold, warnings = open_journal() or Journal(), list(warnings)
    for warning in [*(each for each in untold.messages if each not in warnings), *warnings]:
        print(f"warning: {warning}", file=sys.stderr)
    untold.warnings.clear()
    untold.notices.clear()


def conclude(verdict: Iterable[str], warnings: Iterable[str], written: Path) -> None:
    tell_warnings(warnings)
    print(*verdict, f"Wrote {written}", sep="\n")
