"""What a batch writes: heliostats.csv, and for each measured heliostat batch.json, version 1."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_text, resolve, write_text
from heliofringe.formats.basics.toml_tables import Table
from heliofringe.formats.heliostats.layout_csv import PLACE_COLUMNS
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.studies.acceptance import RESULTS
from heliofringe.studies.campaign import Batch, BatchEntry

RANKING, RECEIPT, WORK_ORDER = "heliostats.csv", "batch.json", "work_order.html"
_FIGURES = (
    "recoverable_w",
    "power_now_w",
    "receiver_width_m",
    "canting_error_rms_mrad",
    "canting_error_max_mrad",
    "slope_error_mrad",
    "coverage",
)
RANKING_COLUMNS = (
    *("rank", "id", "capture", "status", *_FIGURES, *PLACE_COLUMNS, "measurement", "report", "message"),
    *("taken", "acceptance", "failed_limits", "work_order"),
)


class FileState(Table):
    sha256: str
    stamp: tuple[int, int, int] | None = None  # size and two times: while they hold, the file need not be read


class OrderReceipt(Table):
    settings: str  # a digest
    files: dict[str, FileState]
    steps: int


class Receipt(Table):
    """Written after a heliostat's results, to say what they were made from."""

    format: Literal[1] = 1
    software_version: str
    spfs: int
    integration: str
    receiver_width_m: float | None
    inputs: dict[str, FileState]
    results: dict[str, FileState]
    entry: BatchEntry
    encoding: str | None = None
    group: tuple[str, ...] = ()  # the ids of all that the capture is to give, if it has [[heliostats]]
    order: OrderReceipt | None = None


def read_receipt(out: Path) -> Receipt | None:
    """None if it is missing, damaged or of another version: the capture is then measured again."""
    try:
        return Receipt.model_validate(json.loads(read_text(out / RECEIPT)))
    except (ValueError, RecursionError):
        return None


def write_receipt(out: Path, receipt: Receipt) -> None:
    write_text(out / RECEIPT, json.dumps(receipt.model_dump()) + "\n")


def file_state(path: Path, known: FileState | None = None) -> FileState:
    status = path.stat()
    stamp = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if known is not None and known.stamp == stamp:
        return known
    with path.open("rb") as file:
        return FileState(sha256=hashlib.file_digest(file, "sha256").hexdigest(), stamp=stamp)


def confirmed(
    folder: Path, files: Mapping[str, FileState], seen: dict[str, FileState] | None = None
) -> dict[str, FileState] | None:
    """The files' states with their present stamps; None if any file is gone or holds something else.

    `seen` keeps the states from call to call, so that no file is read twice.
    """
    seen = {} if seen is None else seen
    for name, known in files.items():
        try:
            if not (path := resolve(folder, name)).is_file():
                return None
            seen[name] = file_state(path, seen.get(name, known))
        except (OSError, InputError):
            return None
        if seen[name].sha256 != known.sha256:
            return None
    return {name: seen[name] for name in files}


def write_ranking(out: Path, entries: list[BatchEntry], *, reports: bool) -> None:
    """Its columns also make it a field layout."""

    def row(entry: BatchEntry) -> list[str | float | None]:
        measured = entry.status == "measured"
        return [
            entry.rank,
            entry.id,
            entry.capture,
            entry.status,
            *(getattr(entry, name) for name in _FIGURES),
            *(entry.centre_m or [None] * 3),
            f"{entry.folder}/measurement.h5" if measured else "",
            f"{entry.folder}/report.html" if measured and reports else "",
            " ".join(entry.messages),
            entry.taken,
            entry.acceptance,
            " ".join(entry.failed_limits),
            "" if entry.order_steps is None else f"{entry.folder}/{WORK_ORDER}",
        ]

    write_rows(out / RANKING, RANKING_COLUMNS, map(row, entries))


def batch_summary(batch: Batch) -> dict[str, Any]:
    entries = batch.entries
    counts = Counter(entry.status for entry in entries)
    judged = Counter(entry.acceptance for entry in entries if entry.status == "measured")
    return {
        "simulated": any(entry.simulated for entry in entries),
        "captures": len({entry.capture for entry in entries}),
        "heliostats": len(entries),
        **{status: counts[status] for status in ("measured", "failed", "interrupted")},
        "reused": sum(entry.reused for entry in entries),
        "recoverable_w": sum(max(entry.recoverable_w or 0.0, 0.0) for entry in entries),
        "power_now_w": sum(entry.power_now_w or 0.0 for entry in entries),
        "acceptance": {result: judged[result] for result in RESULTS} | {"without_limits": judged[None]},
        "failed_limits": dict(Counter(key for entry in entries for key in entry.failed_limits).most_common()),
        "work_orders": sum(entry.order_steps is not None for entry in entries),
        "warnings": batch.warnings,
    }
