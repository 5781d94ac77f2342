"""unfinished.json, version 1: how far a capture has come."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_text, write_text
from heliofringe.formats.basics.toml_tables import Table
from heliofringe.formats.capture.capture_toml import UNFINISHED


class Unfinished(Table):
    format: Literal[1] = 1
    heliostat: str
    others: list[str] = Field(default=[])  # of its group
    simulated: bool
    reason: str = "interrupted"
    setup: dict[str, Any] = Field(default={})  # what all poses must have in common
    takes: list[Annotated[str, Field(pattern=r"^pose\d+_take\d+$")]] = Field(default=[])  # accepted, one for each pose
    left_out: dict[str, str] = Field(default={})  # by id, why the capture will not count for it

    @property
    def ids(self) -> list[str]:
        return [self.heliostat, *self.others]


def read_unfinished(folder: Path) -> Unfinished | None:
    path = folder / UNFINISHED
    if not path.exists():
        return None
    try:
        return Unfinished.model_validate_json(read_text(path))
    except ValidationError:
        cause = "is damaged, or from a newer heliofringe; delete it to record this heliostat from its first pose"
        raise InputError(cause, file=path) from None


def write_unfinished(folder: Path, state: Unfinished) -> None:
    write_text(folder / UNFINISHED, state.model_dump_json(indent=2) + "\n")
