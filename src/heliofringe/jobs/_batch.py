"""The `batch` job."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.batch_files import RANKING, batch_summary, write_ranking
from heliofringe.formats.capture_toml import FILE_NAME, UNFINISHED
from heliofringe.formats.files import folded, make_folder, resolve
from heliofringe.jobs._batch_capture import Crash, Task, done_before, failed, run_apart
from heliofringe.jobs._cluster import connected
from heliofringe.jobs._common import AnyPath, results, working
from heliofringe.jobs._processes import close_idle
from heliofringe.listing import first_few
from heliofringe.measurement.pipeline import DEFAULT_SPFS, Integration, check_settings
from heliofringe.studies.campaign import Batch, BatchEntry, ranked
from heliofringe.studies.receiver import check_receiver_width
from heliofringe.workers import Progress, Workers

_OUR_FILES = (RANKING, "report.html", "summary.json")
_QUEUED = 256  # so that one slow capture does not leave the other cores idle


def batch(
    folder: AnyPath,
    out: AnyPath,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    receiver_width_m: float | None = None,
    scheduler: str | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Measure each capture folder within `folder`, and rank the heliostats by the power that recanting recovers.

    Writes `measure`'s files to `out`/<capture's name>, then heliostats.csv, summary.json and report.html. A capture
    that fails raises nothing: see its entry's `status`. Those that are done and unchanged are skipped. The power is
    that on a round receiver `receiver_width_m` across; by default, the one that catches 90 % of each design's light.
    With the address of a dask.distributed `scheduler`, its workers measure, and must see both folders by these paths.
    """
    check_settings(spfs, integration)
    check_receiver_width(receiver_width_m)
    folder, out = Path(folder).absolute(), Path(out).absolute()
    captures, entries, others = _sort_out(folder, out)
    make_folder(out)
    tasks = [Task(capture, out / capture.name, spfs, integration, report, receiver_width_m) for capture in captures]
    with working(threads, progress) as workers:
        earlier = list(workers.map(done_before, tasks, "Looking for earlier results", len(tasks)))
        entries += filter(None, earlier)
        if tasks := [task for task, entry in zip(tasks, earlier, strict=True) if entry is None]:
            if scheduler is None:
                tasks = [replace(task, threads=max(workers.threads // len(tasks), 1)) for task in tasks]
            with _processes(workers, scheduler, threads, [folder, out]) as processes:
                entries += _measure_all(tasks, processes)
    result = Batch(ranked(entries), _warnings(entries, others))
    summary, page = batch_summary(result), None
    if report:
        from heliofringe.report.batch_report import batch_findings
        from heliofringe.report.page import render_page

        page = render_page("Heliostats by recoverable power", batch_findings(result), simulated=summary["simulated"])
    with results(out, "batch", summary, page):
        write_ranking(out, result.entries, reports=report)
    return result


def _sort_out(folder: Path, out: Path) -> tuple[list[Path], list[BatchEntry], list[str]]:
    """The captures to measure, the entries of those that cannot be, and the names of the other folders."""
    try:
        folders = sorted(path for path in folder.iterdir() if not path.is_file())
    except OSError as error:
        raise InputError(f"cannot be read as a folder of captures: {error.strerror}", file=folder) from None
    captures, entries, others = [], [], []
    for path in folders:
        try:
            described, unfinished = resolve(path, FILE_NAME).exists(), (path / UNFINISHED).exists()
        except OSError as error:
            entries.append(BatchEntry(capture=path.name, status="failed", messages=(f"{path}: {error.strerror}.",)))
            continue
        if described and folded(path.name) in _OUR_FILES:
            cause = "Its folder has the name of one of the batch's own files; rename it."
            entries.append(BatchEntry(capture=path.name, status="failed", messages=(cause,)))
        elif described:
            captures.append(path)
        elif unfinished:
            cause = "This capture was interrupted; run `capture` again to finish it."
            entries.append(BatchEntry(capture=path.name, status="interrupted", messages=(cause,)))
        elif not path.name.startswith(".") and not out.resolve().is_relative_to(path.resolve()):
            others.append(path.name)
    if not captures and not entries:
        hint = "; it is a capture itself, for `measure`" if (folder / FILE_NAME).exists() else ""
        raise InputError(f"holds no folder with a {FILE_NAME}{hint}", file=folder)
    return captures, entries, others


@contextmanager
def _processes(workers: Workers, scheduler: str | None, threads: int | None, shared: list[Path]) -> Iterator[Workers]:
    """Workers that may call `run_apart`."""
    if scheduler is None:
        try:
            yield replace(workers, spare=_QUEUED)
        finally:
            close_idle()
        return
    lost = Crash("every dask worker that took it died")
    with connected(scheduler, workers, threads, shared, if_lost=lost) as cluster:
        try:
            yield cluster
        finally:
            cluster.on_every_worker(close_idle)


def _measure_all(tasks: list[Task], workers: Workers) -> list[BatchEntry]:
    """A capture that crashed gets one more try, alone."""
    entries, outcomes = [], list(workers.map(run_apart, tasks, "Measuring", len(tasks)))
    for task, outcome in zip(tasks, outcomes, strict=True):
        if isinstance(outcome, Crash):
            (outcome,) = workers.map(run_apart, [task])
        entries.append(failed(task, f"It crashed twice: {outcome.cause}") if isinstance(outcome, Crash) else outcome)
    return entries


def _warnings(entries: list[BatchEntry], others: list[str]) -> tuple[str, ...]:
    counts = Counter(entry.id for entry in entries if entry.status == "measured")
    lists = {
        f"Folders with no {FILE_NAME} were passed over": others,
        "Heliostats in several captures are ranked, and add to the total, once for each": sorted(
            name for name, count in counts.items() if count > 1
        ),
    }
    return tuple(f"{text}: {first_few(names, 10)}." for text, names in lists.items() if names)
