"""The `batch` job."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import folded, make_folder, resolve
from heliofringe.formats.basics.journal import open_journal
from heliofringe.formats.capture.capture_toml import FILE_NAME, UNFINISHED
from heliofringe.formats.results.batch_files import RANKING, batch_summary, write_ranking
from heliofringe.formats.results.canting_files import Clockwise
from heliofringe.jobs.batching.cluster import connected
from heliofringe.jobs.batching.orders import Choice, Orders, with_orders
from heliofringe.jobs.batching.processes import close_idle
from heliofringe.jobs.batching.receipts import Task, done_before
from heliofringe.jobs.batching.tries import Try, measure_all
from heliofringe.jobs.shared.common import AnyPath, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.listing import first_few
from heliofringe.measurement.pipeline import DEFAULT_SPFS, Integration, check_settings
from heliofringe.studies.campaign import Batch, BatchEntry, ranked
from heliofringe.studies.receiver import check_receiver_width
from heliofringe.workers import Progress, Workers

_OUR_FILES = (RANKING, "report.html", "summary.json")
_MOST_NOTICES = 5
_QUEUED = 256  # so that one slow capture does not leave the other cores idle


@public_job
def batch(
    folder: AnyPath,
    out: AnyPath,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    receiver_width_m: float | None = None,
    time_limit_s: float = 3600.0,
    work_orders: Choice = None,
    heliostat: AnyPath | None = None,
    clockwise: Clockwise = "pushes",
    scheduler: str | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Measure each capture folder within `folder`, and rank the heliostats by the power that recanting recovers.

    Heliostats that an earlier run has done, and whose files are unchanged, are skipped.

    Parameters
    ----------
    folder : path
        Holds a folder for each capture.
    out : path
        Gets `measure`'s files in a folder for each capture, or within that for each heliostat of a capture with
        `[[heliostats]]`; and heliostats.csv, summary.json and report.html.
    spfs : int, default 144
        Cells along a facet's side, as in `measure`.
    integration : {'least-squares', 'marching'}
        How slopes become heights, as in `measure`.
    receiver_width_m : float, optional
        Diameter of the round receiver on which power counts. By default, the one that catches 90 % of the light of
        each heliostat's design. In metres.
    time_limit_s : float, default 3600
        A capture, or a work order, that takes longer by the wall clock is stopped. Infinity sets no limit. In seconds.
    work_orders : int or 'failed', optional
        Write work orders for this many heliostats from the top of the ranking, or for all that fail their limits.
    heliostat : path, optional
        A TOML file with the screws for the work orders, as in `recant`. By default, those of each description.
    clockwise : {'pushes', 'pulls'}
        What a screw does to the glass when it is turned clockwise from behind.
    scheduler : str, optional
        The address of a dask.distributed scheduler, whose workers then do the work. They must see the files by the
        same paths.
    report : bool, default True
        Whether to write report.html, for the batch and for each heliostat.
    threads : int, optional
        The most captures to work on at once. By default, one for each core.
    progress : callable, optional
        Called with a stage's name, the steps done, and the steps in all.

    Returns
    -------
    Batch
        Its `entries` hold one heliostat each, by rank. One that fails raises nothing: see its `status`.

    Raises
    ------
    InputError
        If an argument is out of range, `folder` holds no capture, or the scheduler cannot be used.
    ConnectionError
        If the scheduler or all its workers are lost on the way.
    """
    check_settings(spfs, integration)
    check_receiver_width(receiver_width_m)
    if not time_limit_s > 0:
        raise InputError(f"must be more than 0, not {time_limit_s:g}", place="time_limit_s")
    encoding = None if (running := open_journal()) is None else running.encoding
    orders = Orders(
        choice=work_orders,
        screws_file=None if heliostat is None else Path(heliostat).absolute(),
        clockwise=clockwise,
        receiver_width_m=receiver_width_m,
        time_limit_s=time_limit_s,
        encoding=encoding,
    )
    orders.check()
    folder, out = Path(folder).absolute(), Path(out).absolute()
    captures, entries, others = _sort_out(folder, out)
    make_folder(out)
    model = Task(
        capture=folder,
        out=out,
        spfs=spfs,
        integration=integration,
        report=report,
        receiver_width_m=receiver_width_m,
        time_limit_s=time_limit_s,
        encoding=encoding,
    )
    tasks = [replace(model, capture=capture, out=out / capture.name) for capture in captures]
    with working(threads, progress) as workers:
        earlier = list(workers.map(done_before, tasks, "Looking for earlier results", len(tasks)))
        entries += [entry for done in earlier for entry in done or ()]
        tasks = [task for task, done in zip(tasks, earlier, strict=True) if done is None]
        if scheduler is None:
            tasks = [replace(task, threads=max(workers.threads // len(tasks), 1)) for task in tasks]
        shared = [folder, out, *filter(None, [orders.screws_file])]
        with _processes(workers, scheduler if tasks or work_orders else None, threads, shared) as processes:
            entries = with_orders(ranked(entries + measure_all(tasks, processes)), out, orders, processes)
    unordered = [entry.id for entry in entries if orders.wants(entry) and entry.order_steps is None]
    result = Batch(entries, _warnings(entries, others, unordered, work_orders), len(unordered))
    with results(out, "batch", batch_summary(result), _page(result) if report else None):
        write_ranking(out, entries, reports=report)
    return result


def _page(result: Batch) -> str:
    from heliofringe.report.plant.batch_report import batch_page

    return batch_page(result)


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
    """Workers that may call `call_apart`."""
    if scheduler is None:
        try:
            yield replace(workers, spare=_QUEUED)
        finally:
            close_idle()
        return
    lost = Try(cause="every dask worker that took it died", crashed=True)
    with connected(scheduler, workers, threads, shared, if_lost=lost) as cluster:
        try:
            yield cluster
        finally:
            cluster.on_every_worker(close_idle)


def _warnings(entries: list[BatchEntry], others: list[str], unordered: list[str], choice: Choice) -> tuple[str, ...]:
    measured = [entry for entry in entries if entry.status == "measured"]
    counts = Counter(entry.id for entry in measured)
    lists = {
        f"Folders with no {FILE_NAME} were passed over": others,
        "Heliostats in several captures are ranked, and add to the total, once for each": sorted(
            name for name, count in counts.items() if count > 1
        ),
        "These heliostats have no [heliostat.limits] to fail, and so got no work order": [
            entry.id for entry in measured if choice == "failed" and entry.acceptance is None
        ],
        f"Some work orders could not be made, and {RANKING} says why": unordered,
    }
    notices = [notice for entry in entries for notice in entry.notices]
    if len(notices) > _MOST_NOTICES:
        notices[_MOST_NOTICES:] = [f"Earlier files were kept likewise in {len(notices) - _MOST_NOTICES:,} more cases."]
    return (*(f"{text}: {first_few(names, 10)}." for text, names in lists.items() if names), *notices)
