"""What a running job has read and written, and what its readers have to tell the user."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path

log = logging.getLogger("heliofringe")


@dataclass(frozen=True, eq=False)
class Journal:
    encoding: str | None = None  # that the user states for text which is not UTF-8
    warnings: list[str] = field(default_factory=list)  # about the inputs, so they belong to every result
    notices: list[str] = field(default_factory=list)  # about one output folder
    inputs: set[object] = field(default_factory=set)
    written: set[object] = field(default_factory=set)

    @property
    def messages(self) -> list[str]:
        return list(dict.fromkeys(self.warnings + self.notices))


_current: ContextVar[Journal | None] = ContextVar("journal", default=None)


@contextmanager
def journal(encoding: str | None = None) -> Iterator[Journal]:
    """Collects what is said in the block. Within another journal it shares that one's files, and tells it too."""
    outer = _current.get()
    own = replace(outer, warnings=[], notices=[], encoding=encoding or outer.encoding) if outer else Journal(encoding)
    token = _current.set(own)
    try:
        yield own
    finally:
        _current.reset(token)
        if outer is not None:
            outer.warnings.extend(own.warnings)
            outer.notices.extend(own.notices)


def open_journal() -> Journal | None:
    return _current.get()


def with_reader_warnings(warnings: Iterable[str]) -> list[str]:
    """A result's own warnings, after those of the running job's readers that it lacks."""
    own, warnings = _current.get(), list(warnings)
    return [*(each for each in dict.fromkeys(own.warnings if own else ()) if each not in warnings), *warnings]


def warn(sentence: str) -> None:
    """For a reader that had to guess, or passed something over."""
    if (own := _current.get()) is None:
        log.warning(sentence)
    elif sentence not in own.warnings:
        own.warnings.append(sentence)


def notify(sentence: str) -> None:
    if (own := _current.get()) is None:
        log.warning(sentence)
    else:
        own.notices.append(sentence)


def note_read(path: Path) -> None:
    """A file that the job wrote itself is no input."""
    if (own := _current.get()) is not None and (identity := _identity(path)) and identity not in own.written:
        own.inputs.add(identity)


def note_written(path: Path) -> None:
    if (own := _current.get()) is not None and (identity := _identity(path)):
        own.inputs.discard(identity)  # the number of a deleted file may be given out again
        own.written.add(identity)


def is_input(path: Path) -> bool:
    own = _current.get()
    return own is not None and _identity(path) in own.inputs


def _identity(path: Path) -> object:
    """The same for a file under any spelling or link; None where there is no file."""
    with suppress(OSError, ValueError):
        status = path.stat()
        # Some network drives number no files.
        return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())
    return None
