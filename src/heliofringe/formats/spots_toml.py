"""spots.toml, version 1: daytime photos of a heliostat's spot."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.toml_tables import (
    Direction,
    FileName,
    ImageCorners,
    Table,
    TargetTable,
    parse_time,
    read_tables,
)
from heliofringe.geometry.frames import unit
from heliofringe.geometry.target import Target

FORMAT = 1


class _SpotTable(Table):
    image: FileName
    taken: Annotated[datetime, BeforeValidator(parse_time)] | None = None
    sun_direction: Direction | None = None
    sun_estimated: StrictBool = False
    target: TargetTable | None = None
    target_corners_px: ImageCorners | None = None
    background: FileName | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.taken is None and self.sun_direction is None:
            raise ValueError("give `taken` or `sun_direction`")
        if self.sun_direction is not None and self.sun_direction[2] <= 0:
            raise ValueError("`sun_direction` points below the horizon; it is east, north, up, towards the sun")
        return self


class _Document(Table):
    format: Literal[1]
    simulated: StrictBool = False
    target_corners_px: ImageCorners | None = None
    background: FileName | None = None
    spots: Annotated[list[_SpotTable], Field(min_length=1)]


@dataclass(frozen=True, eq=False)
class SpotPhoto:
    name: str
    image: Path
    background: Path | None
    corners_px: Array
    taken: datetime | None
    sun_direction: Array | None  # used in place of the time where given
    target: Target | None  # None is the measurement's own
    simulated: bool


def read_spots(path: Path) -> list[SpotPhoto]:
    document = read_tables(path, _Document, FORMAT)
    photos = []
    for number, spot in enumerate(document.spots, start=1):
        corners = spot.target_corners_px or document.target_corners_px
        if corners is None:
            raise InputError("needs `target_corners_px`, here or at the top", file=path, place=f"[[spots]] {number}")
        # The shared background shows the shared view, and no other.
        background = spot.background or (document.background if corners == document.target_corners_px else None)
        photos.append(
            SpotPhoto(
                spot.image,
                path.parent / spot.image,
                None if background is None else path.parent / background,
                np.array(corners),
                spot.taken,
                None if spot.sun_direction is None else unit(spot.sun_direction),
                None if spot.target is None else spot.target.build(),
                document.simulated,
            )
        )
    return photos
