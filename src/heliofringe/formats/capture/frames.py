"""Recordings that are image files."""

import threading
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_bytes, sha256
from heliofringe.formats.capture.frame_names import FrameFile, FrameKey
from heliofringe.formats.images import decode_picture, decode_tags, lossy_warnings
from heliofringe.formats.images.colour import is_mosaic, mosaic_to_grey
from heliofringe.formats.images.counts import camera_counts
from heliofringe.formats.images.viewing import fitting_view
from heliofringe.geometry.homography import turning_sense
from heliofringe.geometry.orientation import AS_STORED, Orientation

_MOST_SEQUENCE_PIXELS = 10**9


@dataclass
class FrameLedger:
    """The hash of every file read for a capture. It also catches a frame that was copied over another."""

    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # on how the frames were turned
    _frames: dict[str, str] = field(default_factory=dict)  # name by the hash of its contents
    _lossy: list[str] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def warnings(self) -> list[str]:
        return [*sorted(self._lossy)[:1], *self.notes]

    def add(self, name: str, data: bytes) -> str:
        if name not in self.hashes:
            self.hashes[name] = sha256(data)
            self._lossy += lossy_warnings(name, data)
        return self.hashes[name]

    def twin(self, name: str, digest: str) -> str | None:
        """Another frame with the same contents, if one was read."""
        with self._lock:
            first = self._frames.setdefault(digest, name)
        return None if first == name else first


@dataclass
class CameraFrames:
    """What all frames from one camera have in common."""

    bit_depth: int | None = None
    orientation: Orientation = AS_STORED  # what sets them upright
    corner_view: Orientation = AS_STORED  # how they were turned when corners were read off them
    first: tuple[str, tuple[int, ...]] | None = None  # name and stored shape of the first one read
    is_mosaic: bool | None = None  # as the first sequence read shows


@dataclass(frozen=True, eq=False)
class FolderRecording:
    folder: Path
    files: dict[FrameKey, FrameFile]
    camera: CameraFrames = field(default_factory=CameraFrames)
    ledger: FrameLedger = field(default_factory=FrameLedger)
    step_direction: int = 1

    @property
    def stored_shape(self) -> tuple[int, ...]:
        if self.camera.first is None:
            file = self.files[0, 0, 0]
            self._decode(file, read_bytes(file.path))
        assert self.camera.first is not None
        return self.camera.first[1]

    def name(self, axis: int, level: int, step: int) -> str:
        return str(self._sequence(axis, level)[step])

    def read(self, axis: int, level: int) -> Array:
        """Grey and upright: (step, row, column)."""
        camera, frames = self.camera, self._read_stored(axis, level)
        if camera.is_mosaic is None:
            camera.is_mosaic = is_mosaic(frames)
        if not camera.is_mosaic and camera.orientation == AS_STORED:
            return frames
        full_scale = None if camera.bit_depth is None else 2**camera.bit_depth - 1
        grey = (mosaic_to_grey(frame, full_scale) for frame in frames) if camera.is_mosaic else frames
        return np.array([camera.orientation.image(frame) for frame in grey])

    def oriented(self, stated: Orientation | None, corners_px: Array | None) -> CameraFrames:
        """The camera, with what sets its frames upright: the `stated` turn, or else the first frame's EXIF rotation.

        Corners mean the frames as a viewer shows them. If they fit only the stored pixels, the rotation is ignored.
        """
        file = self.files[0, 0, 0]
        view = shown = decode_tags(read_bytes(file.path), file.path).orientation
        if shown != AS_STORED:
            if corners_px is not None:
                view = self._corner_view(corners_px, shown, stated)
            self.ledger.notes += _rotation_notes(file.name, shown, view, stated)
        return replace(self.camera, orientation=stated or view, corner_view=view)

    def stored_corners(self, corners_px: Array) -> Array:
        """Corners as a user gave them, in the stored pixels."""
        view = self.camera.corner_view
        return corners_px if view == AS_STORED else view.stored_pixels(corners_px, self.stored_shape)

    def _corner_view(self, corners_px: Array, shown: Orientation, stated: Orientation | None) -> Orientation:
        def is_in_order(view: Orientation) -> bool:
            upright = (stated or view).vectors(view.inverse.vectors(corners_px))
            return turning_sense(upright) == 1 and upright[0, 0] < upright[1, 0] and upright[0, 1] < upright[3, 1]

        views = list(filter(is_in_order, (shown, AS_STORED))) or [shown]
        if len(views) == 1:
            return views[0]
        return fitting_view(self._read_stored(0, 0).mean(axis=0, dtype=np.float32), corners_px, views)

    def _read_stored(self, axis: int, level: int) -> Array:
        files = self._sequence(axis, level)
        frames, loaded, data = [], None, b""
        for file in files:
            if file.path != loaded:
                loaded, data = file.path, read_bytes(file.path)
            frame, digest = self._decode(file, data), self.ledger.add(file.name, data)
            if frame.size * len(files) > _MOST_SEQUENCE_PIXELS:
                cause = f"{len(files)} steps of this size pass the limit of {_MOST_SEQUENCE_PIXELS:,} pixels a sequence"
                raise InputError(cause, file=file.path)
            twin = self.ledger.twin(str(file), digest if file.page is None else sha256(frame.tobytes()))
            # Blank frames are all alike, and are better reported as showing no fringes.
            if twin is not None and frame.any():
                first, second = sorted([str(file), twin])
                raise InputError(f"is a copy of {first}: a repeated frame", file=self.folder / second)
            frames.append(frame)
        return np.array(frames)

    def _sequence(self, axis: int, level: int) -> list[FrameFile]:
        """Steps taken backwards are the same patterns in another order."""
        steps = sum(key[:2] == (axis, level) for key in self.files)
        return [self.files[axis, level, self.step_direction * step % steps] for step in range(steps)]

    def _decode(self, file: FrameFile, data: bytes) -> Array:
        camera, place = self.camera, "" if file.page is None else f"page {file.page + 1}"
        with blame(file.path, place):
            picture = decode_picture(data, file.path, file.page)
            frame = camera_counts(picture.channels, camera.bit_depth, picture.full_scale)
        camera.first = camera.first or (str(file), frame.shape)
        first, shape = camera.first
        if frame.shape != shape:
            cause = f"is {frame.shape[1]} × {frame.shape[0]} px, but {first} is {shape[1]} × {shape[0]} px"
            raise InputError(cause, file=file.path, place=place)
        return frame


def _rotation_notes(name: str, shown: Orientation, view: Orientation, stated: Orientation | None) -> list[str]:
    tagged = f"By its EXIF rotation, viewers show {name} {shown.words}."
    if stated is not None:
        return [] if stated == shown else [f"{tagged} The stated `turn_deg` and `mirrored` were used in its place."]
    if view == AS_STORED:
        return [f"{tagged} The corners fit only the stored pixels, so the frames were used as stored."]
    return [f"{tagged} The frames were read that way; `turn_deg = 0` would keep them as stored."]
