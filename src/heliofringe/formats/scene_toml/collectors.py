"""The tables of the ready-made collectors, and of their receivers."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.files import resolve
from heliofringe.formats.layout_csv import read_layout
from heliofringe.formats.measurement_h5 import read_measurement
from heliofringe.formats.scene_toml.elements import CpcKeys
from heliofringe.formats.scene_toml.light import OpticsTable
from heliofringe.formats.toml_tables import (
    Count,
    Direction,
    FileName,
    NotNegative,
    Number,
    Positive,
    Rising,
    Size,
    Table,
    Vector,
    together,
)
from heliofringe.geometry.frames import shortest_rotation, unit, upright_frame
from heliofringe.geometry.heliostat import Heliostat, even_centres
from heliofringe.studies.field_layout import Layout, unseen_in_field
from heliofringe.tracing import collectors, fields, heliostats
from heliofringe.tracing.apertures import Rectangle, Sector
from heliofringe.tracing.collectors import DOWN, UP, on_axis
from heliofringe.tracing.optics import Optics
from heliofringe.tracing.scene import Copies, Element, Stage
from heliofringe.tracing.surfaces import conic

CollectorMount = Literal["two-axis", "north-south", "east-west", "fixed"]
Some = Annotated[Count, Field(ge=1, le=1000)]
_LEAST_SIDE_M = 0.1  # of a measured heliostat
_MOST_SAMPLES = 200_000_000  # a scene holds all of its surfaces at once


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


@dataclass(frozen=True, eq=False)
class Built:
    stages: list[Stage]
    shades: list[Element]
    warnings: tuple[str, ...] = ()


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


class _Heliostats(Table):
    rows: Some = 1
    columns: Some = 1
    facet_size_m: Size | None = None
    gap_m: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] = Field(default=[0.0, 0.0])
    focal_length_m: Positive | Literal["range"] | None = None
    facet_focal_length_m: Positive | Literal["range"] | None = None
    aim_m: Vector | None = None

    def designed(self, centres: Array, aims: Array, around: Surroundings) -> Copies:
        if self.facet_size_m is None:
            raise InputError("`facet_size_m` is required but missing")
        size, ranges = np.array(self.facet_size_m), np.linalg.norm(aims - centres, axis=1)
        x, y = (
            even_centres(count, pitch)
            for count, pitch in zip((self.columns, self.rows), size + self.gap_m, strict=True)
        )
        canting, curving = (None if isinstance(f, str) else f for f in (self.focal_length_m, self.facet_focal_length_m))
        design = Heliostat("", x, y[::-1], size, canting, curving)
        if self.focal_length_m == "range":
            normals = fields.range_canting(design, ranges)
        else:
            normals = np.broadcast_to(design.design_normals, (len(centres), design.facet_count, 3))
        facets = fields.mounted(
            [fields.plain_facet(size, design.design_curvature, around.mirror)],
            design.facet_centres_m,
            normals,
            *fields.tracked(design.mount, centres, around.sun_direction, aims),
        )
        if self.facet_focal_length_m != "range":
            return facets
        curved = tuple(fields.plain_facet(size, 0.5 / each, around.mirror) for each in ranges.tolist())
        return replace(facets, originals=curved, numbers=np.arange(len(facets)) // design.facet_count)

    def aimed(self, layout: Layout, around: Surroundings, spfs: int | None = None) -> Built:
        """Heliostats without a measurement are built to the design's keys."""
        table = around.receiver
        if table is None or table.centre_m is None or table.normal is None or table.offset_m is not None:
            raise InputError("heliostats need a [receiver], placed by `centre_m` and `normal`")
        centres, frame = layout.centres_m, upright_frame(table.normal)
        aims = np.array(self.aim_m or table.centre_m) + layout.aims_uv_m @ frame[:, :2].T
        if np.any(np.all(centres == aims, axis=1)):
            raise InputError("a heliostat stands on its own aim point")
        unseen: list[str] = []
        runs, facet_count, samples = [], 0, 0
        for source, rows in layout.sharing().items():
            measured = read_measurement(source) if isinstance(source, Path) else source
            facet_count += len(rows) * (self.rows * self.columns if measured is None else len(measured.seen))
            fields.check_facet_count(facet_count)
            if measured is None:
                runs.append(self.designed(centres[rows], aims[rows], around))
                continue
            samples += len(measured.seen) * (spfs or measured.surfaces.spfs) ** 2
            if samples > _MOST_SAMPLES:
                raise InputError(
                    f"the measured surfaces have more than {_MOST_SAMPLES:,} samples; lower `spfs`, or use "
                    "`study field`, which holds only a few surfaces at a time"
                )
            runs.append(
                fields.mounted(
                    heliostats.measured_facets(measured, around.mirror, spfs),
                    measured.facet_centres_m[measured.seen],
                    layout.canting(rows, measured, aims[rows]),
                    *fields.tracked(measured.heliostat.mount, centres[rows], around.sun_direction, aims[rows]),
                )
            )
            unseen += heliostats.unseen_warnings(measured)
        receiver = table.build(np.array(table.centre_m), frame)
        return Built(
            [Stage(Copies.of(*runs), name="heliostats"), Stage((receiver,), name="receiver")],
            [receiver] if table.shadow else [],
            tuple(unseen) if len(runs) == 1 else unseen_in_field(len(unseen)),
        )


class _Heliostat(_Heliostats):
    kind: Literal["heliostat"]
    centre_m: Vector | None = None
    measurement: FileName | None = None
    spfs: Some | None = None

    def build(self, around: Surroundings) -> Built:
        if self.measurement is None:
            if self.centre_m is None or self.spfs is not None:
                raise InputError("a heliostat needs `centre_m` and its design, or a `measurement` and perhaps `spfs`")
            return self.aimed(Layout.at(np.array([self.centre_m])), around)
        if idle := self.model_fields_set - {"kind", "centre_m", "measurement", "spfs", "aim_m"}:
            raise InputError(f"`{min(idle)}` has no effect on a measured heliostat")
        measured = read_measurement(resolve(around.folder, self.measurement))
        centre = measured.centre_m if self.centre_m is None else self.centre_m
        return self.aimed(replace(Layout.at(np.array([centre])), sources=[measured]), around, self.spfs)


class _Field(_Heliostats):
    kind: Literal["field"]
    layout: FileName | None = None
    centres_m: Annotated[list[Vector], Field(min_length=1)] | None = None
    field_rows: Some | None = None
    field_columns: Some | None = None
    first_row_m: Vector | None = None
    pitch_m: Size | None = None
    borrow: FileName | None = None
    spfs: Some | None = None

    def build(self, around: Surroundings) -> Built:
        staggered = together(self, "field_rows", "field_columns", "first_row_m", "pitch_m")
        if staggered + (self.centres_m is not None) + (self.layout is not None) != 1:
            raise InputError(
                "give one of: `layout`; `centres_m`; `field_rows`, `field_columns`, `first_row_m` and `pitch_m`"
            )
        if self.layout is not None:
            layout = read_layout(path := resolve(around.folder, self.layout))
            if around.receiver is not None and around.receiver.centre_m is not None:
                with blame(path):
                    layout.check_places(np.array(around.receiver.centre_m), min(self.facet_size_m or [_LEAST_SIDE_M]))
        elif self.field_rows and self.field_columns:
            first, pitch = np.array(self.first_row_m), np.array(self.pitch_m)
            layout = Layout.at(collectors.staggered_layout(self.field_rows, self.field_columns, first, pitch))
        else:
            layout = Layout.at(np.array(self.centres_m))
        if self.borrow is not None:
            layout = layout.borrowing(resolve(around.folder, self.borrow))
        if None not in layout.sources and (idle := self.model_fields_set & set(_Heliostats.model_fields) - {"aim_m"}):
            raise InputError(f"`{min(idle)}` has no effect where every heliostat has a measurement")
        if self.spfs is not None and not any(layout.sources):
            raise InputError("`spfs` has no effect where no heliostat has a measurement")
        return self.aimed(layout, around, self.spfs)


CollectorTable = Annotated[
    _Heliostat
    | _Field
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
