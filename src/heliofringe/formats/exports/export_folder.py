"""A folder of exported files. Where its export.json stands, the files that it lists are whole."""

import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from heliofringe.errors import InputError, WriteError
from heliofringe.formats.basics.files import make_folder, read_text, refuse_input, unwritable
from heliofringe.formats.basics.journal import notify
from heliofringe.formats.results.earlier_results import EXPORT_RECORD, Maker, Record, free_label, labelled
from heliofringe.formats.results.summaries import write_summary

_INDEXES = ("placements.csv", "scene.stinput", "scene.tnhpp")


@contextmanager
def staged(out: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """A temporary folder whose files replace an earlier export in `out` once the block has ended well.

    Another heliostat's export, and any other file that is in the way, moves to a folder within `out`.
    """
    make_folder(out)
    record = Record.read(out / EXPORT_RECORD)
    is_own = record is not None and record.maker == Maker.of("export", summary)
    if is_own:
        _check_format(out, summary["file_format"])
    folder = out / f".export.{secrets.token_hex(4)}.part"
    try:
        folder.mkdir()
    except OSError as error:
        raise unwritable(out, error) from None
    try:
        yield folder
        names = sorted((path.name for path in folder.iterdir()), key=lambda name: (name in _INDEXES, name))
        if blocked := [name for name in (*names, EXPORT_RECORD) if (out / name).is_dir()]:
            raise InputError("is a folder, and a file was to be written there", file=out / blocked[0])
        write_summary(folder / EXPORT_RECORD, "export", {**summary, "files": names})
        _clear(out, names, record, is_own=is_own)
        for name in (*names, EXPORT_RECORD):
            (folder / name).replace(out / name)
    except WriteError as error:
        if Path(error.filename).parent == folder:
            error.filename = str(out / Path(error.filename).name)
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _check_format(out: Path, file_format: str) -> None:
    with suppress(json.JSONDecodeError, KeyError):
        if (earlier := json.loads(read_text(out / EXPORT_RECORD))["file_format"]) != file_format:
            raise InputError(f"holds an export for {earlier}; choose another folder", file=out)


def _clear(out: Path, names: list[str], record: Record | None, *, is_own: bool) -> None:
    """Files that name others go first and come last, so that none ever points at a mixture."""
    listed = [EXPORT_RECORD, *reversed((record and record.files) or ())]
    present = {path.name for path in out.iterdir() if path.is_file()}
    going = [name for name in dict.fromkeys([*listed, *reversed(names)]) if name in present]
    for name in going:
        refuse_input(out / name)
    kept = [name for name in going if not (is_own and name in listed)]
    other = None if is_own or record is None else record.maker
    # Under their own names, since the files of an export name one another.
    home = labelled(out / "kept", free_label([out / "kept"], "earlier" if other is None else other.label))
    if kept:
        make_folder(home)
        whose = "Files that were in the way" if other is None else f"The earlier results of {other}"
        notify(f"{whose} are kept in {home}.")
    for name in going:
        if name in kept:
            (out / name).rename(home / name)
        else:
            (out / name).unlink()
