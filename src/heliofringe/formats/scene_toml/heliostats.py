"""The tables of a heliostat and of a field."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.toml_tables import (
    FileName,
    Size,
    Vector,
    together,
)
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.results.measurement_h5 import read_measurement
from heliofringe.formats.scene_toml.design import DesignKeys
from heliofringe.formats.scene_toml.surroundings import Built, Some, Surroundings
from heliofringe.geometry.frames import upright_frame
from heliofringe.studies.field_layout import Layout, unseen_in_field
from heliofringe.tracing import collectors, fields, heliostats
from heliofringe.tracing.scene import Copies, Stage

_LEAST_SIDE_M = 0.1  # of a measured heliostat
_MOST_SAMPLES = 200_000_000  # a scene holds all of its surfaces at once


class _Heliostats(DesignKeys):
    aim_m: Vector | None = None

    def aimed(self, layout: Layout, around: Surroundings, spfs: int | None = None) -> Built:
        """Heliostats without a measurement are built to the design's keys."""
        table = around.receiver
        if table is None or table.centre_m is None or table.normal is None or table.offset_m is not None:
            raise InputError("heliostats need a [receiver], placed by `centre_m` and `normal`")
        centres, frame = layout.centres_m, upright_frame(table.normal)
        aims = np.array(self.aim_m or table.centre_m) + layout.aims_uv_m @ frame[:, :2].T
        aims = table.on_wall(aims, centres, frame[:, 1])
        if np.any(np.all(centres == aims, axis=1)):
            raise InputError("a heliostat stands on its own aim point")
        unseen: list[str] = []
        runs, facet_count, samples = [], 0, 0
        for source, rows in layout.sharing().items():
            measured = read_measurement(source) if isinstance(source, Path) else source
            design = self.design(around.folder) if measured is None else measured.heliostat
            facet_count += len(rows) * design.facet_count
            fields.check_facet_count(facet_count)
            places = fields.tracked(design.mount, centres[rows], around.sun_direction, aims[rows])
            if measured is None:
                ranges = np.linalg.norm(aims[rows] - centres[rows], axis=1)
                runs.append(self.designed(design, places, ranges, around.mirror))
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
                    *places,
                )
            )
            unseen += heliostats.unseen_warnings(measured)
        receiver = table.build(np.array(table.centre_m), frame)
        return Built(
            [Stage(Copies.of(*runs), name="heliostats"), Stage((receiver,), name="receiver")],
            [receiver] if table.shadow else [],
            tuple(unseen) if len(runs) == 1 else unseen_in_field(len(unseen)),
        )


class OneHeliostatTable(_Heliostats):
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


class FieldTable(_Heliostats):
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
            path, receiver = resolve(around.folder, self.layout), around.receiver
            centre, normal = (None, None) if receiver is None else (receiver.centre_m, receiver.normal)
            layout = read_layout(path, frame=around.frame, receiver_m=centre, receiver_normal=normal)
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
