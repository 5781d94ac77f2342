"""What every collector is given, its receiver included, and what it gives back."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.formats.basics.toml_tables import (
    Count,
    Direction,
    Number,
    Positive,
    Size,
    Table,
    Vector,
)
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.tracing import collectors
from heliofringe.tracing.apertures import Rectangle, Sector
from heliofringe.tracing.optics import Optics, absorber
from heliofringe.tracing.scene import Element, Stage

Some = Annotated[Count, Field(ge=1, le=1000)]
Absorptivity = Annotated[Positive, Field(le=1)]


class ReceiverTable(Table):
    kind: Literal["flat", "disc", "tube"]
    size_m: Size | None = None
    diameter_m: Positive | None = None
    length_m: Positive | None = None
    centre_m: Vector | None = None
    normal: Direction | None = None
    offset_m: Number | None = None
    shadow: StrictBool = False
    absorptivity: Absorptivity = 1.0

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
            tube = collectors.tube(centre, frame * [-1, 1, -1], self.diameter_m, self.length_m)
            return replace(tube, optics=absorber(self.absorptivity))
        aperture = Sector(self.diameter_m / 2) if self.diameter_m else Rectangle(*self.size_m or [])
        optics = absorber(self.absorptivity, one_sided=True)
        return Element(centre, frame, aperture, optics=optics, receives=True, one_sided=True)

    def on_wall(self, aims: Array, heliostats: Array, axis: Array) -> Array:
        """Aim points (heliostat, 3) within a tube move out to its wall, each towards its heliostat."""
        if self.kind != "tube" or self.diameter_m is None:
            return aims
        starts, ways = (each - np.outer(each @ axis, axis) for each in (aims - self.centre_m, heliostats - aims))
        room, square = (self.diameter_m / 2) ** 2 - np.sum(starts**2, axis=1), np.sum(ways**2, axis=1) + 1e-300
        along = np.sum(starts * ways, axis=1)
        share = (np.sqrt(along**2 + square * room.clip(0)) - along) / square
        # A heliostat under the tube sees no outer wall.
        return aims + ways * np.where((room > 0) & (share < 1), share, 0)[:, None]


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
