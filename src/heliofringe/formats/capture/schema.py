"""The tables and keys of capture.toml, version 1."""

import re
import string
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, StrictBool, TypeAdapter, ValidationError, model_validator

from heliofringe.calibration.screen_map import ScreenMap, screen_from_corners, screen_from_grid
from heliofringe.formats.basics.toml_tables import (
    Corners,
    Count,
    FileName,
    NotNegative,
    Number,
    Pair,
    Positive,
    Rising,
    Table,
    TargetTable,
    Vector,
    rising,
    together,
)
from heliofringe.formats.capture.camera_keys import BitDepth, LensKeys, ResponseKeys
from heliofringe.formats.capture.dot_keys import DotsTable, KnownDotTable
from heliofringe.formats.capture.frame_names import is_pattern
from heliofringe.formats.heliostats.heliostat_keys import HeliostatTable, Time
from heliofringe.formats.surveys.site_axes import Axes
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.homography import turning_sense
from heliofringe.geometry.orientation import Orientation

FORMAT = 1
_MOST_HELIOSTATS = 1000


def _frame_pattern(pattern: str) -> str:
    fields = {name for _, name, _, _ in string.Formatter().parse(pattern) if name is not None}
    if not {"axis", "step"} <= fields <= {"axis", "level", "step"}:
        raise ValueError("the pattern needs {axis}, {level} and {step}, and no other field")
    try:
        if re.search(r"\{[^}]*\d{3}", pattern):
            raise ValueError("a field cannot be that wide")
        pattern.format(axis="x", level=0, step=0)
    except (KeyError, IndexError, AttributeError, TypeError):
        raise ValueError("a field's format cannot hold another field") from None
    return pattern


def _clockwise_on_target(corners: list[list[float]]) -> list[list[float]]:
    if turning_sense(np.array(corners)) == 0:
        raise ValueError("list the corners as top left, top right, bottom right, bottom left")
    return corners


Periods = Annotated[
    list[Annotated[Positive, Field(le=4096)]], Field(min_length=1, max_length=16), AfterValidator(rising)
]
_NAMES = TypeAdapter(Annotated[list[FileName], Field(min_length=1, max_length=2048)])


def _frame_files(images: object) -> str | list[str]:
    """A pattern, or one file of many pages, or a list of files."""
    try:
        names = _NAMES.validate_python([images] if isinstance(images, str) else images)
    except ValidationError:
        raise ValueError("should be a pattern, a file name, or a list of up to 2048 file names") from None
    if not isinstance(images, str):
        return names
    return _frame_pattern(names[0]) if is_pattern(images) else names[0]


Images = Annotated[str | list[str], PlainValidator(_frame_files)]


class OrientedTable(Table):
    mirrored: StrictBool = False
    turn_deg: Literal[0, 90, 180, 270, -90] = 0

    @property
    def orientation(self) -> Orientation:
        return Orientation(self.turn_deg // 90 % 4, self.mirrored)

    @property
    def stated_orientation(self) -> Orientation | None:
        """None leaves it to the images' EXIF rotation."""
        return self.orientation if self.model_fields_set & {"mirrored", "turn_deg"} else None


class SiteTable(Table):
    latitude_deg: Annotated[Number, Field(ge=-90, le=90)]
    longitude_deg: Annotated[Number, Field(ge=-180, le=180)]
    altitude_m: Annotated[Number, Field(ge=-500, le=9000)] = 0.0


class CameraTable(LensKeys, OrientedTable):
    position_m: Vector
    bit_depth: BitDepth
    rotation_rad: Vector | None = None
    rectified: StrictBool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.focal_px is None and self.rotation_rad is not None:
            raise ValueError("`rotation_rad` also needs `focal_px`")
        if self.rectified and (self.focal_px is not None or self.principal_px is not None):
            raise ValueError("`rectified` images no longer have the lens's geometry; leave its keys out")
        if self.rotation_rad is not None and (self.turn_deg or self.mirrored):
            raise ValueError("`rotation_rad` gives the camera's whole orientation; leave `turn_deg` and `mirrored` out")
        return self


class FringesTable(ResponseKeys):
    steps: Annotated[Count, Field(ge=3, le=64)] = 4
    periods_x: Periods
    periods_y: Periods
    step_direction: Literal[1, -1] = 1
    phase_offset_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0
    first_axis: Literal["x", "y"] = "x"

    def build(self) -> Fringes:
        offset = self.phase_offset_deg / 360
        return Fringes(self.steps, (tuple(self.periods_x), tuple(self.periods_y)), self.response, (offset, offset))


class ScreenTable(OrientedTable):
    image_corners_m: Annotated[Corners, AfterValidator(_clockwise_on_target)] | None = None
    phase_mrad_per_mm: Pair | None = None
    phase_at_centre_rad: Pair | None = None
    images: Images | None = None
    target_corners_px: Corners | None = None
    check_outline: StrictBool = True
    grid_x: Rising | None = None
    grid_y: Rising | None = None
    grid_points_m: list[Annotated[list[Number], Field(min_length=2, max_length=3)]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        photos, grid = (
            together(self, "images", "target_corners_px"),
            together(self, "grid_x", "grid_y", "grid_points_m"),
        )
        if (self.image_corners_m is not None) + (self.phase_mrad_per_mm is not None) + photos + grid != 1:
            raise ValueError(
                "give one of: `image_corners_m`; `phase_mrad_per_mm`; `images` with `target_corners_px`; "
                "a calibrated grid"
            )
        if self.phase_at_centre_rad is not None and self.phase_mrad_per_mm is None:
            raise ValueError("`phase_at_centre_rad` also needs `phase_mrad_per_mm`")
        if not all(0.01 <= abs(rate) <= 2000 for rate in self.phase_mrad_per_mm or []):
            raise ValueError(f"phase_mrad_per_mm = {self.phase_mrad_per_mm} is not from 0.01 to 2000; check its unit")
        if (self.turn_deg or self.mirrored) and not photos:
            raise ValueError(
                "`turn_deg` and `mirrored` describe the photos in `images`; the pose images' go in [camera]"
            )
        points, nodes = self.grid_points_m or [], len(self.grid_x or []) * len(self.grid_y or [])
        if len(points) != nodes or len({len(point) for point in points}) > 1:
            raise ValueError(f"`grid_points_m` needs {nodes} points, all (u, v) or all (u, v, w)")
        return self

    def build(self) -> ScreenMap:
        """From surveyed corners or a calibrated grid."""
        if self.grid_x is None or self.grid_y is None:
            return screen_from_corners(np.array(self.image_corners_m))
        points = np.array(self.grid_points_m).reshape(len(self.grid_y), len(self.grid_x), -1)
        return screen_from_grid(np.array(self.grid_x), np.array(self.grid_y), points)


class PoseTable(Table):
    images: Images
    corners_px: Corners | None = None
    known_dots: Annotated[list[KnownDotTable], Field(max_length=4096)] = Field(default=[])


class SurveyTable(Table):
    camera_uncertainty_m: NotNegative = 0.0
    heliostat_uncertainty_m: NotNegative = 0.0
    target_uncertainty_m: NotNegative = 0.0
    screen_uncertainty_m: NotNegative = 0.0


class CaptureDocument(Table):
    format: Literal[1]
    simulated: StrictBool = False
    taken: Time | None = None
    axes: Axes = "east-north-up"
    calibrations: list[FileName] = Field(default=[])  # merged before the tables are checked
    site: SiteTable | None = None
    target: TargetTable
    heliostat: HeliostatTable | None = None
    heliostats: Annotated[list[HeliostatTable], Field(min_length=1, max_length=_MOST_HELIOSTATS)] | None = None
    leave_out: list[Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default=[])
    camera: CameraTable
    fringes: FringesTable | None = None
    dots: DotsTable | None = None
    screen: ScreenTable
    poses: Annotated[list[PoseTable], Field(min_length=1, max_length=32)]
    survey: SurveyTable = SurveyTable()
