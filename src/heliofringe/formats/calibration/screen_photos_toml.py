"""A folder of photos of fringes on the target: with screen-photos.toml (version 1), or a capture that has its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import ConfigDict, StrictBool

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.toml_tables import Corners, Direction, Size, Table, TomlSource, Vector
from heliofringe.formats.capture import capture_toml
from heliofringe.formats.capture import schema as capture_schema
from heliofringe.formats.capture.frame_names import find_frames
from heliofringe.formats.capture.frames import FolderRecording
from heliofringe.formats.capture.schema import FringesTable, Images, OrientedTable
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.orientation import AS_STORED, Orientation

FILE_NAME = "screen-photos.toml"
FORMAT = 1


class _TargetTable(Table):
    size_m: Size
    centre_m: Vector | None = None  # so that capture.toml's table can be pasted in
    normal: Direction | None = None


class _PhotosDocument(OrientedTable):
    format: Literal[1]
    simulated: StrictBool = False
    images: Images = "{axis}{level}_{step}.tif"
    fringes: FringesTable
    target: _TargetTable | None = None


class _CaptureScreen(OrientedTable):
    images: Images
    target_corners_px: Corners | None = None
    check_outline: StrictBool = True


class _CaptureDocument(Table):
    """The rest of the capture may still be waiting for this calibration."""

    model_config = ConfigDict(extra="ignore")
    format: Literal[1]
    simulated: StrictBool = False
    fringes: FringesTable
    target: _TargetTable
    screen: _CaptureScreen


@dataclass(frozen=True, eq=False)
class ScreenFolder:
    path: Path  # of the description
    recording: FolderRecording  # as stored, not set upright
    fringes: Fringes
    orientation: Orientation  # what would set it upright
    size_m: Array | None
    simulated: bool
    corners_px: Array | None = None  # as a capture states them; `recording.stored_corners` places them
    outline_shows: bool = True  # False where a capture says that the light has another outline than the target


def read_screen_photos(location: Path, corners_px: Sequence[Sequence[float]] | None = None) -> ScreenFolder:
    """`location` is the folder, or its description file. Corners given by hand show how the photos were viewed."""
    candidates = [location, *(resolve(location, name) for name in (FILE_NAME, capture_toml.FILE_NAME))]
    path = next((path for path in candidates if path.is_file()), None)
    if path is None:
        cause = f"holds neither {FILE_NAME} nor {capture_toml.FILE_NAME}" if location.is_dir() else "no such folder"
        raise InputError(cause, file=location)
    source = TomlSource.read(path)
    if not {"poses", "screen"} & set(source.data):
        photos = source.validated(_PhotosDocument, FORMAT)
        return _folder(path, photos, photos, corners_px)
    if not isinstance(screen := source.data.get("screen"), dict) or "images" not in screen:
        raise InputError("this capture has no photos of the target", file=path, place="[screen] images")
    capture = source.validated(_CaptureDocument, capture_schema.FORMAT)
    corners = capture.screen.target_corners_px
    return replace(
        _folder(path, capture, capture.screen, corners if corners_px is None else corners_px),
        corners_px=None if corners is None else np.array(corners),
        outline_shows=capture.screen.check_outline,
    )


def _folder(
    path: Path,
    document: _PhotosDocument | _CaptureDocument,
    photos: _PhotosDocument | _CaptureScreen,
    corners_px: Sequence[Sequence[float]] | None,
) -> ScreenFolder:
    table = document.fringes
    fringes = replace(table.build(), response=None)  # that table belongs to the measuring camera
    with blame(path):
        files = find_frames(path.parent, photos.images, fringes, "the photos of the target", table.first_axis)
    recording = FolderRecording(path.parent, files, step_direction=table.step_direction)
    corners = np.array(corners_px, float)
    usable = corners.shape == (4, 2) and np.abs(corners).max() < 1e6  # others are refused where they are used
    stated = photos.orientation if photos.model_fields_set & {"turn_deg", "mirrored"} else None
    camera = recording.oriented(stated, corners if usable else None)
    return ScreenFolder(
        path=path,
        recording=replace(recording, camera=replace(camera, orientation=AS_STORED)),
        fringes=fringes,
        orientation=camera.orientation,
        size_m=None if document.target is None else np.array(document.target.size_m),
        simulated=document.simulated,
    )
