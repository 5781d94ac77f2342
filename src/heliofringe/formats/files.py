"""Reading and writing bytes: one place for file errors, encodings and atomic writes."""

import codecs
import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heliofringe.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError("no such file", file=path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None


def read_text(path: Path, *, legacy: bool = False) -> str:
    """UTF-8, or whatever a byte-order mark declares. A `legacy` format may also be in Windows-1252."""
    data = read_bytes(path)
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        if legacy and not utf16:
            return data.decode("cp1252", "replace")
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("this is not UTF-8 text; save the file as UTF-8", file=path, place=f"line {line}") from None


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
        temporary.replace(path)
    finally:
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
