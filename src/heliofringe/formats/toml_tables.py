"""Read a TOML file into validated tables, with errors that name the key."""

import difflib
import tomllib
import typing
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict, ValidationError

from heliofringe.errors import InputError
from heliofringe.formats.files import read_text
from heliofringe.geometry.frames import unit
from heliofringe.geometry.homography import turning_sense
from heliofringe.geometry.target import Target


def _not_zero(vector: list[float]) -> list[float]:
    if not np.linalg.norm(vector) > 1e-9:
        raise ValueError("a direction cannot be zero")
    return vector


def _clockwise_in_image(corners: list[list[float]]) -> list[list[float]]:
    if turning_sense(np.array(corners)) != 1 or corners[0][0] >= corners[1][0] or corners[0][1] >= corners[3][1]:
        raise ValueError("list the corners as top left, top right, bottom right, bottom left")
    return corners


Number = Annotated[float, Strict(), Field(allow_inf_nan=False, gt=-1e8, lt=1e8)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Strict()]
Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]
Size = Annotated[list[Positive], Field(min_length=2, max_length=2)]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Corners = Annotated[list[Pair], Field(min_length=4, max_length=4)]
ImageCorners = Annotated[Corners, AfterValidator(_clockwise_in_image)]
FileName = Annotated[
    str, Field(min_length=1, pattern=r"^[^\x00]*$"), AfterValidator(lambda name: name.replace("\\", "/"))
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class TargetTable(Table):
    centre_m: Vector
    normal: Direction
    size_m: Size

    def build(self) -> Target:
        return Target(np.array(self.centre_m), unit(self.normal), np.array(self.size_m))


Document = TypeVar("Document", bound=Table)


def read_tables(path: Path, document: type[Document], newest_format: int) -> Document:
    try:
        data = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}", file=path) from None
    version = data.get("format")
    if isinstance(version, int) and version > newest_format:
        cause = f"version {version} needs a newer heliofringe; this one reads up to {newest_format}"
        raise InputError(cause, file=path, place="format")
    try:
        return document.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one; the misspelling is the better clue.
        problem = min(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_cause(document, dict(problem)), file=path, place=_place(document, problem["loc"])) from None


def _inner_table(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_inner_table, typing.get_args(annotation))), None)


def _place(document: type[Table], location: tuple[int | str, ...]) -> str:
    if not location:
        return ""
    head, *rest = location
    field = document.model_fields.get(str(head))
    keys = ".".join(part for part in rest if isinstance(part, str))
    if field is None or _inner_table(field.annotation) is None:
        return str(head)
    if typing.get_origin(field.annotation) is not list:
        return f"[{head}] {keys}".strip()
    return f"[[{head}]] {int(rest[0]) + 1}, {keys}".strip(", ") if rest else f"[[{head}]]"


def _cause(document: type[Table], problem: dict[str, Any]) -> str:
    kind, context = problem["type"], problem.get("ctx", {})
    if kind == "extra_forbidden":
        table = document
        for part in problem["loc"][:-1]:
            if isinstance(part, str):
                table = _inner_table(table.model_fields[part].annotation) or table
        close = difflib.get_close_matches(problem["loc"][-1].lower(), table.model_fields, 1)
        return "unknown key; " + (f"did you mean `{close[0]}`?" if close else f"known: {', '.join(table.model_fields)}")
    if kind == "missing":
        return "is required but missing"
    if kind == "value_error":
        return str(context["error"])
    if kind in ("too_short", "too_long"):
        bound = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        return f"needs {bound} entries, and has {context['actual_length']}"
    if kind == "model_type":
        return "should be a table"
    return f"{problem['msg'].removeprefix('Input ')}, not {problem['input']!r:.60}"
