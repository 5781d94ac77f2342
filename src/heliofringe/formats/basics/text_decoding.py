"""From a text file's bytes to its text. An encoding that had to be guessed is named."""

import codecs
import re
from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.basics.journal import open_journal, warn

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STATEMENT = re.compile(rb'(?:\A|[\r\n])"?#[ \t]*encoding[ \t]*[:=][ \t]*([\w.-]+)', re.IGNORECASE)
_STATEMENT_WITHIN = 256  # bytes from the start
# "surrogateescape" turns a byte that is not UTF-8 into U+DC00 plus its value.
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_BETWEEN_WORDS = re.compile(r'[\s,;"]')
_HOW_TO_STATE = "If that is wrong, give --encoding, or begin the file with a line such as `# encoding: cp1250`."


def check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(
            f"{name[:40]!r} is no known encoding; some are cp1250, cp850 and gbk", place="encoding"
        ) from None


def decode(data: bytes, path: Path) -> str:
    """By the byte-order mark, else as UTF-8, else in the encoding that the user states, else by a guess."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None):
        return _wide(data, marked, path)
    stated = _stated(data, path)
    if data[:2].count(0) == 1:
        name = "utf-16-le" if data[0] else "utf-16-be"
        if stated is None:
            warn(f"{path.name} has no byte-order mark, and was read as {name.upper()}.")
        return _wide(data, name, path)
    if b"\0" in data or data.startswith(b"PK\3\4"):
        raise _no_text(path)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        if stated is None:
            return _guessed(data, error.start, path)
    try:
        return data.decode(stated)
    except UnicodeError as error:
        place = f"line {_line_at(data, getattr(error, 'start', 0))}"
        raise InputError(f"is not {stated} text, as was stated", file=path, place=place) from None


def _no_text(path: Path) -> InputError:
    return InputError("is not a text file; save it as plain text or CSV", file=path)


def _wide(data: bytes, encoding: str, path: Path) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"is cut short, or is not the {encoding.upper()} text that it seems", file=path) from None
    if "\0" in text:
        raise _no_text(path)
    return text


def _stated(data: bytes, path: Path) -> str | None:
    if found := _STATEMENT.search(data[:_STATEMENT_WITHIN].removeprefix(codecs.BOM_UTF8)):
        try:
            check_encoding(name := found[1].decode())
        except InputError as error:
            error.file = path
            raise
        return name
    own = open_journal()
    return None if own is None else own.encoding


def _guessed(data: bytes, first_stray: int, path: Path) -> str:
    """UTF-8 wherever it is that, so that one row pasted in from elsewhere does not garble the others."""
    lines = data.splitlines(keepends=True)
    texts, number = list(map(_guessed_line, lines)), _line_at(data, first_stray)
    start = first_stray - sum(map(len, lines[: number - 1]))
    before, after = lines[number - 1][:start].decode(), _guessed_line(lines[number - 1][start:])
    word = _BETWEEN_WORDS.split(before)[-1][-20:] + after[0] + _BETWEEN_WORDS.split(after[1:])[0][:20]
    is_mixed = any(text != line.decode("cp1252", "replace") for text, line in zip(texts, lines, strict=True))
    what = "is UTF-8 but for some bytes, which were" if is_mixed else "is not UTF-8, and was"
    warn(f"{path.name} {what} read as Windows-1252 (cp1252): line {number} has {word!r}. {_HOW_TO_STATE}")
    return "".join(texts)


def _guessed_line(line: bytes) -> str:
    """Two neighbouring letters of Windows-1252 may pass for one of UTF-8, so a line goes by its majority."""
    escaped = line.decode("utf-8", "surrogateescape")
    strays = len(line) - len(escaped.encode("utf-8", "ignore"))
    sound = len(escaped) - len(escaped.encode("ascii", "ignore")) - strays
    if strays and sound < strays:
        return line.decode("cp1252", "replace")
    return escaped.translate(_AS_WINDOWS_1252) if strays else escaped


def _line_at(data: bytes, place: int) -> int:
    return len(data[: place + 1].splitlines())
