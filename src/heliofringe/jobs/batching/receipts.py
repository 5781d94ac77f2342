"""A capture of a batch as a task, and what earlier runs have done of it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve, safe_name
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.basics.toml_tables import TomlSource, Vector
from heliofringe.formats.capture.capture_toml import FILE_NAME
from heliofringe.formats.results.batch_files import RECEIPT, FileState, Receipt, confirmed, read_receipt, write_receipt
from heliofringe.measurement.pipeline import Integration
from heliofringe.studies.campaign import BatchEntry

MEASUREMENT = "measurement.h5"
_RESULTS = (MEASUREMENT, "facets.csv", "summary.json")


@dataclass(frozen=True, kw_only=True)
class Task:
    capture: Path
    out: Path
    spfs: int
    integration: Integration
    report: bool
    receiver_width_m: float | None
    time_limit_s: float | None = None
    encoding: str | None = None  # of text files that are not UTF-8
    threads: int = 1
    settled: frozenset[str] = frozenset()  # ids that an earlier try in this run has dealt with

    @property
    def results(self) -> tuple[str, ...]:
        return (*_RESULTS, "report.html") if self.report else _RESULTS


def done_before(task: Task) -> list[BatchEntry] | None:
    """None unless every heliostat of the capture is done."""
    receipts = valid_receipts(task)
    if is_whole(receipts) and all(receipt.receiver_width_m == task.receiver_width_m for receipt in receipts):
        return [replace(receipt.entry, reused=True) for receipt in receipts]
    return None


def is_whole(receipts: list[Receipt]) -> bool:
    return bool(receipts) and set(receipts[0].group) <= {receipt.entry.id for receipt in receipts}


def valid_receipts(task: Task) -> list[Receipt]:
    """Those of results which are whole, and were made in this way from the files as they now are."""
    frames: dict[str, FileState] = {}  # a group's are read at most once
    try:
        folders = [task.out, *sorted(path.parent for path in task.out.glob(f"*/{RECEIPT}"))]
    except OSError:
        return []
    return [receipt for folder in folders if (receipt := _valid_receipt(task, folder, frames))]


def _valid_receipt(task: Task, folder: Path, frames: dict[str, FileState]) -> Receipt | None:
    receipt = read_receipt(folder)
    if receipt is None or task.out / receipt.entry.subfolder != folder or not set(task.results) <= set(receipt.results):
        return None
    settings = (receipt.software_version, receipt.spfs, receipt.integration, receipt.encoding)
    if settings != (__version__, task.spfs, task.integration, task.encoding):
        return None
    inputs, results = confirmed(task.capture, receipt.inputs, frames), confirmed(folder, receipt.results)
    if inputs is None or results is None:
        return None
    entry = replace(receipt.entry, capture=task.capture.name)
    fresh = receipt.model_copy(update={"inputs": inputs, "results": results, "entry": entry})
    if fresh != receipt:
        with suppress(InputError, OSError):  # the new stamps only save time
            write_receipt(folder, fresh)
    return fresh


def described(task: Task) -> list[BatchEntry]:
    """The capture's heliostats as failed entries, with ids and places as far as its description can still be read."""
    nameless = BatchEntry(capture=task.capture.name, status="failed")
    entries = {}
    with suppress(ValueError, LookupError, TypeError, OSError), journal(task.encoding):
        source = TomlSource.read(resolve(task.capture, FILE_NAME))
        data, is_placed = source.data, False
        with suppress(InputError):
            data = source.placed().data
            is_placed = data.get("axes", "east-north-up") == "east-north-up"
        is_group, left_out = "heliostats" in data, list(map(str, data.get("leave_out", ())))
        for table in data["heliostats"] if is_group else [data["heliostat"]]:
            if (name := str(table["id"])) not in left_out:
                subfolder, centre = safe_name(name) if is_group else "", _place(table) if is_placed else None
                entries[name] = replace(nameless, id=name, subfolder=subfolder, centre_m=centre)
    return list(entries.values()) or [nameless]


def _place(table: dict[str, Any]) -> tuple[float, float, float] | None:
    with suppress(ValueError, LookupError):
        east, north, up = TypeAdapter(Vector).validate_python(table["centre_m"])
        return east, north, up
    return None


def failed(task: Task, entry: BatchEntry, cause: str) -> BatchEntry:
    messages = [cause.rstrip(".") + "."]
    with suppress(OSError):
        if (task.out / entry.subfolder / MEASUREMENT).exists():
            messages.append("The results in its folder may be from an earlier run.")
    return replace(entry, status="failed", messages=tuple(messages))
