"""spots.toml, version 1: daytime photos of a heliostat's spot."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.times import parse_time, time_zone
from heliofringe.formats.basics.toml_tables import (
    Direction,
    FileName,
    ImageCorners,
    Pair,
    Positive,
    Table,
    TargetTable,
    TomlSource,
)
from heliofringe.formats.calibration.calibration_files import calibrated_size, with_calibrations
from heliofringe.formats.capture.camera_keys import BitDepth, LensKeys, ResponseKeys
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.surveys.site_axes import Axes, signs, site_target
from heliofringe.geometry.frames import unit
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.spots.photos import PhotoCamera

FORMAT = 1
_MOST_SPOTS = 2000
_POSITIONS = ("position_m", "position_wgs84")


def _gamma(value: Any) -> Any:
    if value != "srgb" and not (type(value) in (int, float) and 0.2 <= value <= 5):
        raise ValueError('should be "srgb" or a number from 0.2 to 5, such as 2.2')
    return value


def _above_horizon(direction: list[float]) -> list[float]:
    if direction[2] <= 0:
        raise ValueError("points below the horizon; it is east, north, up, towards the sun")
    return direction


class _CameraTable(LensKeys, ResponseKeys):
    bit_depth: BitDepth | None = None
    saturation_counts: Positive | None = None
    gamma: Annotated[float | Literal["srgb"], BeforeValidator(_gamma)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.response_counts is not None and self.gamma is not None:
            raise ValueError("give `gamma` or a response table, not both")
        return self

    def build(self) -> PhotoCamera:
        focal, principal, distortion = map(_array, (self.focal_px, self.principal_px, self.distortion))
        return PhotoCamera(
            focal_px=focal,
            principal_px=principal,
            distortion=distortion,
            bit_depth=self.bit_depth,
            saturation_counts=self.saturation_counts,
            gamma=self.gamma,
            response=self.response,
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
    corners_image: FileName | None = None
    follow_target: StrictBool = True
    background: FileName | None = None
    spots: Annotated[list[_SpotTable], Field(min_length=1, max_length=_MOST_SPOTS)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.corners_image is not None and self.target_corners_px is None:
            raise ValueError("`corners_image` names the photo of the top's `target_corners_px`, which is missing")
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class SpotPhoto:
    name: str
    image: Path
    background: Path | None
    corners_px: Array
    corners_image: Path | None  # on which the corners were read, if not on the first photo that has them
    follow_target: bool
    camera: PhotoCamera
    taken: datetime | None
    time_zone: str | None
    sun_direction: Array | None  # used in place of the time where given
    sun_estimated: bool
    target: Target | str | None  # a name is one of the measurement's targets, and None its usual one
    near_uv_m: Array | None
    simulated: bool

    @property
    def view_key(self) -> Hashable:
        """The same for photos that the description takes to be one view of one target."""
        return self.corners_px.tobytes(), tuple(self.target.centre_m) if isinstance(
            self.target, Target
        ) else self.target


def read_spots(path: Path, site: Site | None = None) -> list[SpotPhoto]:
    """A measurement's `site` is the origin for targets that are given in degrees or in a map grid."""
    source = TomlSource.read(path)
    merged = with_calibrations(source, path)
    # A calibration file's other tables have no bearing on a photo.
    own = {key: value for key, value in merged.data.items() if key in source.data or key == "camera"}
    if isinstance(own.get("camera"), dict):  # nor has the camera's position
        own["camera"] = {key: value for key, value in own["camera"].items() if key not in _POSITIONS}
    frame = None if site is None else SiteFrame(site)
    document = replace(merged, data=own).placed(frame).validated(_Document, FORMAT)
    camera, photos = replace(document.camera.build(), size_px=calibrated_size(merged)), []
    for index, spot in enumerate(document.spots):
        corners = spot.target_corners_px or document.target_corners_px
        # The shared background shows the shared view, and no other.
        is_shared = corners == document.target_corners_px
        background = spot.background or (document.background if is_shared else None)
        target = spot.target or spot.target_name or document.target or document.target_name
        with source.at(_Document, "spots", index, "taken"):
            taken = None if spot.taken is None else parse_time(spot.taken, document.time_zone)
        with source.at(_Document, "spots", index):
            if corners is None:
                raise InputError("needs `target_corners_px`, here or at the top")
            photos.append(
                SpotPhoto(
                    name=spot.image,
                    image=resolve(path.parent, spot.image),
                    background=_beside(path, background),
                    corners_px=np.array(corners),
                    corners_image=_beside(path, document.corners_image if is_shared else None),
                    follow_target=document.follow_target,
                    camera=camera,
                    taken=taken,
                    time_zone=document.time_zone,
                    sun_direction=None
                    if spot.sun_direction is None
                    else unit(signs(document.axes) * spot.sun_direction),
                    sun_estimated=spot.sun_estimated,
                    target=site_target(target.build(), document.axes) if isinstance(target, TargetTable) else target,
                    near_uv_m=_array(spot.near_uv_m),
                    simulated=document.simulated,
                )
            )
    return photos


def _beside(path: Path, name: str | None) -> Path | None:
    return None if name is None else resolve(path.parent, name)


def _array(values: list[Any] | None) -> Array | None:
    return None if values is None else np.array(values)
