"""What a batch writes: heliostats.csv, and for each measured capture batch.json, version 1."""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from heliofringe.errors import InputError
from heliofringe.formats.files import read_text, resolve, write_text
from heliofringe.formats.layout_csv import PLACE_COLUMNS
from heliofringe.formats.tables import write_rows
from heliofringe.formats.toml_tables import Table
from heliofringe.studies.campaign import Batch, BatchEntry

RANKING, _RECEIPT = "heliostats.csv", "batch.json"
_FIGURES = (
    "recoverable_w",
    "power_now_w",
    "receiver_width_m",
    "canting_error_rms_mrad",
    "canting_error_max_mrad",
    "slope_error_mrad",
    "coverage",
)


class FileState(Table):
    sha256: str
    stamp: tuple[int, int, int] | None = None  # size and two times: while they hold, the file need not be read


class Receipt(Table):
    """Written after a capture's results, to say what they were made from."""

    format: Literal[1] = 1
    software_version: str
    spfs: int
    integration: str
    receiver_width_m: float | None
    inputs: dict[str, FileState]
    results: dict[str, FileState]
    entry: BatchEntry


def read_receipt(out: Path) -> Receipt | None:
    """None if it is missing, damaged or of another version: the capture is then measured again."""
    try:
        return Receipt.model_validate(json.loads(read_text(out / _RECEIPT)))
    except (ValueError, RecursionError):
        return None


def write_receipt(out: Path, receipt: Receipt) -> None:
    write_text(out / _RECEIPT, json.dumps(receipt.model_dump()) + "\n")


def file_state(path: Path, known: FileState | None = None) -> FileState:
    status = path.stat()
    stamp = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if known is not None and known.stamp == stamp:
        return known
    with path.open("rb") as file:
        return FileState(sha256=hashlib.file_digest(file, "sha256").hexdigest(), stamp=stamp)


def confirmed(folder: Path, files: Mapping[str, FileState]) -> dict[str, FileState] | None:
    """The files' states with their present stamps; None if any file is gone or holds something else."""
    now = {}
    for name, known in files.items():
        try:
            path = resolve(folder, name)
            state = file_state(path, known) if path.is_file() else None
        except (OSError, InputError):
            return None
        if state is None or state.sha256 != known.sha256:
            return None
        now[name] = state
    return now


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
            f"{entry.capture}/measurement.h5" if measured else "",
            f"{entry.capture}/report.html" if measured and reports else "",
            " ".join(entry.messages),
        ]

    header = ["rank", "id", "capture", "status", *_FIGURES, *PLACE_COLUMNS, "measurement", "report", "message"]
    write_rows(out / RANKING, header, map(row, entries))


def batch_summary(batch: Batch) -> dict[str, Any]:
    entries = batch.entries
    counts = Counter(entry.status for entry in entries)
    return {
        "simulated": any(entry.simulated for entry in entries),
        "captures": len(entries),
        **{status: counts[status] for status in ("measured", "failed", "interrupted")},
        "reused": sum(entry.reused for entry in entries),
        "recoverable_w": sum(max(entry.recoverable_w or 0.0, 0.0) for entry in entries),
        "power_now_w": sum(entry.power_now_w or 0.0 for entry in entries),
        "warnings": batch.warnings,
    }
