"""What the jobs share."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import cv2
from threadpoolctl import threadpool_limits

from heliofringe.errors import InputError
from heliofringe.formats.files import make_folder, write_text
from heliofringe.formats.measurement_h5 import read_measurement
from heliofringe.formats.summaries import write_summary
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


def begin(out: Path) -> None:
    """Just before the first result is written: until `finish`, the folder does not claim to be whole."""
    make_folder(out)
    for name in ("summary.json", "report.html"):
        (out / name).unlink(missing_ok=True)


def finish(out: Path, command: str, summary: dict[str, Any], page: str | None) -> None:
    """The summary is written last: where it stands, the other files are whole."""
    if page is None:
        (out / "report.html").unlink(missing_ok=True)  # it would describe an earlier run
    else:
        write_text(out / "report.html", page)
    write_summary(out / "summary.json", command, summary)
