"""One capture of a batch: whether it is done already, and measuring it."""

import gc
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import TypeAdapter

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.batch_files import FileState, Receipt, confirmed, file_state, read_receipt, write_receipt
from heliofringe.formats.capture_toml import FILE_NAME
from heliofringe.formats.files import resolve
from heliofringe.formats.measurement_h5 import read_measurement
from heliofringe.formats.summaries import measurement_summary
from heliofringe.formats.toml_tables import TomlSource, Vector
from heliofringe.jobs._common import working
from heliofringe.jobs._measure import measure
from heliofringe.jobs._processes import CrashError, call_apart
from heliofringe.measurement.pipeline import Integration
from heliofringe.measurement.result import Measurement
from heliofringe.studies.campaign import BatchEntry
from heliofringe.studies.recanting import recoverable_power

_RESULTS = ("measurement.h5", "facets.csv", "summary.json")
_SUMMED_UP = ("canting_error_rms_mrad", "canting_error_max_mrad", "slope_error_mrad", "coverage")


@dataclass(frozen=True)
class Task:
    capture: Path
    out: Path
    spfs: int
    integration: Integration
    report: bool
    receiver_width_m: float | None
    threads: int = 1

    @property
    def results(self) -> tuple[str, ...]:
        return (*_RESULTS, "report.html") if self.report else _RESULTS


@dataclass(frozen=True)
class Crash:
    """It may be no fault of the capture's: memory may have run out beside the others."""

    cause: str


def done_before(task: Task) -> BatchEntry | None:
    receipt = _valid_receipt(task)
    if receipt is None or receipt.receiver_width_m != task.receiver_width_m:
        return None
    return replace(receipt.entry, capture=task.capture.name, reused=True)


def _valid_receipt(task: Task) -> Receipt | None:
    """That of results which are whole, and were made in this way from the files as they now are."""
    receipt = read_receipt(task.out)
    if receipt is None or not set(task.results) <= set(receipt.results):
        return None
    if (receipt.software_version, receipt.spfs, receipt.integration) != (__version__, task.spfs, task.integration):
        return None
    inputs, results = confirmed(task.capture, receipt.inputs), confirmed(task.out, receipt.results)
    if inputs is None or results is None:
        return None
    fresh = receipt.model_copy(update={"inputs": inputs, "results": results})
    if fresh != receipt:
        with suppress(InputError, OSError):  # the new stamps only save time
            write_receipt(task.out, fresh)
    return fresh


def run_apart(task: Task) -> BatchEntry | Crash:
    try:
        return call_apart(_run, task)
    except CrashError as error:
        return Crash(f"its process ended with {error}")


def _run(task: Task) -> BatchEntry | Crash:
    try:
        return _measured(task)
    except MemoryError:
        return Crash("memory ran out")
    except (InputError, OSError) as error:
        return failed(task, str(error))
    except Exception as error:
        return failed(task, f"a fault in heliofringe, which `measure` shows in full: {type(error).__name__}: {error}")
    finally:
        gc.collect()  # figures hold their arrays in cycles


def _measured(task: Task) -> BatchEntry:
    if earlier := _valid_receipt(task):  # only the receiver is new
        measurement, inputs, results = read_measurement(task.out / _RESULTS[0]), earlier.inputs, earlier.results
    else:
        for unfinished in task.out.glob(".*.part"):
            unfinished.unlink(missing_ok=True)
        measured = measure(
            task.capture,
            task.out,
            spfs=task.spfs,
            integration=task.integration,
            report=task.report,
            threads=task.threads,
        )
        assert isinstance(measured, Measurement)  # TRANSITIONAL: groups
        measurement = measured
        read = {name: FileState(sha256=digest) for name, digest in measurement.provenance["input_sha256"].items()}
        # A file that has changed since it was read gets no stamp, and the next run finds it out.
        inputs = confirmed(task.capture, read) or read
        results = {name: file_state(task.out / name) for name in task.results}
    entry = _entry(task, measurement)
    receipt = Receipt(
        software_version=__version__,
        spfs=task.spfs,
        integration=task.integration,
        receiver_width_m=task.receiver_width_m,
        inputs=inputs,
        results=results,
        entry=entry,
    )
    write_receipt(task.out, receipt)
    return replace(entry, reused=earlier is not None)


def _entry(task: Task, measurement: Measurement) -> BatchEntry:
    summary, (east, north, up) = measurement_summary(measurement), measurement.centre_m.tolist()
    entry = BatchEntry(
        capture=task.capture.name,
        status="measured",
        id=measurement.heliostat.id,
        centre_m=(east, north, up),
        simulated=summary["simulated"],
        messages=measurement.warnings,
        **{name: summary[name].item() for name in _SUMMED_UP},
    )
    try:
        with working(task.threads, None) as workers:
            power = recoverable_power(measurement, FluxSettings(), workers, receiver_width_m=task.receiver_width_m)
    except InputError as error:
        return replace(entry, messages=(*entry.messages, f"It is not ranked: {error}."))
    return replace(
        entry, recoverable_w=power.gain_w, power_now_w=power.power_now_w, receiver_width_m=power.receiver_width_m
    )


def failed(task: Task, cause: str) -> BatchEntry:
    """With the heliostat's id and place, as far as its description can still be read."""
    messages = [cause.rstrip(".") + "."]
    entry = BatchEntry(capture=task.capture.name, status="failed")
    with suppress(OSError):
        if (task.out / _RESULTS[0]).exists():
            messages.append("The results in its folder may be from an earlier run.")
    with suppress(ValueError, LookupError, TypeError, OSError):
        tables = TomlSource.read(resolve(task.capture, FILE_NAME)).data
        entry = replace(entry, id=str(tables["heliostat"]["id"]))
        east, north, up = TypeAdapter(Vector).validate_python(tables["heliostat"]["centre_m"])
        if tables.get("axes", "east-north-up") == "east-north-up":
            entry = replace(entry, centre_m=(east, north, up))
    return replace(entry, messages=tuple(messages))
