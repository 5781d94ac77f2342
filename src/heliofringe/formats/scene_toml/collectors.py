"""The tables of the ready-made collectors."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import (
    Direction,
    Number,
    Positive,
    Rising,
    Table,
)
from heliofringe.formats.scene_toml.elements import CpcKeys
from heliofringe.formats.scene_toml.heliostats import FieldTable, OneHeliostatTable
from heliofringe.formats.scene_toml.light import OpticsTable
from heliofringe.formats.scene_toml.surroundings import Built, ReceiverTable, Some, Surroundings
from heliofringe.geometry.frames import shortest_rotation, unit
from heliofringe.tracing import collectors
from heliofringe.tracing.apertures import Rectangle, Sector
from heliofringe.tracing.collectors import DOWN, UP, on_axis
from heliofringe.tracing.scene import Element, Stage
from heliofringe.tracing.surfaces import conic

CollectorMount = Literal["two-axis", "north-south", "east-west", "fixed"]


class _Mounted(Table):
    mount: CollectorMount = "two-axis"
    normal: Direction = Field(default=[0.0, 0.0, 1.0])
    off_axis_deg: Annotated[Number, Field(ge=-90, le=90)] = 0.0

    def local(self, around: Surroundings) -> Built:
        raise NotImplementedError

    def build(self, around: Surroundings) -> Built:
        if ("normal" in self.model_fields_set and self.mount != "fixed") or self.normal[2] < 0:
            raise InputError('`normal` goes with mount = "fixed", and cannot point below the horizon')
        local, turn = self.local(around), np.radians(self.off_axis_deg)
        frame = collectors.collector_frame(self.mount, around.sun_direction, unit(self.normal))
        frame = frame @ shortest_rotation(np.array([np.sin(turn), 0.0, np.cos(turn)]))
        stages = [
            replace(stage, elements=tuple(each.placed(np.zeros(3), frame) for each in stage.elements))
            for stage in local.stages
        ]
        return Built(stages, [shade.placed(np.zeros(3), frame) for shade in local.shades])


def _focused(mirrors: list[Element], focus: float, receiver: ReceiverTable | None, facing: Array = DOWN) -> Built:
    """One stage, so that a ray meets the receiver or another mirror, whichever comes first."""
    if receiver is None or receiver.centre_m or receiver.normal:
        raise InputError(
            "this collector needs a [receiver], placed by `offset_m` from its focus and not by `centre_m` or `normal`"
        )
    element = receiver.build(UP[2] * (focus + (receiver.offset_m or 0.0)), facing)
    # A tube in the sun also absorbs it; the back of a flat receiver does not count.
    lit = receiver.shadow and receiver.kind == "tube"
    return Built(
        [Stage((*mirrors, replace(element, sunlit=lit)), name="collector")],
        [element] if receiver.shadow and not lit else [],
    )


def _sphere_reaches(radius: float, width: float) -> None:
    if width > 2 * radius:
        raise InputError(f"a circle of radius {radius:g} m cannot span {width:g} m")


class _ParabolicTrough(_Mounted):
    kind: Literal["parabolic-trough"]
    mount: CollectorMount = "north-south"
    width_m: Positive
    length_m: Positive
    focal_length_m: Positive

    def local(self, around: Surroundings) -> Built:
        surface = conic(0.5 / self.focal_length_m, 0.0, trough=True)
        return _focused(
            [on_axis(0, UP, Rectangle(self.width_m, self.length_m), surface, around.mirror)],
            self.focal_length_m,
            around.receiver,
        )


class _CircularTrough(_Mounted):
    kind: Literal["circular-trough"]
    mount: CollectorMount = "north-south"
    width_m: Positive
    length_m: Positive
    radius_m: Positive

    def local(self, around: Surroundings) -> Built:
        _sphere_reaches(self.radius_m, self.width_m)
        surface = conic(1 / self.radius_m, 1.0, trough=True)
        return _focused(
            [on_axis(0, UP, Rectangle(self.width_m, self.length_m), surface, around.mirror)],
            self.radius_m / 2,
            around.receiver,
        )


class _FresnelTrough(_ParabolicTrough):
    kind: Literal["fresnel-trough"]  # type: ignore[assignment]
    strips: Some

    def local(self, around: Surroundings) -> Built:
        edges = (np.linspace(-0.5, 0.5, self.strips + 1) * self.width_m).tolist()
        return _focused(
            collectors.strip_trough(edges, self.length_m, self.focal_length_m, around.mirror),
            self.focal_length_m,
            around.receiver,
        )


class _Dish(_Mounted):
    kind: Literal["dish"]
    diameter_m: Positive
    focal_length_m: Positive

    def local(self, around: Surroundings) -> Built:
        mirror = on_axis(0, UP, Sector(self.diameter_m / 2), conic(0.5 / self.focal_length_m, 0.0), around.mirror)
        return _focused([mirror], self.focal_length_m, around.receiver)


class _SphericalCap(_Mounted):
    kind: Literal["spherical-cap"]
    diameter_m: Positive
    radius_m: Positive

    def local(self, around: Surroundings) -> Built:
        _sphere_reaches(self.radius_m, self.diameter_m)
        mirror = on_axis(0, UP, Sector(self.diameter_m / 2), conic(1 / self.radius_m, 1.0), around.mirror)
        return _focused([mirror], self.radius_m / 2, around.receiver)


class _RingDish(_Mounted):
    kind: Literal["ring-dish"]
    focal_length_m: Positive
    edges_m: Rising

    def local(self, around: Surroundings) -> Built:
        if self.edges_m[0] < 0:
            raise InputError("`edges_m` are radii, and cannot be negative")
        return _focused(
            collectors.ring_dish(self.edges_m, self.focal_length_m, around.mirror), self.focal_length_m, around.receiver
        )


class _Defrac(_Mounted):
    kind: Literal["defrac"]
    secondary_height_m: Annotated[Number, Field(gt=0, lt=2)] | None = None
    secondary_shadow: StrictBool = True
    secondary: OpticsTable | None = None

    def local(self, around: Surroundings) -> Built:
        mirrors = collectors.defrac_mirrors(around.mirror)
        if self.secondary_height_m is None:
            if self.model_fields_set & {"secondary", "secondary_shadow"}:
                raise InputError("a secondary needs `secondary_height_m`")
            return _focused(mirrors, collectors.DEFRAC_FOCAL_LENGTH, around.receiver)
        optics = self.secondary.build() if self.secondary else around.mirror
        mirrors.append(
            collectors.defrac_secondary_mirror(self.secondary_height_m, optics, shadow=self.secondary_shadow)
        )
        return _focused(mirrors, 0.0, around.receiver, UP)


class _Cpc(_Mounted, CpcKeys):
    kind: Literal["cpc"]
    mount: CollectorMount = "fixed"
    end_mirrors: StrictBool = True

    def local(self, around: Surroundings) -> Built:
        if around.receiver is not None:
            raise InputError("a CPC's exit is its receiver; leave [receiver] out")
        return Built(
            collectors.cpc_stages(*self.sized(), around.mirror, self.trough_length_m, end_mirrors=self.end_mirrors), []
        )


CollectorTable = Annotated[
    OneHeliostatTable
    | FieldTable
    | _ParabolicTrough
    | _CircularTrough
    | _FresnelTrough
    | _Dish
    | _SphericalCap
    | _RingDish
    | _Defrac
    | _Cpc,
    Field(discriminator="kind"),
]
