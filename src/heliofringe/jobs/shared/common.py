"""What the jobs share."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import cv2
from threadpoolctl import threadpool_limits

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import all_at_once, discard, pending, write_text
from heliofringe.formats.basics.journal import notify, with_reader_warnings
from heliofringe.formats.results.earlier_results import REPORT, SUMMARY, Maker, keep_others
from heliofringe.formats.results.measurement_h5 import read_measurement
from heliofringe.formats.results.summaries import write_summary
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Progress, Workers, available_cores

AnyPath: TypeAlias = str | PathLike[str]


@contextmanager
def working(threads: int | None, progress: Progress | None) -> Iterator[Workers]:
    """Our own threads are the only ones, so `threads` really is the limit."""
    if threads is not None and threads < 1:
        raise InputError(f"must be at least 1, not {threads}", place="threads")
    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with threadpool_limits(1):
            yield Workers(min(threads or available_cores(), 256), progress)
    finally:
        cv2.setNumThreads(before)


def as_measurement(source: Measurement | AnyPath) -> tuple[Measurement, Path | None]:
    """The measurement, and the file that it came from."""
    return (source, None) if isinstance(source, Measurement) else (read_measurement(source), Path(source))


@contextmanager
def results(out: Path, command: str, summary: dict[str, Any], page: str | None) -> Iterator[None]:
    """The files written in the block, the page and the summary replace an earlier run's together, or not at all.

    Those of another command, or for another `summary["heliostat"]`, are kept under other names.
    """
    with all_at_once():
        yield
        files = sorted(name for name, is_written in pending(out).items() if is_written)
        if page is None:
            discard(out / REPORT)  # it would describe an earlier run
        else:
            write_text(out / REPORT, page)
        kept = keep_others(out, Maker.of(command, summary))
        warnings = with_reader_warnings(summary.get("warnings", ()))
        write_summary(out / SUMMARY, command, {**summary, "warnings": [*warnings, *kept], "files": files})
    for sentence in kept:
        notify(sentence)


def write_findings(out: Path, command: str, summary: dict[str, Any], page: str | None) -> None:
    """For a command that writes no other file."""
    with results(out, command, summary, page):
        pass


@contextmanager
def blame_description(path: Path) -> Iterator[None]:
    """Numerics name frames relative to the folder of the description at `path`, and that file not at all."""
    try:
        yield
    except InputError as error:
        if not isinstance(error.file, Path):
            error.file = path if error.file is None else path.parent / error.file
        raise
