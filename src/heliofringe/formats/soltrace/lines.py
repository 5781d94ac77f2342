"""Read a text file line by line, with errors that name the line."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heliofringe.errors import InputError, blame


class Lines:
    def __init__(self, text: str, path: Path) -> None:
        self.path, self.number = path, 0
        self.lines = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n").split("\n")

    def error(self, cause: str) -> InputError:
        return InputError(cause, file=self.path, place=f"line {self.number}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        with blame(self.path, f"line {self.number}"):
            yield

    def peek(self) -> str:
        return self.lines[self.number] if self.number < len(self.lines) else ""

    def take(self, wanted: str) -> str:
        self.number += 1
        if self.number > len(self.lines):
            raise self.error(f"the file ends where {wanted} should be")
        return self.lines[self.number - 1]

    def to_number(self, text: str, name: str, lowest: float = -1e12, highest: float = 1e12) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name} should be a number, not {text.strip()[:40]!r}")
        if not lowest <= value <= highest:
            raise self.error(f"{name} is {value:g}, but should be from {lowest:g} to {highest:g}")
        return value

    def to_count(self, text: str, name: str, lowest: int = 0, highest: int = 10**7) -> int:
        value = self.to_number(text, name, lowest, highest)
        if not value.is_integer():
            raise self.error(f"{name} should be a whole number, not {value:g}")
        return int(value)

    def to_flag(self, text: str, name: str) -> bool:
        return bool(self.to_count(text, name, 0, 1))

    def keyed(self, layout: str) -> list[str]:
        """The fields of a line where `layout` has #. Its other words must be there."""
        words, fields = layout.split(), self.take(f"the {layout.split()[0]} line").split()
        if len(fields) != len(words) or any(
            word not in ("#", field) for word, field in zip(words, fields, strict=True)
        ):
            raise self.error(f"expected a line like: {layout}")
        return [field for word, field in zip(words, fields, strict=True) if word == "#"]

    def numbers(self, count: int, wanted: str, *, optional: int = 0) -> list[float]:
        """A line of `count` numbers. A further `optional` ones are dropped."""
        fields = self.take(wanted).split()
        if not count <= len(fields) <= count + optional:
            raise self.error(
                f"{wanted} needs {count} {'number' if count == 1 else 'numbers'}, and the line has {len(fields)}"
            )
        return [self.to_number(field, wanted) for field in fields][:count]

    def finish(self) -> None:
        while self.number < len(self.lines):
            if self.take("").strip():
                raise self.error("there is more here than the counts above call for")
