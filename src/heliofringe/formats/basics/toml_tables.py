"""Read a TOML file into validated tables, with errors that name the key."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict, ValidationError, field_validator

from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_text
from heliofringe.formats.basics.toml_errors import describe, describe_syntax, place_of
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.surveys.in_toml import in_site_frame
from heliofringe.geometry.frames import unit
from heliofringe.geometry.homography import turning_sense
from heliofringe.geometry.target import Target

_MOST_BYTES = 2**26
_PATH_STRING = re.compile(
    r'"[^"\n]*\.(?:tiff?|png|bmp|pgm|jpe?g|toml|h5|csv|json|cti|exe|bat|fed|sht|mon|ply|csi)(?:#\d+)?"', re.IGNORECASE
)


def _with_forward_slashes(text: str) -> str:
    r"""In TOML, "pose1\x0.tif" is an error and "new\target.tif" holds a tab. Both were meant as Windows paths."""
    if "\\" not in text:
        return text
    # Doubled backslashes and character codes are escapes that someone meant.
    return _PATH_STRING.sub(lambda path: re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U00[0-9a-fA-F]{6})", "/", path[0]), text)


def rising(values: list[float]) -> list[float]:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise ValueError("each value must be larger than the one before")
    return values


def _not_zero(vector: list[float]) -> list[float]:
    if not np.linalg.norm(vector) > 1e-9:
        raise ValueError("a direction cannot be zero")
    return vector


def clockwise_in_image(corners: list[list[float]]) -> list[list[float]]:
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
Rising = Annotated[list[Number], Field(min_length=2), AfterValidator(rising)]
Corners = Annotated[list[Pair], Field(min_length=4, max_length=4)]
ImageCorners = Annotated[Corners, AfterValidator(clockwise_in_image)]
FileName = Annotated[
    str, Field(min_length=1, pattern=r"^[^\x00]*$"), AfterValidator(lambda name: name.replace("\\", "/"))
]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class TargetTable(Table):
    centre_m: Vector
    normal: Direction
    size_m: Size

    @field_validator("size_m")
    @classmethod
    def _in_metres(cls, size: list[float]) -> list[float]:
        if max(size) > 200:
            raise ValueError(f"{size} is no target's size in metres")
        return size

    def build(self) -> Target:
        return Target(np.array(self.centre_m), unit(self.normal), np.array(self.size_m))


Document = TypeVar("Document", bound=Table)


def together(table: Table, *keys: str) -> bool:
    """Whether the keys are given; some without the others is an error."""
    given = [getattr(table, key) is not None for key in keys]
    if any(given) and not all(given):
        raise InputError(f"`{keys[given.index(True)]}` also needs `{keys[given.index(False)]}`")
    return all(given)


@dataclass(frozen=True, eq=False)
class TomlSource:
    """Parsed TOML with the text that it came from; or tables made in Python, with no path and no text."""

    data: Mapping[str, Any]
    path: Path | None = None
    text: str = ""
    origins: Mapping[tuple[str, str], Path] = field(default_factory=dict)  # of keys merged in from other files
    frame: SiteFrame | None = None  # once the positions have been brought into it

    @classmethod
    def read(cls, path: Path) -> "TomlSource":
        text = read_text(path, most_bytes=_MOST_BYTES)
        try:
            return cls(tomllib.loads(_with_forward_slashes(text)), path, text)
        except (ValueError, RecursionError) as error:
            place, cause = describe_syntax(text, error)
            raise InputError(cause, file=path, place=place) from None

    def check_format(self, newest_format: int, *, required: bool = False) -> None:
        version = self.data.get("format")
        if isinstance(version, int) and version > newest_format:
            cause = f"version {version} needs a newer heliofringe; this one reads up to {newest_format}"
            raise InputError(cause, file=self.path, place="format")
        if required and version not in range(1, newest_format + 1):
            raise InputError(f"the file must begin with `format = {newest_format}`", file=self.path, place="format")

    def placed(self, frame: SiteFrame | None = None) -> "TomlSource":
        """With every position in the site frame: that of its own [site], or `frame` for a file that has none."""
        if self.frame is not None:
            return self
        data, frame = in_site_frame(self.data, self.path, frame)
        return replace(self, data=data, frame=frame)

    @property
    def site_frame(self) -> SiteFrame:
        return self.placed().frame or SiteFrame()

    def validated(self, document: type[Document], newest_format: int) -> Document:
        """With its positions in the site frame, however they were given."""
        self.check_format(newest_format)
        data = self.placed().data
        if "site" not in document.model_fields and (data is not self.data or self.frame is not None):
            data = {key: value for key, value in data.items() if key != "site"}  # it served to place the others
        try:
            return document.model_validate(data)
        except ValidationError as failure:
            # A misspelt key also shows as a missing one; the misspelling is the better clue.
            problem = min(failure.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
            origin = self.origins.get(cast("tuple[str, str]", problem["loc"][:2]))
            place, cause = describe(document, self.text if origin is None else read_text(origin), dict(problem))
            missing = [describe(document, "", dict(each))[0] for each in failure.errors() if each["type"] == "missing"]
            if problem["type"] == "missing" and len(missing) > 1:
                cause += f"; so {'is' if len(missing) == 2 else 'are'} {', '.join(missing[1:12])}"
                # A draft's other tables say in their own words what they lack.
                others = [
                    describe(document, "", dict(each)) for each in failure.errors() if each["type"] == "value_error"
                ]
                cause += "".join(f"; and {table}: {why}" for table, why in others[:2])
            raise InputError(cause, file=origin or self.path, place=place) from None

    @contextmanager
    def at(self, document: type[Table], *location: int | str) -> Iterator[None]:
        """Blame errors on a table of the file."""
        try:
            yield
        except InputError as error:
            if error.file is None:
                place = " ".join([place_of(document, self.text, location), error.place]).strip()
                error.file, error.place = self.path, place
            raise

    def changed(self, changes: Mapping[str, float]) -> "TomlSource":
        """With numbers set by dotted keys, such as `stages.1.elements.2.origin_m.3`; lists count from 1."""
        data = self.data
        for key, value in changes.items():
            with blame(self.path, key):
                data = _with_value(data, key.split("."), int(value) if float(value).is_integer() else float(value))
        return replace(self, data=data)


def _with_value(node: Any, keys: list[str], value: float) -> Any:
    if not keys:
        return value
    key, *rest = keys
    if isinstance(node, Mapping):
        return {**node, key: _with_value(node.get(key, {}), rest, value)}
    if not isinstance(node, list | tuple) or not key.isdecimal() or not 1 <= int(key) <= len(node):
        raise InputError(f"there is no `{key}` at this place; lists count from 1")
    return [_with_value(item, rest, value) if number == int(key) else item for number, item in enumerate(node, start=1)]


def read_tables(path: Path, document: type[Document], newest_format: int) -> Document:
    return TomlSource.read(path).validated(document, newest_format)
