"""What every collector is given, its receiver included, and what it gives back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.toml_tables import (
    Count,
    Direction,
    Number,
    Positive,
    Size,
    Table,
    Vector,
)
from heliofringe.tracing import collectors
from heliofringe.tracing.apertures import Rectangle, Sector
from heliofringe.tracing.optics import Optics
from heliofringe.tracing.scene import Element, Stage

Some = Annotated[Count, Field(ge=1, le=1000)]


class ReceiverTable(Table):
    kind: Literal["flat", "disc", "tube"]
    size_m: Size | None = None
    diameter_m: Positive | None = None
    length_m: Positive | None = None
    centre_m: Vector | None = None
    normal: Direction | None = None
    offset_m: Number | None = None
    shadow: StrictBool = False

    @model_validator(mode="after")
    def _sized(self) -> Self:
        needed = {"flat": {"size_m"}, "disc": {"diameter_m"}, "tube": {"diameter_m", "length_m"}}[self.kind]
        if self.model_fields_set & {"size_m", "diameter_m", "length_m"} != needed:
            raise ValueError(
                f"a {self.kind} receiver is sized by {' and '.join(f'`{key}`' for key in sorted(needed))} alone"
            )
        return self

    def build(self, centre: Array, frame: Array) -> Element:
        """It faces along the frame's z; a tube lies along its y."""
        if self.diameter_m is not None and self.length_m is not None:
            return collectors.tube(centre, frame * [-1, 1, -1], self.diameter_m, self.length_m)
        aperture = Sector(self.diameter_m / 2) if self.diameter_m else Rectangle(*self.size_m or [])
        return Element(centre, frame, aperture, receives=True)


@dataclass(frozen=True, eq=False)
class Surroundings:
    sun_direction: Array
    mirror: Optics
    receiver: ReceiverTable | None
    folder: Path
    frame: SiteFrame


@dataclass(frozen=True, eq=False)
class Built:
    stages: list[Stage]
    shades: list[Element]
    warnings: tuple[str, ...] = ()
