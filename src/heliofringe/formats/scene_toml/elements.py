"""The tables of a scene that is built element by element."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from heliofringe import design
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import (
    Direction,
    FileName,
    NotNegative,
    Number,
    Pair,
    Positive,
    Size,
    Table,
    Vector,
)
from heliofringe.formats.scene_toml.surroundings import Absorptivity
from heliofringe.formats.soltrace.surface_files import read_surface
from heliofringe.geometry.frames import roll_rotation, upright_frame
from heliofringe.geometry.outline import polygon
from heliofringe.tracing import surfaces
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector, regular_polygon
from heliofringe.tracing.collectors import cpc_wall
from heliofringe.tracing.optics import Optics, absorber
from heliofringe.tracing.scene import Element

Angle = Annotated[Number, Field(gt=0, lt=90)]


class _Rectangle(Table):
    kind: Literal["rectangle"]
    size_m: Size
    centre_x_m: Number = 0.0

    def build(self) -> Aperture:
        return Rectangle(self.size_m[0], self.size_m[1], self.centre_x_m)


class _Circle(Table):
    kind: Literal["circle"]
    diameter_m: Positive
    inner_diameter_m: NotNegative = 0.0
    opening_deg: Annotated[Positive, Field(le=360)] = 360.0

    def build(self) -> Aperture:
        return Sector(self.diameter_m / 2, self.inner_diameter_m / 2, float(np.radians(self.opening_deg)))


class _Regular(Table):
    kind: Literal["hexagon", "triangle"]
    diameter_m: Positive

    def build(self) -> Aperture:
        return regular_polygon(6 if self.kind == "hexagon" else 3, self.diameter_m)


class _Polygon(Table):
    kind: Literal["polygon"]
    corners_m: Annotated[list[Pair], Field(min_length=3, max_length=1024)]

    def build(self) -> Aperture:
        try:
            polygon(self.corners_m)
        except ValueError as error:
            raise InputError(str(error), place="corners_m") from None
        return Polygon(tuple((x, y) for x, y in self.corners_m))


class _Flat(Table):
    kind: Literal["flat"]


class _Parabolic(Table):
    kind: Literal["parabolic"]
    focal_x_m: Number | None = None
    focal_y_m: Number | None = None


class _Conic(Table):
    kind: Literal["spherical", "conic"]
    radius_m: Number
    conic_constant: Number = 0.0
    trough: StrictBool = False
    aspheric_terms: Annotated[list[Number], Field(max_length=10)] = Field(default=[])


class _Cone(Table):
    kind: Literal["cone"]
    half_angle_deg: Angle


class _Cylinder(Table):
    kind: Literal["cylinder"]
    radius_m: Positive
    length_m: Positive
    arc_deg: Annotated[Positive, Field(le=360)] = 360.0

    def build(self) -> tuple[Aperture, surfaces.Surface]:
        radius, arc = self.radius_m, float(np.radians(self.arc_deg))
        if self.arc_deg <= 180:
            return Rectangle(2 * radius * np.sin(arc / 2), self.length_m), surfaces.conic(1 / radius, 1.0, trough=True)
        return Rectangle(2 * radius, self.length_m), surfaces.cylinder(radius, arc)


class _Torus(Table):
    kind: Literal["torus"]
    ring_radius_m: Positive
    tube_radius_m: Positive


class CpcKeys(Table):
    acceptance_deg: Angle | None = None
    exit_half_width_m: Positive | None = None
    entry_half_width_m: Positive | None = None
    length_m: Positive | None = None
    focal_length_m: Positive | None = None
    truncated_height_m: Positive | None = None
    trough_length_m: Positive | None = None

    def sized(self) -> tuple[design.Cpc, float]:
        """The whole concentrator, and the height at which it is cut off."""
        whole = design.cpc(
            acceptance=None if self.acceptance_deg is None else float(np.radians(self.acceptance_deg)),
            exit_half_width=self.exit_half_width_m,
            entry_half_width=self.entry_half_width_m,
            length=self.length_m,
            focal_length=self.focal_length_m,
        )
        if (self.truncated_height_m or 0) > whole.length * (1 + 1e-6):
            raise InputError(f"`truncated_height_m` exceeds the whole length of {whole.length:.6g} m")
        return whole, min(self.truncated_height_m or whole.length, whole.length)


class _Cpc(CpcKeys):
    kind: Literal["cpc"]


class _File(Table):
    kind: Literal["file"]
    file: FileName
    trough: StrictBool = False


class _Function(Table):
    kind: Literal["function"]
    z: Callable[[Array, Array], Array]


class ElementTable(Table):
    name: Annotated[str, Field(max_length=200)] = ""
    origin_m: Vector = Field(default=[0.0, 0.0, 0.0])
    normal: Direction | None = None
    aim_m: Vector | None = None
    roll_deg: Number = 0.0
    aperture: Annotated[_Rectangle | _Circle | _Regular | _Polygon, Field(discriminator="kind")] | None = None
    surface: Annotated[
        _Flat | _Parabolic | _Conic | _Cone | _Cylinder | _Torus | _Cpc | _File | _Function, Field(discriminator="kind")
    ] = _Flat(kind="flat")
    optics: str | None = None
    absorptivity: Absorptivity | None = None
    receiver: StrictBool = False
    sunlit: StrictBool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.aim_m is not None and (self.normal is not None or self.aim_m == self.origin_m):
            raise ValueError("give `normal`, or an `aim_m` that is not the origin")
        if (self.aperture is None) != isinstance(self.surface, _Cylinder | _Torus | _Cpc):
            raise ValueError("every surface needs an `aperture`, but a cylinder, a torus and a CPC take none")
        if self.optics is not None and self.absorptivity is not None:
            raise ValueError("give `optics` or `absorptivity`, not both")
        return self

    def build(self, optics: dict[str, Optics], folder: Path) -> Element:
        if self.optics is not None and self.optics not in optics:
            raise InputError(f"there is no [optics.{self.optics}]")
        normal = self.normal or [0.0, 0.0, 1.0] if self.aim_m is None else np.subtract(self.aim_m, self.origin_m)
        frame = upright_frame(normal) @ roll_rotation(np.radians(self.roll_deg))
        own = absorber(self.absorptivity or 1.0) if self.optics is None else optics[self.optics]
        return Element(
            np.array(self.origin_m), frame, *self._shape(folder), own, self.receiver, self.sunlit, name=self.name
        )

    def _shape(self, folder: Path) -> tuple[Aperture, surfaces.Surface]:
        match table := self.surface:
            case _Cylinder():
                return table.build()
            case _Torus():
                if table.tube_radius_m > table.ring_radius_m:
                    raise InputError("a torus's tube cannot be wider than its ring")
                return Sector(table.ring_radius_m + table.tube_radius_m), surfaces.Torus(
                    table.ring_radius_m, table.tube_radius_m
                )
            case _Cpc():
                return cpc_wall(*table.sized(), table.trough_length_m)
        assert self.aperture is not None
        if (aperture := self.aperture.build()).area <= 0:
            raise InputError("the aperture has no area")
        match table:
            case _Parabolic():
                return aperture, surfaces.Quadric(_curvature(table.focal_x_m) / 2, _curvature(table.focal_y_m) / 2)
            case _Conic():
                curvatures = _curvature(table.radius_m), _curvature(table.radius_m) * (not table.trough)
                return aperture, surfaces.asphere(curvatures, 1 + table.conic_constant, table.aspheric_terms, aperture)
            case _Cone():
                return aperture, surfaces.cone(np.radians(table.half_angle_deg))
            case _File():
                return aperture, read_surface(folder / table.file, aperture, strip=table.trough)
            case _Function():
                return aperture, surfaces.from_function(table.z, aperture)
        return aperture, surfaces.FLAT


def _curvature(radius: float | None) -> float:
    if radius == 0:
        raise InputError("a radius or a focal length cannot be zero; leave it out for no curvature")
    return 0.0 if radius is None else 1 / radius


class StageTable(Table):
    name: str = ""
    virtual: StrictBool = False
    multi_hit: StrictBool = True
    trace_through: StrictBool = False
    elements: list[ElementTable] = Field(default=[])
