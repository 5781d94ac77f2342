"""A batch's captures in child processes, so that one that crashes or hangs costs no other."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from heliofringe.jobs.batching.capture import capture_entries
from heliofringe.jobs.batching.processes import CrashError, RefusedError, call_apart
from heliofringe.jobs.batching.receipts import Task, described, failed
from heliofringe.studies.campaign import BatchEntry
from heliofringe.workers import Workers

# Tries in a row that settle nothing. After the second the heliostat in turn is given up, and after the third, which
# began with another one, the fault is taken to lie in what they all share.
_TRIES_FOR_ONE, _TRIES_FOR_ALL = 2, 3


@dataclass(frozen=True)
class Try:
    """What a child made of a capture before it was done, or stopped."""

    entries: list[BatchEntry] = field(default_factory=list)
    cause: str | None = None  # why it stopped
    crashed: bool = False  # which may be no fault of the capture's: memory may have run out beside the others


def measure_all(tasks: list[Task], workers: Workers) -> list[BatchEntry]:
    """What crashed gets one more try, alone."""
    tries = list(workers.map(try_apart, tasks, "Measuring", len(tasks)))
    return [entry for task, first in zip(tasks, tries, strict=True) for entry in _settled(task, first, workers)]


def try_apart(task: Task) -> Try:
    entries: list[BatchEntry] = []
    _tidy(task)
    try:
        for entry in call_apart(capture_entries, task, task.time_limit_s):
            entries.append(entry)
    except (RefusedError, CrashError) as error:
        _tidy(task)
        return Try(entries, str(error), isinstance(error, CrashError))
    return Try(entries)


def _tidy(task: Task) -> None:
    """After a process that was killed while it wrote."""
    with suppress(OSError):
        for unfinished in [*task.out.glob(".*.part"), *task.out.glob("*/.*.part")]:
            unfinished.unlink(missing_ok=True)


def _settled(task: Task, latest: Try, workers: Workers) -> Iterator[BatchEntry]:
    """One entry for each heliostat of the capture."""
    if latest.cause is None and all(entry.status == "measured" for entry in latest.entries):
        yield from latest.entries
        return
    everyone = {entry.id: entry for entry in described(task)}
    settled, fruitless = set[str](), 0
    while True:
        for entry in latest.entries:
            settled.add(entry.id)
            yield replace(entry, centre_m=entry.centre_m or everyone.get(entry.id, entry).centre_m)
        if latest.cause is None:
            return
        left = [entry for name, entry in everyone.items() if name not in settled]
        fruitless = 1 if latest.entries else fruitless + 1
        lost = left if not latest.crashed or fruitless == _TRIES_FOR_ALL else left[: fruitless == _TRIES_FOR_ONE]
        for entry in lost:
            settled.add(entry.id)
            yield failed(
                task, entry, f"It crashed again when tried alone: {latest.cause}" if latest.crashed else latest.cause
            )
        if len(lost) == len(left):
            return
        (latest,) = workers.map(try_apart, [replace(task, settled=frozenset(settled))])
