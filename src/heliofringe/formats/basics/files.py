"""Reading and writing bytes: one place for file errors and atomic writes, and for keeping a job's inputs."""

import errno
import hashlib
import os
import re
import secrets
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from heliofringe.errors import InputError, WriteError
from heliofringe.formats.basics.journal import is_input, note_read, note_written
from heliofringe.formats.basics.text_decoding import decode

MOST_BYTES = 2**31
_MOST_TEXT_BYTES = 2**28
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True, eq=False)
class _Held:
    """What `all_at_once` will do at its end."""

    temporaries: dict[Path, Path | None] = field(default_factory=dict)  # None for a file to remove
    kept_as: dict[Path, Path] = field(default_factory=dict)


_held: ContextVar[_Held | None] = ContextVar("held", default=None)


def read_bytes(path: Path, *, most_bytes: int = MOST_BYTES, as_input: bool = True) -> bytes:
    """A job cannot replace what it has read `as_input`. JSON files are its own records, which it brings up to date."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is a folder, not a file" if path.is_dir() else "is not a plain file", file=path)
        if status.st_size > most_bytes:
            raise InputError(f"holds {status.st_size >> 20} MiB, and the limit is {most_bytes >> 20} MiB", file=path)
        if as_input and path.suffix != ".json":
            note_read(path)
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None


def read_text(path: Path, *, most_bytes: int = _MOST_TEXT_BYTES, as_input: bool = True) -> str:
    return text_of(read_bytes(path, most_bytes=most_bytes, as_input=as_input), path)


def text_of(data: bytes, path: Path) -> str:
    """In any encoding and with any line ends, as lines that end in a line feed."""
    return decode(data, path).replace("\r\n", "\n").replace("\r", "\n")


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


def unwritable(path: Path, error: OSError, cause: str = "cannot be written") -> InputError | WriteError:
    """A full disk is no fault of the input's; a place where nothing may be written is."""
    if error.errno in _NO_ROOM:
        return WriteError.of(path, error)
    return InputError(f"{cause}: {error.strerror}", file=path)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error, "cannot be used as the output folder") from None


def refuse_input(path: Path) -> None:
    if is_input(path):
        raise InputError("is one of the inputs, and would be replaced; choose another place with --out", file=path)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block has ended well."""
    make_folder(path.parent)
    if path.is_dir():
        raise InputError("is a folder, and a file was to be written there", file=path)
    refuse_input(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        temporary.touch()
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        with _naming(path):
            yield temporary
            with temporary.open("r+b") as written:
                os.fsync(written.fileno())
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    _put(path, temporary)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError.of(path, error) from None


def discard(path: Path) -> None:
    """Remove a file of an earlier run, unless this one has read it."""
    if not is_input(path):
        _put(path, None)


def _put(path: Path, temporary: Path | None) -> None:
    if (held := _held.get()) is not None:
        if earlier := held.temporaries.pop(path, None):
            earlier.unlink()
        held.temporaries[path] = temporary
    elif temporary is None:
        with _naming(path):
            path.unlink(missing_ok=True)
    else:
        try:
            with _naming(path):
                temporary.replace(path)
            note_written(path)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def all_at_once() -> Iterator[None]:
    """The files that are written in the block are put in place at its end, or not at all.

    The last one vouches for the others: it is absent for the instant that they take to be renamed.
    """
    if _held.get() is not None:
        yield
        return
    token = _held.set(held := _Held())
    try:
        try:
            yield
        finally:
            _held.reset(token)
        for path, new in held.kept_as.items():
            with _naming(path):
                path.rename(new)
        if len(held.temporaries) > 1:
            _put(next(reversed(held.temporaries)), None)
        for path, temporary in held.temporaries.items():
            _put(path, temporary)
    finally:
        for temporary in filter(None, held.temporaries.values()):
            temporary.unlink(missing_ok=True)


def pending(folder: Path) -> dict[str, bool]:
    """Within `all_at_once`: the files in `folder` and below that it will write (True) or remove (False)."""
    held, names = _held.get(), {}
    for path, temporary in ({} if held is None else held.temporaries).items():
        with suppress(ValueError):  # it is elsewhere
            names[path.relative_to(folder).as_posix()] = temporary is not None
    return names


def set_aside(path: Path, new: Path) -> None:
    """Within `all_at_once`: rename a file just before the new ones are put in place."""
    held = _held.get()
    assert held is not None
    held.kept_as.setdefault(path, new)


def write_bytes(path: Path, data: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def write_new_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write `files` in their order, unless one would replace a different file: it may be a raw frame."""
    for name, data in files.items():
        if (folder / name).exists() and read_bytes(folder / name, as_input=False) != data:
            raise InputError("exists already with other contents; choose an empty folder", file=folder / name)
    with all_at_once():
        for name, data in files.items():
            if not (folder / name).exists():
                write_bytes(folder / name, data)
