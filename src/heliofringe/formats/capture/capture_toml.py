"""A capture folder: capture.toml and its frames."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap, screen_from_corners
from heliofringe.calibration.screen_photos import ScreenPhotos
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import folded, read_bytes, resolve, safe_name
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.basics.toml_tables import TomlSource, clockwise_in_image
from heliofringe.formats.calibration.calibration_files import calibrated_size, calibration_paths, with_calibrations
from heliofringe.formats.calibration.lens_errors import read_lens_errors
from heliofringe.formats.capture.dates import frame_date
from heliofringe.formats.capture.dot_keys import known_dots
from heliofringe.formats.capture.frame_names import find_frames
from heliofringe.formats.capture.frames import CameraFrames, FolderRecording, FrameLedger
from heliofringe.formats.capture.schema import FORMAT, CameraTable, CaptureDocument, PoseTable, ScreenTable
from heliofringe.formats.heliostats.heliostat_keys import HeliostatTable, Surroundings
from heliofringe.formats.surveys.site_axes import signs, site_target
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.phase import wrap
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.grids import corners as corners_of
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.orientation import AS_STORED
from heliofringe.geometry.sun import Site
from heliofringe.measurement.capture import BenchDistance, CameraSetup, Capture, Pose, Survey

FILE_NAME = "capture.toml"
UNFINISHED = "unfinished.json"  # stands in a capture folder until its capture.toml is written


@dataclass(frozen=True, eq=False)
class CaptureFolder:
    path: Path  # of capture.toml
    text: str
    captures: tuple[Capture, ...]  # one for each heliostat; they share all else
    is_group: bool  # described by [[heliostats]], even if that lists only one
    simulated: bool
    ledger: FrameLedger  # fills as the frames are read
    stated_time: datetime | None
    wanted_ids: tuple[str, ...]  # those that `leave_out` does not name
    warnings: tuple[str, ...] = ()  # of the readers of the description and its tables

    @property
    def capture(self) -> Capture:
        return self.captures[0]

    def taken(self) -> tuple[datetime, str]:
        """When the first frame was taken, and where that is from."""
        if self.stated_time is not None:
            return self.stated_time, "description"
        recording = self.capture.poses[0].recording
        assert isinstance(recording, FolderRecording)
        return frame_date(recording.files[0, 0, 0].path)


def read_capture(location: Path) -> CaptureFolder:
    """`location` is the folder, or its description file."""
    with journal() as reading:
        folder = _read_capture(location)
    return replace(folder, warnings=tuple(reading.messages))


def _read_capture(location: Path) -> CaptureFolder:
    path = location if location.is_file() else resolve(location, FILE_NAME)
    if not path.exists() and (location / UNFINISHED).exists():
        raise InputError("this capture was interrupted; run `capture` again to finish it", file=location)
    if not path.exists() and location.is_dir():
        raise InputError("no such file; `heliofringe init` drafts one for a folder of frames", file=path)
    source = TomlSource.read(path)
    merged = with_calibrations(source, path)
    document = _with_periods(merged).validated(CaptureDocument, FORMAT)
    ledger = FrameLedger()
    ledger.add(path.name, read_bytes(path))
    for name, file in zip(source.data.get("calibrations", []), calibration_paths(source, path), strict=True):
        ledger.add(name, read_bytes(file))
    with blame(path):
        tables = _heliostat_tables(document)
        standing = {place: _standing(table, place, document, path.parent, ledger) for place, table in tables.items()}
        first = _build(document, next(iter(standing.values())), path.parent, ledger, calibrated_size(merged))
        recording = first.poses[0].recording
        assert isinstance(recording, FolderRecording)
        errors = read_lens_errors(calibration_paths(source, path), recording.camera.orientation)
        if first.camera.focal_px is not None:
            first = replace(first, camera=replace(first.camera, lens_errors=errors))
        captures = tuple(
            _in_site_axes(replace(first, heliostat=heliostat, centre=centre), document)
            for heliostat, centre in standing.values()
        )
        for place, capture in zip(standing, captures, strict=True):
            check_layout(capture, place)
        wanted_ids = _wanted_ids([table.id for table in tables.values()], document.leave_out)
    return CaptureFolder(
        path=path,
        text=source.text,
        captures=captures,
        is_group=document.heliostats is not None,
        simulated=document.simulated,
        ledger=ledger,
        stated_time=document.taken,
        wanted_ids=wanted_ids,
    )


def _wanted_ids(ids: list[str], leave_out: list[str]) -> tuple[str, ...]:
    if unknown := [name for name in leave_out if name not in ids]:
        raise InputError(f"no heliostat of this capture has the id {unknown[0]!r}", place="leave_out")
    if not (wanted := tuple(name for name in ids if name not in leave_out)):
        raise InputError("names every heliostat, so none is left to measure", place="leave_out")
    return wanted


def _heliostat_tables(document: CaptureDocument) -> dict[str, HeliostatTable]:
    """By the place that an error names, to which a key may be added."""
    if document.heliostats is None:
        if document.heliostat is None:
            raise InputError("is required but missing", place="[heliostat]")
        return {"[heliostat]": document.heliostat}
    if document.heliostat is not None:
        raise InputError("give [heliostat] or [[heliostats]], not both", place="[heliostat]")
    folders: dict[str, int] = {}
    for number, table in enumerate(document.heliostats, start=1):
        if (first := folders.setdefault(folded(safe_name(table.id)), number)) != number:
            cause = f"{table.id!r} would share a folder with heliostat {first}"
            raise InputError(cause, place=f"[[heliostats]] {number}, id")
    return {f"[[heliostats]] {number},": table for number, table in enumerate(document.heliostats, start=1)}


def _standing(
    table: HeliostatTable, place: str, document: CaptureDocument, folder: Path, ledger: FrameLedger
) -> tuple[Heliostat, Array | BenchDistance]:
    if (table.distance_m is None) != (document.camera.rotation_rad is None):
        cause = "`distance_m` and [camera] `rotation_rad` go together, in place of `centre_m`"
        raise InputError(cause, place=place.rstrip(","))
    site = None if document.site is None else Site(**document.site.model_dump())
    try:
        heliostat = table.build(
            Surroundings(folder, site, signs(document.axes) * document.target.centre_m, document.axes)
        )
    except InputError as error:
        error.place = error.place if error.file else f"{place} {error.place}".rstrip(", ")
        raise
    if table.facets_file is not None:
        ledger.add(table.facets_file, read_bytes(resolve(folder, table.facets_file)))
    if table.distance_m is None:
        return heliostat, np.array(table.centre_m)
    return heliostat, BenchDistance(table.distance_m, np.array(table.distance_point_m))


def _with_periods(source: TomlSource) -> TomlSource:
    """One level of known phase per millimetre needs no periods: any image that covers the target will serve."""
    screen, fringes, target = (source.data.get(name, {}) for name in ("screen", "fringes", "target"))
    try:
        if {"periods_x", "periods_y"} & set(fringes) or "phase_at_centre_rad" not in screen:
            return source
        cycles = np.abs(screen["phase_mrad_per_mm"]) * target["size_m"] / (2 * np.pi)
        x, y = (1.1 * cycles).tolist()
        return replace(source, data={**source.data, "fringes": {**fringes, "periods_x": [x], "periods_y": [y]}})
    except (KeyError, TypeError, ValueError):
        return source  # validation will say what is wrong


def _build(
    document: CaptureDocument,
    standing: tuple[Heliostat, Array | BenchDistance],
    folder: Path,
    ledger: FrameLedger,
    lens_size_px: Array | None,
) -> Capture:
    camera, survey = document.camera, document.survey
    fringes, first_axis, step_direction = _pattern(document)
    used: set[tuple[Path, int | None]] = set()

    def recording(images: str | list[str], bit_depth: int | None, place: str) -> FolderRecording:
        files = find_frames(folder, images, fringes, place, first_axis)
        own = {(file.path, file.page) for file in files.values()}
        if len(own) < len(files) or used & own:
            raise InputError("names the same file for two different frames", place=f"{place}, images")
        used.update(own)
        return FolderRecording(folder, files, CameraFrames(bit_depth), ledger, step_direction)

    screen: ScreenMap | ScreenPhotos
    given = document.screen
    if given.images is not None and given.target_corners_px is not None:
        photos = recording(given.images, None, "[screen]")
        photos = replace(photos, camera=photos.oriented(given.stated_orientation, np.array(given.target_corners_px)))
        corners = _upright_corners(given.target_corners_px, photos, "[screen] target_corners_px")
        screen = ScreenPhotos(photos, corners, given.check_outline)
    elif given.phase_mrad_per_mm is not None:
        screen, fringes = _screen_from_phase(given, fringes)
    else:
        screen = given.build()
    recordings = [
        recording(pose.images, camera.bit_depth, f"[[poses]] {number}")
        for number, pose in enumerate(document.poses, start=1)
    ]
    frames, poses = _pose_camera(document, recordings), []
    for number, (pose, found) in enumerate(zip(document.poses, recordings, strict=True), start=1):
        found = replace(found, camera=frames)
        poses.append(_pose(pose, found, f"[[poses]] {number}"))
    if lens_size_px is not None and np.any(lens_size_px != found.stored_shape[::-1]):
        cause = "the lens was calibrated on {} × {} px, and the frames are {} × {} px"
        raise InputError(cause.format(*lens_size_px, *found.stored_shape[::-1]), place="calibrations")
    return Capture(
        None if document.site is None else Site(**document.site.model_dump()),
        document.target.build(),
        *standing,
        _camera(camera, found),
        fringes,
        screen,
        tuple(poses),
        Survey(
            survey.camera_uncertainty_m,
            survey.heliostat_uncertainty_m,
            survey.target_uncertainty_m,
            survey.screen_uncertainty_m,
        ),
    )


def _pattern(document: CaptureDocument) -> tuple[Fringes, str, int]:
    """With the axis that was recorded first, and the direction of the steps."""
    fringes, dots, screen = document.fringes, document.dots, document.screen
    if fringes is None and dots is None:
        raise InputError("is required but missing", place="[fringes]")
    for number, pose in enumerate(document.poses, start=1):
        if bool(pose.known_dots) != (dots is not None):
            raise InputError("[dots] and `known_dots` go together", place=f"[[poses]] {number}")
    if dots is None:
        assert fringes is not None
        return fringes.build(), fringes.first_axis, fringes.step_direction
    if fringes or document.heliostats or screen.images or screen.phase_mrad_per_mm:
        cause = "takes the place of [fringes], and needs one [heliostat] and a [screen] of corners or a grid"
        raise InputError(cause, place="[dots]")
    return dots.build(), "x", 1


def _pose(table: PoseTable, recording: FolderRecording, place: str) -> Pose:
    corners = (
        None if table.corners_px is None else _upright_corners(table.corners_px, recording, f"{place}, corners_px")
    )
    dots = known_dots(table.known_dots, lambda pixels: _upright_pixels(recording.stored_corners(pixels), recording))
    return Pose(recording, corners, dots)


def _pose_camera(document: CaptureDocument, recordings: list[FolderRecording]) -> CameraFrames:
    """The camera stays still, so one pose shows how all are turned: the first with corners, if any has them."""
    index = next((index for index, pose in enumerate(document.poses) if pose.corners_px is not None), 0)
    stated = document.camera.stated_orientation if document.camera.rotation_rad is None else AS_STORED
    corners = document.poses[index].corners_px
    return recordings[index].oriented(stated, None if corners is None else np.array(corners))


def _screen_from_phase(table: ScreenTable, fringes: Fringes) -> tuple[ScreenMap, Fringes]:
    """A projected image without keystone. It is centred on the target, unless the phase there says otherwise."""
    periods = np.array([levels[0] for levels in fringes.periods])
    size_m = 2 * np.pi * periods / np.array(table.phase_mrad_per_mm)
    shift = np.zeros(2)  # cycles by which the target's centre is ahead of the image's
    if table.phase_at_centre_rad is not None:
        shift = wrap(np.array(table.phase_at_centre_rad) / (2 * np.pi) - periods / 2 - fringes.offsets)
    if all(len(levels) == 1 for levels in fringes.periods):
        # With no other level to agree with, the pattern can move in place of the image, which then stays on the target.
        x, y = (shift + fringes.offsets).tolist()
        fringes, shift = replace(fringes, offsets=(x, y)), np.zeros(2)
    return screen_from_corners(corners_of(size_m) - shift / periods * size_m * [1, -1]), fringes


def _upright_pixels(pixels: Array, recording: FolderRecording) -> Array:
    orientation = recording.camera.orientation
    return pixels if orientation == AS_STORED else orientation.pixels(pixels, recording.stored_shape)


def _upright_corners(corners: list[list[float]], recording: FolderRecording, place: str) -> Array:
    stored = recording.stored_corners(np.array(corners))
    try:
        return np.array(clockwise_in_image(_upright_pixels(stored, recording).tolist()))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{error}; if the camera was turned or mirrored, say so", place=place) from None


def _camera(table: CameraTable, recording: FolderRecording) -> CameraSetup:
    """The lens is given for the images as stored, and used on the upright ones."""
    orientation = recording.camera.orientation
    return CameraSetup(
        position_m=np.array(table.position_m),
        full_scale=2**table.bit_depth - 1,
        focal_px=None if table.focal_px is None else np.abs(orientation.vectors(np.array(table.focal_px))),
        principal_px=None if table.principal_px is None else _upright_pixels(np.array(table.principal_px), recording),
        distortion=orientation.distortion(np.array(table.distortion or [0.0] * 5)),
        frame=None if table.rotation_rad is None else Rotation.from_rotvec(table.rotation_rad).as_matrix(),
        rectified=table.rectified,
    )


def _in_site_axes(capture: Capture, document: CaptureDocument) -> Capture:
    flip, camera = signs(document.axes), capture.camera
    frame = None if camera.frame is None else flip[:, None] * camera.frame
    return replace(
        capture,
        target=site_target(capture.target, document.axes),
        centre=capture.centre if isinstance(capture.centre, BenchDistance) else flip * capture.centre,
        camera=replace(camera, position_m=flip * camera.position_m, frame=frame),
    )


def check_layout(capture: Capture, place: str = "[heliostat]") -> None:
    """What can be refused without looking at an image."""
    target, centre, heliostat = capture.target, capture.centre, capture.heliostat
    reach = np.linalg.norm(heliostat.size_m) / 2
    shortest = min((facet.focal_length_m for facet in heliostat.facets if facet.focal_length_m), default=None)
    for key, focal_length in (("focal_length_m", heliostat.focal_length_m), ("facet_focal_length_m", shortest)):
        if focal_length is not None and focal_length < reach:
            raise InputError(f"{focal_length} m is shorter than the mirror is wide", place=f"{place} {key}")
    if isinstance(centre, BenchDistance):
        return
    to_camera, to_target = capture.camera.position_m - centre, target.centre_m - centre
    if -to_target @ target.normal <= reach:
        raise InputError(
            "the heliostat stands behind the target or in its plane; check [target] normal too",
            place=f"{place} centre_m",
        )
    if np.linalg.norm(to_target) > 10_000:
        raise InputError("the heliostat is over 10 km from the target; are both in metres?", place=f"{place} centre_m")
    if np.linalg.norm(to_camera) < 2 * reach or angle_between(to_camera, to_target) > np.radians(140):
        raise InputError("from here the camera cannot see the target in the heliostat", place="[camera] position_m")
