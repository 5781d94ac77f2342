"""The projector's response file, version 1."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from heliofringe.calibration.response import Response
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.basics.toml_tables import Count, Rising, Table, read_tables, rising
from heliofringe.formats.basics.toml_text import dump_toml

FORMAT = 1


class _ResponseTable(Table):
    levels: Annotated[list[Annotated[Count, Field(ge=0, le=255)]], AfterValidator(rising)]
    light: Rising

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.levels) != len(self.light):
            raise ValueError("`levels` and `light` must be equally long")
        return self


class _Document(Table):
    format: Literal[1]
    response: _ResponseTable
    quality: dict[str, Any] = Field(default={})


def read_response(path: Path) -> Response:
    table = read_tables(path, _Document, FORMAT).response
    light = np.array(table.light)
    return Response(np.array(table.levels), (light - light[0]) / np.ptp(light))


def response_table(response: Response) -> dict[str, list[float]]:
    return {"levels": response.levels.tolist(), "light": response.light.round(9).tolist()}


def write_response(path: Path, response: Response, quality: dict[str, Any]) -> None:
    write_text(path, dump_toml({"format": FORMAT, "response": response_table(response), "quality": quality}))
