"""A folder of exported files. Where its export.json stands, the files that it lists are whole."""

import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from heliofringe.errors import InputError
from heliofringe.formats.files import make_folder, read_text
from heliofringe.formats.summaries import write_summary

_RECORD = "export.json"  # not summary.json, so that the folder may be the measurement's own
_INDEXES = ("placements.csv", "scene.stinput", "scene.tnhpp")


@contextmanager
def staged(out: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """A temporary folder whose files replace an earlier export in `out` once the block has ended well."""
    make_folder(out)
    earlier = _earlier_files(out, summary["file_format"])
    folder = out / f".export.{secrets.token_hex(4)}.part"
    try:
        folder.mkdir()
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=out) from None
    try:
        yield folder
        names = sorted((path.name for path in folder.iterdir()), key=lambda name: (name in _INDEXES, name))
        if blocked := [name for name in (*names, _RECORD) if (out / name).is_dir()]:
            raise InputError("is a folder, and a file was to be written there", file=out / blocked[0])
        write_summary(folder / _RECORD, "export", {**summary, "files": names})
        # Files that name others go first and come last, so that none ever points at a mixture.
        for name in (_RECORD, *reversed(earlier), *reversed(names)):
            (out / name).unlink(missing_ok=True)
        for name in (*names, _RECORD):
            (folder / name).replace(out / name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _earlier_files(out: Path, file_format: str) -> list[str]:
    with suppress(json.JSONDecodeError, KeyError, TypeError):
        record = json.loads(read_text(out / _RECORD)) if (out / _RECORD).is_file() else {}
        if record["file_format"] != file_format:
            raise InputError(f"holds an export for {record['file_format']}; choose another folder", file=out)
        present = {path.name for path in out.iterdir() if path.is_file()}
        return [name for name in record["files"] if name in present]
    return []
