"""Recordings that are image files."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.counts import camera_counts
from heliofringe.formats.files import read_bytes, sha256
from heliofringe.formats.frame_names import FrameFile, FrameKey
from heliofringe.formats.images import decode_channels, lossy_warnings
from heliofringe.geometry.orientation import AS_STORED, Orientation

_MOST_SEQUENCE_PIXELS = 10**9


@dataclass
class FrameLedger:
    """The hash of every file read for a capture. It also catches a frame that was copied over another."""

    hashes: dict[str, str] = field(default_factory=dict)
    _frames: dict[str, str] = field(default_factory=dict)  # name by the hash of its contents
    _lossy: list[str] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def warnings(self) -> list[str]:
        return sorted(self._lossy)[:1]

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
    orientation: Orientation = AS_STORED
    first: tuple[str, tuple[int, ...]] | None = None  # name and stored shape of the first one read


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
            frames.append(self.camera.orientation.image(frame))
        return np.array(frames)

    def _sequence(self, axis: int, level: int) -> list[FrameFile]:
        """Steps taken backwards are the same patterns in another order."""
        steps = sum(key[:2] == (axis, level) for key in self.files)
        return [self.files[axis, level, self.step_direction * step % steps] for step in range(steps)]

    def _decode(self, file: FrameFile, data: bytes) -> Array:
        camera, place = self.camera, "" if file.page is None else f"page {file.page + 1}"
        with blame(file.path, place):
            frame = camera_counts(decode_channels(data, file.path, file.page), camera.bit_depth)
        camera.first = camera.first or (str(file), frame.shape)
        first, shape = camera.first
        if frame.shape != shape:
            cause = f"is {frame.shape[1]} × {frame.shape[0]} px, but {first} is {shape[1]} × {shape[0]} px"
            raise InputError(cause, file=file.path, place=place)
        return frame
