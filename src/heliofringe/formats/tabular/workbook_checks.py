"""A look through a zipped workbook before it is read: its size, and cells whose value is lost.

The reader takes memory for the whole rectangle round a sheet's cells, so two in opposite corners would exhaust it.
"""

import io
import re
import zipfile
import zlib
from typing import IO
from xml.parsers import expat

from heliofringe.errors import InputError

MOST_UNPACKED_BYTES = 2**29
MOST_CELLS = 20_000_000  # the reader takes 32 bytes for each
_REFERENCE = re.compile(r"\$?([A-Za-z]+)\$?(\d+)")


def check_archive(data: bytes) -> list[str]:
    """Raises for a workbook beyond the limits. Returns the cells that hold an error, or a formula with no result."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if (size := sum(member.file_size for member in members)) > MOST_UNPACKED_BYTES:
                raise InputError(f"unpacks to {size >> 20} MiB, and the limit is {MOST_UNPACKED_BYTES >> 20} MiB")
            if any(member.filename.lower().endswith("workbook.bin") for member in members):
                raise InputError("is a binary workbook; save it as .xlsx or CSV")
            scan = _Scan()
            for member in members:
                with archive.open(member) as stream:
                    scan.read(stream, is_sheet=member.filename.lower().endswith(".xml"))
            return scan.lost
    except (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError("is a damaged workbook, or none") from error
    except (ValueError, LookupError, OSError) as error:
        raise error if isinstance(error, InputError) else InputError("is a damaged workbook, or none") from None


class _Scan:
    """Follows the rows and cells of Office Open XML and of OpenDocument."""

    def __init__(self) -> None:
        self.lost: list[str] = []
        self._earlier_cells = self._height = self._width = self._row = self._column = 0
        self._formula: str | None = None  # the cell whose result has not been seen yet
        self._reference, self._is_text, self._is_value = "", False, False

    def read(self, stream: IO[bytes], *, is_sheet: bool) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._characters
        try:
            parser.ParseFile(stream)
        except expat.ExpatError:
            if is_sheet:  # others are pictures and the like
                raise
        self._end_cell()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._is_value = name == "v"
        if name == "c":
            self._cell(attributes)
        elif name == "f" and self._reference and not self._is_text:
            self._formula = self._reference
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif name in ("v", "is") and self._reference:
            self._reach(self._row, self._column)
        elif name == "table-row":
            self._row, self._column = self._row + _repeats(attributes, "rows"), 0
        elif name in ("table-cell", "covered-table-cell"):
            self._column += _repeats(attributes, "columns")
            if any("value" in key or "formula" in key for key in attributes):
                self._reach(self._row, self._column)
        elif name in ("sheetData", "table"):
            self._end_cell()
            self._earlier_cells += self._height * self._width
            self._height = self._width = self._row = self._column = 0

    def _cell(self, attributes: dict[str, str]) -> None:
        self._end_cell()
        self._column += 1
        if found := _REFERENCE.fullmatch(attributes.get("r", "")):
            self._row, self._column = int(found[2]), 0
            for letter in found[1].upper()[:8]:
                self._column = 26 * self._column + ord(letter) - ord("A") + 1
        self._reference = attributes.get("r") or f"row {self._row}"
        self._is_text = attributes.get("t") == "str"  # its result may well be empty
        if attributes.get("t") == "e":
            self.lost.append(self._reference)

    def _characters(self, _: str) -> None:
        if self._is_value:
            self._formula = None

    def _end_cell(self) -> None:
        if self._formula is not None:
            self.lost.append(self._formula)
        self._formula, self._reference = None, ""

    def _reach(self, row: int, column: int) -> None:
        self._height, self._width = max(self._height, row), max(self._width, column)
        if self._earlier_cells + self._height * self._width > MOST_CELLS:
            raise InputError(
                f"a sheet reaches row {self._height:,} and column {self._width:,}, "
                f"and the limit is {MOST_CELLS:,} cells in all sheets"
            )


def _repeats(attributes: dict[str, str], what: str) -> int:
    return max((int(value) for key, value in attributes.items() if key.endswith(f"number-{what}-repeated")), default=1)
