"""spots.toml, version 1: daytime photos of a heliostat's spot."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.photos import PhotoCamera
from heliofringe.formats.calibration_files import calibrated_size, with_calibrations
from heliofringe.formats.camera_keys import BitDepth, LensKeys, ResponseKeys
from heliofringe.formats.files import resolve
from heliofringe.formats.site_axes import Axes, signs, site_target
from heliofringe.formats.times import parse_time, time_zone
from heliofringe.formats.toml_tables import (
    Direction,
    FileName,
    ImageCorners,
    Pair,
    Positive,
    Table,
    TargetTable,
    TomlSource,
    Vector,
)
from heliofringe.geometry.frames import unit
from heliofringe.geometry.target import Target

FORMAT = 1
_MOST_SPOTS = 2000


def _gamma(value: Any) -> Any:
    if value != "srgb" and not (type(value) in (int, float) and 0.2 <= value <= 5):
        raise ValueError('should be "srgb" or a number from 0.2 to 5, such as 2.2')
    return value


def _above_horizon(direction: list[float]) -> list[float]:
    if direction[2] <= 0:
        raise ValueError("points below the horizon; it is east, north, up, towards the sun")
    return direction


class _CameraTable(LensKeys, ResponseKeys):
    position_m: Vector | None = None  # not needed, but a calibration file may bring it
    bit_depth: BitDepth | None = None
    saturation_counts: Positive | None = None
    gamma: Annotated[float | Literal["srgb"], BeforeValidator(_gamma)] = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.response_counts is not None and "gamma" in self.model_fields_set:
            raise ValueError("give `gamma` or a response table, not both")
        return self

    def build(self) -> PhotoCamera:
        focal, principal, distortion = map(_array, (self.focal_px, self.principal_px, self.distortion))
        return PhotoCamera(
            focal, principal, distortion, self.bit_depth, self.saturation_counts, self.gamma, self.response
        )


class _SpotTable(Table):
    image: FileName
    taken: Any = None  # read once the time zone is known
    sun_direction: Annotated[Direction, AfterValidator(_above_horizon)] | None = None
    sun_estimated: StrictBool = False
    target: TargetTable | None = None
    target_name: str | None = None
    target_corners_px: ImageCorners | None = None
    background: FileName | None = None
    near_uv_m: Pair | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.target is not None and self.target_name is not None:
            raise ValueError("give `target` or `target_name`, not both")
        return self


class _Document(Table):
    format: Literal[1]
    simulated: StrictBool = False
    axes: Axes = "east-north-up"
    time_zone: Annotated[str, AfterValidator(lambda name: time_zone(name).key)] | None = None
    calibrations: list[FileName] = Field(default=[])  # merged before the tables are checked
    camera: _CameraTable = _CameraTable()
    target: TargetTable | None = None
    target_name: str | None = None
    target_corners_px: ImageCorners | None = None
    background: FileName | None = None
    spots: Annotated[list[_SpotTable], Field(min_length=1, max_length=_MOST_SPOTS)]


@dataclass(frozen=True, eq=False)
class SpotPhoto:
    name: str
    image: Path
    background: Path | None
    corners_px: Array
    camera: PhotoCamera
    taken: datetime | None
    sun_direction: Array | None  # used in place of the time where given
    sun_estimated: bool
    target: Target | str | None  # a name is one of the measurement's targets, and None its usual one
    near_uv_m: Array | None
    simulated: bool


def read_spots(path: Path) -> list[SpotPhoto]:
    source = TomlSource.read(path)
    merged = with_calibrations(source, path)
    # A calibration file's other tables have no bearing on a photo.
    own = {key: value for key, value in merged.data.items() if key in source.data or key == "camera"}
    document = replace(merged, data=own).validated(_Document, FORMAT)
    camera, photos = replace(document.camera.build(), size_px=calibrated_size(merged)), []
    for index, spot in enumerate(document.spots):
        corners = spot.target_corners_px or document.target_corners_px
        # The shared background shows the shared view, and no other.
        background = spot.background or (document.background if corners == document.target_corners_px else None)
        target = spot.target or spot.target_name or document.target or document.target_name
        with source.at(_Document, "spots", index, "taken"):
            taken = None if spot.taken is None else parse_time(spot.taken, document.time_zone)
        with source.at(_Document, "spots", index):
            if corners is None:
                raise InputError("needs `target_corners_px`, here or at the top")
            photos.append(
                SpotPhoto(
                    spot.image,
                    resolve(path.parent, spot.image),
                    None if background is None else resolve(path.parent, background),
                    np.array(corners),
                    camera,
                    taken,
                    None if spot.sun_direction is None else unit(signs(document.axes) * spot.sun_direction),
                    spot.sun_estimated,
                    site_target(target.build(), document.axes) if isinstance(target, TargetTable) else target,
                    _array(spot.near_uv_m),
                    document.simulated,
                )
            )
    return photos


def _array(values: list[Any] | None) -> Array | None:
    return None if values is None else np.array(values)
