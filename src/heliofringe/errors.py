"""The one error that bad input raises, and the one for a file that cannot be written."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class InputError(ValueError):
    """Input that cannot be used. It is a `ValueError`.

    Attributes
    ----------
    file : path or None
        Which input.
    place : str or None
        Where in it: a key, a line or an option.
    cause : str
        Why.
    """

    def __init__(self, cause: str, *, file: str | PathLike[str] | None = None, place: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file
        self.place = place

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.place, self.cause) if part)


class WriteError(OSError):
    """The disk is full, or has failed."""

    @classmethod
    def of(cls, file: str | PathLike[str], error: OSError) -> "WriteError":
        return cls(error.errno, error.strerror or str(error), str(file))

    def __str__(self) -> str:
        return f"{self.filename}: cannot be written: {self.strerror}"


@contextmanager
def blame(file: str | PathLike[str] | None = None, place: str = "") -> Iterator[None]:
    """Name the file or place in errors from code that knows neither."""
    try:
        yield
    except InputError as error:
        if error.file is None:
            error.file = file
            error.place = error.place or place
        raise
