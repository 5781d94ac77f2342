"""Reading and writing bytes: one place for file errors, encodings and atomic writes."""

import codecs
import hashlib
import os
import re
import secrets
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from heliofringe.errors import InputError

MOST_BYTES = 2**31
_MOST_TEXT_BYTES = 2**28
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_held: ContextVar[dict[Path, Path | None] | None] = ContextVar("held", default=None)  # by `all_at_once`
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def read_bytes(path: Path, *, most_bytes: int = MOST_BYTES) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is a folder, not a file" if path.is_dir() else "is not a plain file", file=path)
        if status.st_size > most_bytes:
            raise InputError(f"holds {status.st_size >> 20} MiB, and the limit is {most_bytes >> 20} MiB", file=path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None


def read_text(path: Path, *, most_bytes: int = _MOST_TEXT_BYTES) -> str:
    """UTF-8, UTF-16 or Windows-1252, with any line ends, as lines that end in a line feed."""
    data = read_bytes(path, most_bytes=most_bytes)
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if declared is None and data[:2].count(0) == 1:  # UTF-16 without its mark
        declared = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(declared or "utf-8-sig")
    except UnicodeDecodeError:
        if declared:
            raise InputError(f"is cut short, or is not the {declared.upper()} text that it seems", file=path) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise InputError("is not a text file; save it as plain text or CSV", file=path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def resolve(folder: Path, name: str) -> Path:
    """The file that a user's file in `folder` names, with either kind of slash.

    If there is none, the only one that differs just in letter case or in how accents are encoded will do:
    Windows and macOS would have found it.
    """
    name = name.replace("\\", "/")
    if "\0" in name or any(len(os.fsencode(part)) > 255 for part in name.split("/")):
        raise InputError(f"{name[:60]!r} is no file name")
    if (exact := folder / name).exists():
        return exact
    path = folder
    for part in Path(name).parts:
        if not (path / part).exists() and path.is_dir():
            alike = [entry.name for entry in path.iterdir() if folded(entry.name) == folded(part)]
            part = alike[0] if len(alike) == 1 else part
        path = path / part
    return path if path.exists() else exact


def folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts frame2 before Frame10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d{1,50})", folded(name))]


def safe_name(text: str) -> str:
    """A file name on any system. Text that had to be changed gets a short hash, so that two stay two."""
    name = re.sub(r"[^\w.-]+", "_", text)[:60].strip("._-")
    if name == text and name and not _WINDOWS_DEVICES.fullmatch(name):
        return name
    return f"{name.replace('.', '_')}_{sha256(text.encode(errors='replace'))[:6]}".lstrip("_")


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot be used as the output folder: {error.strerror}", file=path) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has ended well."""
    make_folder(path.parent)
    if path.is_dir():
        raise InputError("is a folder, and a file was to be written there", file=path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        temporary.touch()
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    _put(path, temporary)


def discard(path: Path) -> None:
    """Remove a file of an earlier run."""
    _put(path, None)


def _put(path: Path, temporary: Path | None) -> None:
    held = _held.get()
    if held is not None:
        if earlier := held.pop(path, None):
            earlier.unlink()
        held[path] = temporary
    elif temporary is None:
        path.unlink(missing_ok=True)
    else:
        try:
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def all_at_once() -> Iterator[None]:
    """The files that this thread writes in the block are put in place at its end, or not at all.

    The last one vouches for the others: it is absent for the instant that they take to be renamed.
    """
    if _held.get() is not None:
        yield
        return
    held: dict[Path, Path | None] = {}
    token = _held.set(held)
    try:
        try:
            yield
        finally:
            _held.reset(token)
        if len(held) > 1:
            discard(next(reversed(held)))
        for path, temporary in held.items():
            _put(path, temporary)
    finally:
        for temporary in filter(None, held.values()):
            temporary.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def write_new_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write `files` in their order, unless one would replace a different file: it may be a raw frame."""
    for name, data in files.items():
        if (folder / name).exists() and read_bytes(folder / name) != data:
            raise InputError("exists already with other contents; choose an empty folder", file=folder / name)
    for name, data in files.items():
        write_bytes(folder / name, data)
