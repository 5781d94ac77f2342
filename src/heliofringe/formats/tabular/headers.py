"""Finding a table's header among the first lines of a text or a sheet."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from heliofringe.errors import InputError
from heliofringe.formats.tabular.columns import Column, match_columns, plain_name

LINES_ABOVE_HEADER = 100
_MOST_COLUMNS = 1000
_SURELY_MISSPELT, _PERHAPS_MISSPELT = 0.85, 0.6  # difflib's ratios; one letter more in a word of five gives 0.91


@dataclass(frozen=True)
class Wanted:
    required: Sequence[str]
    optional: Sequence[str] = ()
    one_of: Sequence[Sequence[str]] = ()  # sets of columns, of which the first that is whole is read

    @property
    def needs(self) -> list[list[str]]:
        return [[*self.required, *choice] for choice in self.one_of or [()]]


@dataclass(frozen=True, eq=False)
class Header:
    line: int
    headings: Sequence[str]
    columns: dict[str, Column]
    needed: Sequence[str]

    @classmethod
    def of(cls, line: int, headings: Sequence[str], wanted: Wanted) -> "Header":
        headings = headings[:_MOST_COLUMNS]
        readings = [
            cls(line, headings, match_columns(headings, [*each, *wanted.optional]), each) for each in wanted.needs
        ]
        return min(readings, key=lambda reading: len(reading.missing))

    @property
    def missing(self) -> list[str]:
        return [name for name in self.needed if name not in self.columns]

    @property
    def unused(self) -> list[int]:
        used = {column.index for column in self.columns.values()}
        return [index for index in range(len(self.headings)) if index not in used]

    def check(self, optional: Sequence[str]) -> None:
        """The error's place is left to the caller."""
        others = [plain_name(self.headings[index]) for index in self.unused]
        if missing := self.missing:
            close = difflib.get_close_matches(missing[0], others, 1, _PERHAPS_MISSPELT)
            hint = f"is it `{close[0]}`?" if close else f"the header needs {', '.join(self.needed)}"
            raise InputError(f"there is no column `{missing[0]}`; {hint}")
        for column in self.columns.values():
            if plain_name(column.heading) in others:
                raise InputError(f"there are two columns `{plain_name(column.heading)}`")
        for name in optional:
            if name not in self.columns and (close := difflib.get_close_matches(name, others, 1, _SURELY_MISSPELT)):
                raise InputError(f"unknown column `{close[0]}`; did you mean `{name}`?")
