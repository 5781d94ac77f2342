"""The rig profile, version 1: the devices at a tower, and the tables that all its captures share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, model_validator

from heliofringe.calibration.response import Response
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.toml_tables import (
    Count,
    FileName,
    ImageCorners,
    NotNegative,
    Positive,
    Table,
    TargetTable,
    TomlSource,
    together,
)
from heliofringe.formats.calibration.calibration_files import calibration_paths, with_calibrations
from heliofringe.formats.calibration.lens_errors import lens_quality
from heliofringe.formats.calibration.response_toml import read_response
from heliofringe.formats.capture.camera_keys import BitDepth
from heliofringe.formats.capture.schema import CameraTable, Periods, ScreenTable, SiteTable, SurveyTable
from heliofringe.formats.rig.night_keys import ChecksTable, MoverTable
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.temporal import is_absolute
from heliofringe.geometry.target import Target

FORMAT = 1
MOST_SIDE_PX = 16384
LONGEST_EXPOSURE_S = 60
_NODE_NAME = r"^[A-Za-z]\w*$"
_NODES_WITH_KEYS = {
    "PixelFormat": "pixel_format",
    **dict.fromkeys(("OffsetX", "OffsetY", "Width", "Height"), "region_px"),
    **dict.fromkeys(("ExposureTime", "ExposureTimeAbs"), "exposure_s"),
    **dict.fromkeys(("TriggerMode", "TriggerSource"), "software_trigger"),
}
_SHARED_TABLES = ("site", "target", "camera", "screen", "survey")
_CALIBRATE_SCREEN = "run `heliofringe calibrate screen`, and list its file in `calibrations`"
_NOT_FOR_A_RIG = {
    ("screen", "images"): _CALIBRATE_SCREEN,
    ("screen", "phase_mrad_per_mm"): _CALIBRATE_SCREEN,
    ("camera", "rotation_rad"): "the camera's direction is found from the images",
    ("camera", "rectified"): "frames are kept as the camera sends them",
}


def _region(region: list[int]) -> list[int]:
    if min(region[2:]) < 32:
        raise ValueError("give left, top, width and height, of at least 32 × 32 px")
    return region


def _node_tables(given: object) -> list[dict[str, Any]]:
    """One table, or a list of them where a selector must be set more than once."""
    tables: list[Any] = given if isinstance(given, list) else [given]
    if not all(isinstance(table, dict) for table in tables):
        raise ValueError("should be a table of the camera's features and their values, or a list of such tables")
    for name, value in (pair for table in tables for pair in table.items()):
        if not re.fullmatch(_NODE_NAME, name):
            raise ValueError(f"{name!r} is no feature's name; write it as the camera does, without spaces")
        if name in _NODES_WITH_KEYS:
            raise ValueError(f"{name} is set by `{_NODES_WITH_KEYS[name]}`; use that key")
        if not (isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 2**63)):
            raise ValueError(f"{name} should be a number, true or false, or an entry's name")
    return tables


def _absolute(periods: list[float]) -> list[float]:
    if not is_absolute(periods):
        raise ValueError("these periods repeat within the image; begin with one below 1, such as 0.9")
    return periods


Seconds = Annotated[Positive, Field(le=600)]
Pixels = Annotated[Count, Field(ge=0, le=MOST_SIDE_PX)]


class DeviceTable(Table):
    producer: FileName | None = None
    serial_number: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    pixel_format: str | None = None
    region_px: Annotated[list[Pixels], Field(min_length=4, max_length=4), AfterValidator(_region)] | None = None
    exposure_s: Annotated[Positive, Field(le=LONGEST_EXPOSURE_S)] | None = None
    longest_exposure_s: Annotated[Positive, Field(le=LONGEST_EXPOSURE_S)] = 2.0
    gain: NotNegative | None = None
    average: Annotated[Count, Field(ge=1, le=256)] = 1
    software_trigger: StrictBool = True
    timeout_s: Seconds = 2.0
    retries: Annotated[Count, Field(ge=0, le=100)] = 4
    exposure_node: Annotated[str, Field(pattern=_NODE_NAME)] | None = None
    exposure_unit_s: Annotated[Positive, Field(le=1)] | None = None
    gain_node: Annotated[str, Field(pattern=_NODE_NAME)] | None = None
    packet_size_bytes: Annotated[Count, Field(ge=72, le=65535)] | None = None
    packet_delay_ticks: Annotated[Count, Field(ge=0, lt=2**32)] | None = None
    nodes: Annotated[list[dict[str, Any]], PlainValidator(_node_tables)] = Field(default=[])

    @property
    def node_values(self) -> list[tuple[str, str | float | bool]]:
        """In the order in which they are written."""
        return [pair for table in self.nodes for pair in table.items()]


class ProjectorTable(Table):
    monitor: Annotated[Count, Field(ge=1)] | None = None
    size_px: Annotated[list[Annotated[Pixels, Field(ge=64)]], Field(min_length=2, max_length=2)] | None = None
    response: FileName | None = None
    refresh_hz: Annotated[Positive, Field(ge=10, le=1000)] = 60.0
    least_delay_s: Annotated[NotNegative, Field(le=60)] = 0.0
    longest_delay_s: Annotated[Positive, Field(le=60)] = 1.5


class PatternTable(Table):
    steps: Annotated[Count, Field(ge=3, le=64)] = 4
    periods_x: Annotated[Periods, AfterValidator(_absolute)] | None = None
    periods_y: Annotated[Periods, AfterValidator(_absolute)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        together(self, "periods_x", "periods_y")
        return self

    def build(self, along_x: tuple[float, ...] = (0.9, 8.0), along_y: tuple[float, ...] = (0.9, 8.0)) -> Fringes:
        """The periods passed in serve where the table has none."""
        return Fringes(self.steps, (tuple(self.periods_x or along_x), tuple(self.periods_y or along_y)))


class SpotsTable(Table):
    target_corners_px: ImageCorners | None = None


class DevicesDocument(Table):
    """Enough for the commands that come before the survey and the calibrations."""

    format: Literal[1]
    calibrations: list[FileName] = Field(default=[])
    device: DeviceTable = DeviceTable()
    projector: ProjectorTable = ProjectorTable()
    fringes: PatternTable = PatternTable()
    mover: MoverTable = MoverTable()
    checks: ChecksTable = ChecksTable()
    spots: SpotsTable = SpotsTable()
    site: Any = None
    target: Any = None
    camera: Any = None
    screen: Any = None
    survey: Any = None


class _MountedCameraTable(CameraTable):
    bit_depth: BitDepth = 12  # the camera's own takes its place


class _RigDocument(DevicesDocument):
    site: SiteTable | None = None
    target: TargetTable
    camera: _MountedCameraTable
    screen: ScreenTable
    survey: SurveyTable = SurveyTable()


@dataclass(frozen=True, eq=False)
class Profile:
    path: Path
    tables: DevicesDocument

    @property
    def producer(self) -> Path | None:
        name = self.tables.device.producer
        return None if name is None else resolve(self.path.parent, name)

    def response(self) -> Response | None:
        name = self.tables.projector.response
        return None if name is None else read_response(resolve(self.path.parent, name))


@dataclass(frozen=True, eq=False)
class Rig:
    profile: Profile
    target: Target
    camera: CameraTable
    screen: ScreenMap
    shared: dict[str, Any]  # tables for each capture.toml, with the calibrations merged in
    lens_quality: dict[str, Any]  # the calibrated lens's uncertainty, if its file states it
    frame: SiteFrame  # in which the target, the camera and `shared` are; it places a plan's positions


def read_profile(path: Path) -> Profile:
    return Profile(path, TomlSource.read(path).validated(DevicesDocument, FORMAT))


def read_rig(path: Path) -> Rig:
    return rig_from(TomlSource.read(path), path)


def rig_from(source: TomlSource, path: Path) -> Rig:
    files, source = calibration_paths(source, path), with_calibrations(source, path).placed()
    document = source.validated(_RigDocument, FORMAT)
    for (table, key), advice in _NOT_FOR_A_RIG.items():
        if getattr(getattr(document, table), key):
            raise InputError(f"cannot be used in a rig profile; {advice}", file=path, place=f"[{table}] {key}")
    shared = {name: source.data[name] for name in _SHARED_TABLES if name in source.data}
    return Rig(
        profile=Profile(path, document),
        target=document.target.build(),
        camera=document.camera,
        screen=document.screen.build(),
        shared=shared,
        lens_quality=lens_quality(files),
        frame=source.site_frame,
    )
