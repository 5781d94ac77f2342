"""A capture folder: capture.toml and its frames."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap, screen_from_corners, screen_from_grid
from heliofringe.calibration.screen_photos import ScreenPhotos
from heliofringe.errors import InputError, blame
from heliofringe.formats.calibration_files import calibration_paths, with_calibrations
from heliofringe.formats.capture_schema import FORMAT, CaptureDocument
from heliofringe.formats.files import read_bytes
from heliofringe.formats.frames import CameraFrames, FolderRecording, FrameLedger
from heliofringe.formats.toml_tables import TomlSource
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.sun import Site
from heliofringe.measurement.capture import BenchDistance, CameraSetup, Capture, Pose, Survey

FILE_NAME = "capture.toml"
UNFINISHED = "unfinished.json"  # stands in a capture folder until its capture.toml is written


@dataclass(frozen=True, eq=False)
class CaptureFolder:
    path: Path  # of capture.toml
    text: str
    capture: Capture
    simulated: bool
    ledger: FrameLedger  # fills as the frames are read


def read_capture(location: Path) -> CaptureFolder:
    """`location` is the folder, or its description file."""
    path = location if location.is_file() else location / FILE_NAME
    if not path.exists() and (location / UNFINISHED).exists():
        raise InputError("this capture was interrupted; run `capture` again to finish it", file=location)
    source = TomlSource.read(path)
    document = with_calibrations(source, path).validated(CaptureDocument, FORMAT)
    ledger = FrameLedger()
    ledger.add(path.name, read_bytes(path))
    for name, file in zip(source.data.get("calibrations", []), calibration_paths(source, path), strict=True):
        ledger.add(name, read_bytes(file))
    with blame(path):
        capture = _build(document, path.parent, ledger)
        _check_layout(capture)
    return CaptureFolder(path, source.text, capture, document.simulated, ledger)


def _array(values: list[float] | list[list[float]] | None) -> Array | None:
    return None if values is None else np.array(values)


def _build(document: CaptureDocument, folder: Path, ledger: FrameLedger) -> Capture:
    table, camera, heliostat, survey = document.fringes, document.camera, document.heliostat, document.survey
    response = None if table.response_counts is None else np.array([table.response_counts, table.response_levels])
    fringes = Fringes(table.steps, (tuple(table.periods_x), tuple(table.periods_y)), response)
    if (heliostat.distance_m is None) != (camera.rotation_rad is None):
        raise InputError(
            "`distance_m` and [camera] `rotation_rad` go together, in place of `centre_m`", place="[heliostat]"
        )
    names: set[str] = set()

    def recording(pattern: str, frames: CameraFrames, place: str) -> FolderRecording:
        found = FolderRecording(folder, pattern, table.steps, frames, ledger)
        own = [found.name(*sequence, step) for sequence in fringes.sequences for step in range(table.steps)]
        if len(set(own)) < len(own) or names.intersection(own):
            raise InputError("names the same file for two different frames", place=f"{place}, images")
        names.update(own)
        found.check_complete(fringes, place)
        return found

    screen: ScreenMap | ScreenPhotos
    given = document.screen
    if given.images is not None:
        screen = ScreenPhotos(
            recording(given.images, CameraFrames(), "[screen]"), np.array(given.target_corners_px), given.check_outline
        )
    elif given.grid_x is not None and given.grid_y is not None:
        points = np.array(given.grid_points_m).reshape(len(given.grid_y), len(given.grid_x), -1)
        screen = screen_from_grid(np.array(given.grid_x), np.array(given.grid_y), points)
    else:
        screen = screen_from_corners(np.array(given.image_corners_m))
    pose_frames = CameraFrames(camera.bit_depth)
    return Capture(
        None if document.site is None else Site(**document.site.model_dump()),
        document.target.build(),
        heliostat.build(),
        np.array(heliostat.centre_m)
        if heliostat.distance_m is None
        else BenchDistance(heliostat.distance_m, np.array(heliostat.distance_point_m)),
        CameraSetup(
            np.array(camera.position_m),
            2**camera.bit_depth - 1,
            _array(camera.focal_px),
            _array(camera.principal_px),
            np.array(camera.distortion or [0.0] * 5),
            None if camera.rotation_rad is None else Rotation.from_rotvec(camera.rotation_rad).as_matrix(),
        ),
        fringes,
        screen,
        tuple(
            Pose(recording(pose.images, pose_frames, f"[[poses]] {number}"), _array(pose.corners_px))
            for number, pose in enumerate(document.poses, start=1)
        ),
        Survey(
            survey.camera_uncertainty_m,
            survey.heliostat_uncertainty_m,
            survey.target_uncertainty_m,
            survey.screen_uncertainty_m,
        ),
    )


def _check_layout(capture: Capture) -> None:
    """What can be refused without looking at an image."""
    target, centre, heliostat = capture.target, capture.centre, capture.heliostat
    if target.size_m.max() > 200:
        raise InputError(f"{target.size_m.tolist()} is no target's size in metres", place="[target] size_m")
    reach = np.linalg.norm(heliostat.size_m) / 2
    for key in ("focal_length_m", "facet_focal_length_m"):
        focal_length = getattr(heliostat, key)
        if focal_length is not None and focal_length < reach:
            raise InputError(f"{focal_length} m is shorter than the mirror is wide", place=f"[heliostat] {key}")
    if isinstance(centre, BenchDistance):
        return
    to_camera, to_target = capture.camera.position_m - centre, target.centre_m - centre
    if -to_target @ target.normal <= reach:
        raise InputError(
            "the heliostat stands behind the target or in its plane; check [target] normal too",
            place="[heliostat] centre_m",
        )
    if np.linalg.norm(to_target) > 10_000:
        raise InputError(
            "the heliostat is over 10 km from the target; are both in metres?", place="[heliostat] centre_m"
        )
    if np.linalg.norm(to_camera) < 2 * reach or angle_between(to_camera, to_target) > np.radians(140):
        raise InputError("from here the camera cannot see the target in the heliostat", place="[camera] position_m")
