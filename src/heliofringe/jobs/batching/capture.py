"""One capture of a batch: each of its heliostats is measured and ranked, and gets a receipt."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.basics.journal import journal, notify, with_reader_warnings
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.results.batch_files import FileState, Receipt, confirmed, file_state, write_receipt
from heliofringe.formats.results.measurement_h5 import read_measurement
from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.jobs.batching.orders import retire_order
from heliofringe.jobs.batching.processes import spare_compiling
from heliofringe.jobs.batching.receipts import MEASUREMENT, Task, failed, is_whole, valid_receipts
from heliofringe.jobs.measuring.measure import measure_each
from heliofringe.jobs.shared.common import working
from heliofringe.measurement.result import Measurement
from heliofringe.studies.acceptance import SHEET, acceptance
from heliofringe.studies.campaign import BatchEntry
from heliofringe.studies.recanting import recoverable_power
from heliofringe.workers import Workers


def capture_entries(task: Task) -> Iterator[BatchEntry]:
    """Each heliostat's, as soon as its files are written."""
    receipts = valid_receipts(task)
    with working(task.threads, spare_compiling) as workers, journal(task.encoding) as own:
        for receipt in receipts:
            if receipt.entry.id not in task.settled:
                yield replace(_for_this_receiver(task, receipt, workers), reused=True)
        if not is_whole(receipts):
            for entry in _measure(task, task.settled | {receipt.entry.id for receipt in receipts}, workers):
                notices, own.notices[:] = tuple(own.notices), []
                yield replace(entry, notices=notices)


def _for_this_receiver(task: Task, receipt: Receipt, workers: Workers) -> BatchEntry:
    if receipt.receiver_width_m == task.receiver_width_m:
        return receipt.entry
    out = task.out / receipt.entry.subfolder
    entry = _entry(task, receipt.entry.subfolder, read_measurement(out / MEASUREMENT), workers)
    write_receipt(out, receipt.model_copy(update={"entry": entry, "receiver_width_m": task.receiver_width_m}))
    return entry


def _measure(task: Task, done: frozenset[str], workers: Workers) -> Iterator[BatchEntry]:
    folder, frames = read_capture(task.capture), dict[str, FileState]()
    wanted = [name for name in folder.wanted_ids if name not in done]
    outcomes = measure_each(
        folder, task.out, workers, spfs=task.spfs, integration=task.integration, report=task.report, only=wanted
    )
    for outcome in outcomes if wanted else ():
        out, result = outcome.out, outcome.result
        assert out is not None
        subfolder = out.name if folder.is_group else ""
        if isinstance(result, InputError):
            entry = BatchEntry(capture=task.capture.name, status="failed", id=outcome.capture.heliostat.id)
            yield failed(task, replace(entry, subfolder=subfolder), str(result))
            continue
        for sentence in retire_order(out):
            notify(sentence)
        read = {name: FileState(sha256=digest) for name, digest in result.provenance["input_sha256"].items()}
        receipt = Receipt(
            software_version=__version__,
            spfs=task.spfs,
            integration=task.integration,
            receiver_width_m=task.receiver_width_m,
            # A file that has changed since it was read gets no stamp, and the next run finds it out.
            inputs=confirmed(task.capture, read, frames) or read,
            results=_states(out, [*task.results, *[SHEET] * (out / SHEET).exists()]),
            entry=_entry(task, subfolder, result, workers),
            encoding=task.encoding,
            group=folder.wanted_ids if folder.is_group else (),
        )
        write_receipt(out, receipt)
        yield receipt.entry


def _states(out: Path, names: list[str]) -> dict[str, FileState]:
    return {name: file_state(out / name) for name in names}


def _entry(task: Task, subfolder: str, measurement: Measurement, workers: Workers) -> BatchEntry:
    summary, (east, north, up) = measurement_summary(measurement), measurement.centre_m.tolist()
    judged = acceptance(measurement)
    entry = BatchEntry(
        capture=task.capture.name,
        status="measured",
        id=measurement.heliostat.id,
        subfolder=subfolder,
        centre_m=(east, north, up),
        taken=summary["taken"],
        acceptance=judged.result if judged else None,
        failed_limits=tuple(check.key for check in judged.having("fail")) if judged else (),
        simulated=summary["simulated"],
        messages=tuple(with_reader_warnings(measurement.warnings)),
        canting_error_rms_mrad=float(summary["canting_error_rms_mrad"]),
        canting_error_max_mrad=float(summary["canting_error_max_mrad"]),
        slope_error_mrad=float(summary["slope_error_mrad"]),
        coverage=float(summary["coverage"]),
    )
    try:
        power = recoverable_power(measurement, FluxSettings(), workers, receiver_width_m=task.receiver_width_m)
    except InputError as error:
        return replace(entry, messages=(*entry.messages, f"It is not ranked: {error}."))
    return replace(
        entry, recoverable_w=power.gain_w, power_now_w=power.power_now_w, receiver_width_m=power.receiver_width_m
    )
