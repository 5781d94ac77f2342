"""Recordings that are folders of image files."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.files import read_bytes, sha256
from heliofringe.formats.images import decode_image
from heliofringe.fringes.patterns import AXES, Fringes


@dataclass
class FrameLedger:
    """The hash of every file read for a capture. It also catches a frame that was copied over another."""

    hashes: dict[str, str] = field(default_factory=dict)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def add(self, name: str, data: bytes) -> str | None:
        """Record a file. Returns the name of another with the same contents, if there is one."""
        digest = sha256(data)
        with self._lock:
            twin = next((other for other, known in self.hashes.items() if known == digest and other != name), None)
            self.hashes[name] = digest
        return twin


@dataclass
class CameraFrames:
    """What all frames from one camera have in common."""

    bit_depth: int | None = None
    first: tuple[str, tuple[int, ...]] | None = None  # name and shape of the first one read


@dataclass(frozen=True, eq=False)
class FolderRecording:
    folder: Path
    pattern: str
    steps: int
    camera: CameraFrames
    ledger: FrameLedger

    def name(self, axis: int, level: int, step: int) -> str:
        return self.pattern.format(axis=AXES[axis], level=level, step=step)

    def check_complete(self, fringes: Fringes, place: str) -> None:
        """Before any work is done: every frame is there, and none beyond those described."""
        for axis, level in fringes.sequences:
            for step in range(self.steps):
                path = self.folder / self.name(axis, level, step)
                if not path.is_file():
                    cause = f"missing frame: step {step} of level {level} along {AXES[axis]}, for {place}"
                    raise InputError(cause, file=path)
        if (extra := self.folder / self.name(0, 0, self.steps)).is_file():
            raise InputError(f"this frame exists, but [fringes] steps is only {self.steps}", file=extra)

    def read(self, axis: int, level: int) -> Array:
        names = [self.name(axis, level, step) for step in range(self.steps)]
        frames, twins = zip(*(self._read_frame(name) for name in names), strict=True)
        # Blank frames are all alike, and are better reported as showing no fringes.
        for name, frame, twin in zip(names, frames, twins, strict=True):
            if twin is not None and frame.any():
                first, second = sorted([name, twin])
                raise InputError(f"is a copy of {first}: a repeated frame", file=self.folder / second)
        return np.array(frames)

    def _read_frame(self, name: str) -> tuple[Array, str | None]:
        path, camera = self.folder / name, self.camera
        data = read_bytes(path)
        frame = decode_image(data, path)
        camera.first = camera.first or (name, frame.shape)
        first, shape = camera.first
        if frame.shape != shape:
            cause = f"is {frame.shape[1]} × {frame.shape[0]} px, but {first} is {shape[1]} × {shape[0]} px"
            raise InputError(cause, file=path)
        if camera.bit_depth is not None and frame.max() >= 2**camera.bit_depth:
            cause = f"holds a count of {frame.max():g}, more than [camera] bit_depth = {camera.bit_depth} allows"
            raise InputError(cause, file=path)
        return frame, self.ledger.add(name, data)
