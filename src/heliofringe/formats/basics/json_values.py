"""Other programs' JSON files, with errors that name the key."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_text


@dataclass(frozen=True, eq=False)
class JsonValue:
    data: Any
    path: Path
    place: str = ""

    @classmethod
    def read(cls, path: Path) -> "JsonValue":
        text = read_text(path)
        try:
            return cls(json.loads(text), path)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error.msg}", file=path, place=f"line {error.lineno}") from None
        except (ValueError, RecursionError):
            raise InputError("is nested too deeply, or holds too long a number", file=path) from None

    def error(self, cause: str) -> InputError:
        return InputError(cause, file=self.path, place=self.place)

    def __contains__(self, key: str) -> bool:
        return isinstance(self.data, dict) and self.data.get(key) is not None

    def __getitem__(self, key: str) -> "JsonValue":
        if key not in self:
            raise self.error(f"needs `{key}`; is it the right kind of file?")
        return JsonValue(self.data[key], self.path, f"{self.place}.{key}".lstrip("."))

    def members(self) -> dict[str, "JsonValue"]:
        if not isinstance(self.data, dict):
            raise self.error("should be an object")
        return {key: self[key] for key in self.data if key in self}

    def entries(self) -> list["JsonValue"]:
        if not isinstance(self.data, list) or not self.data:
            raise self.error("should be a list with entries")
        return [JsonValue(entry, self.path, f"{self.place}[{index}]") for index, entry in enumerate(self.data)]

    def text(self) -> str:
        if not isinstance(self.data, str):
            raise self.error("should be text")
        return self.data

    def number(self, least: float = -1e8, most: float = 1e8) -> float:
        if not isinstance(self.data, int | float) or not least <= self.data <= most:
            raise self.error(f"should be a number from {least:g} to {most:g}, not {self.data!r:.40}")
        return float(self.data)

    def vector(self, *bounds: tuple[float, float]) -> Array:
        """Three numbers, or one for each of the `bounds`."""
        entries, bounds = self.entries(), bounds or ((-1e8, 1e8),) * 3
        if len(entries) != len(bounds):
            raise self.error(f"should hold {len(bounds)} numbers")
        return np.array([entry.number(*bound) for entry, bound in zip(entries, bounds, strict=True)])
