"""Say where in a TOML file something is wrong, and why."""

import difflib
import re
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

Location = tuple[int | str, ...]
_HEADER = re.compile(r"\s*(\[\[?)([\w.\-\"' ]+)\]\]?\s*(#.*)?$")
_HINTS = {
    r"\.\.\.": "put your values in place of the dots",
    r"[“”„‘’]": "use straight quotes",
    "[\u00a0\u202f]": "it holds a no-break space",
    "[−–]": "use a plain hyphen as the minus sign",
    r"=\s*-?\d+,\d": "use a decimal point",
    r"\\": "write paths with forward slashes",
}


def describe(document: type[BaseModel], text: str, problem: dict[str, Any]) -> tuple[str, str]:
    """The place and the cause of one of pydantic's errors."""
    location, table = _resolve(document, problem["loc"])
    kind, context = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        close = difflib.get_close_matches(str(location[-1]).lower(), table.model_fields, 1)
        cause = "unknown key; " + (
            f"did you mean `{close[0]}`?" if close else f"known: {', '.join(table.model_fields)}"
        )
    elif kind.startswith("union_tag"):
        location = (*location, "kind")
        cause = (
            f"should be one of {context['expected_tags']}" if "expected_tags" in context else "is required but missing"
        )
    elif kind in ("too_short", "too_long"):
        bound = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        cause = f"needs {bound} entries, and has {context['actual_length']}"
    else:
        plain = {
            "missing": "is required but missing",
            "model_type": "should be a table",
            "value_error": str(context.get("error")),
        }
        cause = plain.get(kind) or f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
    # The position within a vector says little; that of a table in its list does.
    while kind != "value_error" and len(location) > 2 and isinstance(location[-1], int):
        location = location[:-1]
    return place_of(document, text, location), cause


def describe_syntax(text: str, error: Exception) -> tuple[str, str]:
    """The place and the cause of one of tomllib's errors, with what word processors and locales do to a line."""
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not found:
        return "", f"not valid TOML: {error!s:.200}"
    line = text.split("\n")[int(found[2]) - 1]
    hint = next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line)), "")
    return f"line {found[2]}", f"not valid TOML: {found[1]:.200} in {line.strip()[:80]!r}{hint}"


def place_of(document: type[BaseModel], text: str, location: Location) -> str:
    """Such as "line 12, [[poses]] 2, images". The line is left out where the file has none for it."""
    if not location:
        return ""
    head, *rest = location
    field, name = document.model_fields.get(str(head)), str(head)
    if field is not None and any(_tables(field.annotation)):
        listed = typing.get_origin(field.annotation) is list
        name = f"[[{head}]]" if listed else f"[{head}]"
    for before, part in zip([None, *rest], rest, strict=False):
        name += f" {part + 1}" if isinstance(part, int) else {str: ".", int: ", "}.get(type(before), " ") + part
    line = _line_of(text, location)
    return f"line {line}, {name}" if line else name


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    if (
        isinstance(annotation, type)
        and not isinstance(annotation, types.GenericAlias)
        and issubclass(annotation, BaseModel)
    ):
        yield annotation
    for inner in typing.get_args(annotation):
        yield from _tables(inner)


def _resolve(document: type[BaseModel], location: Location) -> tuple[Location, type[BaseModel]]:
    """The location in the file's own keys, without the names of union members; and the table that it ends in."""
    keys: list[int | str] = []
    choices, table, named = [document], document, False
    for part in location:
        if len(choices) > 1 and isinstance(part, str):
            choices = [each for each in choices if part in typing.get_args(each.model_fields["kind"].annotation)]
        elif isinstance(part, int) or named:
            keys.append(part)
            named = False
        elif choices:
            table, field = choices[0], choices[0].model_fields.get(part)
            keys.append(part)
            choices = list(_tables(field.annotation)) if field else []
            named = field is not None and typing.get_origin(field.annotation) is dict
    return tuple(keys), table


def _line_of(text: str, location: Location) -> int | None:
    """The line of the longest start of `location` that the text has, as a header or a key."""
    counts: dict[Location, int] = {}
    table: Location = ()
    best, depth = None, 0
    for number, line in enumerate(text.splitlines(), start=1):
        if header := _HEADER.match(line):
            table, names = (), [name.strip("\"' ") for name in header[2].split(".")]
            for index, name in enumerate(names, start=1):
                table += (name,)
                if header[1] == "[[" and index == len(names):
                    counts[table] = counts.get(table, -1) + 1
                table += (counts[table],) if table in counts else ()
        found = table if header else (*table, *line.partition("=")[0].strip().split("."))
        if len(found) > depth and found == location[: len(found)]:
            best, depth = number, len(found)
    return best
