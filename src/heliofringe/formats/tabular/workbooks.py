"""The sheets of an Excel or OpenDocument workbook, as rows of text."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.tabular.workbook_checks import MOST_CELLS, check_archive
from heliofringe.listing import first_few

MOST_BYTES = 2**26
_ZIP, _COMPOUND_FILE = b"PK\3\4", b"\xd0\xcf\x11\xe0"  # .xlsx and .ods; .xls


def is_workbook(data: bytes) -> bool:
    """By its contents, since files get renamed."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(data: bytes, path: Path) -> Iterator[tuple[str, list[list[Any]]]]:
    """The name and the rows of each sheet, from row 1; hidden sheets are left out."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if len(data) > MOST_BYTES:
        raise InputError(f"holds {len(data) >> 20} MiB, and a workbook's limit is {MOST_BYTES >> 20} MiB", file=path)
    with blame(path):
        lost = check_archive(data) if data.startswith(_ZIP) else []
    if lost:
        cells = first_few(lost)
        warn(f"Cells of {path.name} hold an error, or a formula with no saved result, and count as empty: {cells}.")
    with _as_bad_input(path):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for each in workbook.sheets_metadata:
        if each.typ == SheetTypeEnum.WorkSheet and each.visible == SheetVisibleEnum.Visible:
            with _as_bad_input(path):
                sheet = workbook.get_sheet_by_name(each.name)
                last_row, last_column = sheet.end or (0, 0)
                if (last_row + 1) * (last_column + 1) > MOST_CELLS:
                    raise InputError(f"the sheet {each.name} has more than {MOST_CELLS:,} cells", file=path)
                rows = sheet.to_python(skip_empty_area=False)
            yield each.name, rows


def cell_text(value: Any) -> str:
    """A whole number has no decimals, since it may be an id."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


@contextmanager
def _as_bad_input(path: Path) -> Iterator[None]:
    from python_calamine import PasswordError

    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except PasswordError:
        raise InputError("is protected by a password; save it without one", file=path) from None
    except BaseException:  # a panic in the reader's Rust is no Exception
        raise InputError("is a damaged workbook, or none", file=path) from None
