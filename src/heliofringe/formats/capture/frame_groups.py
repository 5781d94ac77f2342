"""Images that are named alike but for their numbers, and the sequences among them."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import natural_key, read_bytes
from heliofringe.formats.capture.frame_names import FrameFile, pages_of
from heliofringe.formats.images import decode_channels, lossy_warnings, to_grey
from heliofringe.formats.images.counts import stored_bit_depth
from heliofringe.fringes.recognition import FEWEST_STEPS, Reading, Sweep, judged, probe, read_frames
from heliofringe.fringes.recognition.extra_frames import Kind, explain
from heliofringe.workers import Workers

MOST_FRAMES = 4096
_MOST_EXTRAS = 64  # in a group of their own; a larger one is other photos
_AXIS_LETTER = re.compile(r"(?<![a-z])([xy])(?![a-z])")


@dataclass(frozen=True, eq=False)
class Sequence:
    files: list[FrameFile]
    sweep: Sweep
    bit_depth: int
    shape: tuple[int, ...]

    @property
    def axis(self) -> int:
        """As the file's name says; else as the fringes lie in the image of an upright camera."""
        letters = set(_AXIS_LETTER.findall(self.files[0].name.lower()))
        return "xy".index(letters.pop()) if len(letters) == 1 else self.sweep.direction


@dataclass(frozen=True, eq=False)
class FrameGroup:
    frames: list[FrameFile]
    sequences: list[Sequence] = field(default_factory=list)
    extras: dict[FrameFile, Kind] = field(default_factory=dict)  # among its sequences
    failure: InputError | None = None
    lossy: list[str] = field(default_factory=list)
    shape: tuple[int, ...] = ()
    probes: list[Array] = field(default_factory=list)  # if it may all be extras of another group's sequences

    @classmethod
    def read(cls, folder: Path, files: list[FrameFile], workers: Workers) -> "FrameGroup":
        try:
            frames = [frame for file in files for frame in pages_of(folder, file.name)]
            if len(frames) > MOST_FRAMES:
                raise InputError(f"holds more than {MOST_FRAMES} frames; give one heliostat's folder", file=folder)
            shapes, depths, probes, lossy = zip(*workers.map(_look, frames, "Reading frames", len(frames)), strict=True)
        except InputError as error:
            return cls(files, failure=error)
        shape = shapes[0]
        if odd := next((frame for frame, own in zip(frames, shapes, strict=True) if own != shape), None):
            return cls(frames, failure=_failure(folder, frames, f"{odd} has another size"))
        kept = [judged(each).copy() for each in probes] if len(frames) <= _MOST_EXTRAS else []
        ordered, reading = _in_order(frames, probes) if len(frames) >= FEWEST_STEPS else (frames, Reading())
        if not reading.is_sound:
            why = "a frame is missing, repeated or out of order"
            why += f" near {ordered[reading.strays[0]]}" if reading.strays else ", or they show no fringes"
            return cls(frames, failure=_failure(folder, frames, why), shape=shape, probes=kept)
        return cls(
            frames,
            sequences=[
                Sequence(ordered[each.start :][: each.steps], each, max(depths), shape) for each in reading.sweeps
            ],
            extras={ordered[index]: kind for index, kind in reading.extras.items()},
            lossy=lossy[0],
            shape=shape,
            probes=kept,
        )

    def kinds(self, sequences: list[Sequence]) -> dict[FrameFile, Kind]:
        """Its frames, if all of them are extras of other groups' sequences; else nothing."""
        others = [each for each in sequences if each not in self.sequences and each.shape == self.shape]
        # Those in the same folder are likeliest to be of the same pose.
        others = [each for each in others if each.files[0].path.parent == self.frames[0].path.parent] or others
        lights = sorted((each.sweep.light for each in others), key=lambda light: -light.strength)[:_MOST_EXTRAS]
        kinds = explain(self.probes, lights, lights)
        return {frame: kind for frame, kind in zip(self.frames, kinds, strict=False) if kind and all(kinds)}

    def is_beside(self, sequences: list[Sequence]) -> bool:
        """Whether it only seems to hold sequences, as three frames of a Gray code do."""
        others = [each.sweep.light for each in sequences if each not in self.sequences]
        has_twin = any(each.sweep.light.is_like(other) for each in self.sequences for other in others)
        return bool(self.sequences) and not has_twin and bool(self.kinds(sequences))


def _look(frame: FrameFile) -> tuple[tuple[int, ...], int, Array, list[str]]:
    data = read_bytes(frame.path)
    channels = decode_channels(data, frame.path, frame.page)
    return channels.shape[:2], stored_bit_depth(channels), probe(to_grey(channels)), lossy_warnings(frame.name, data)


def _in_order(frames: list[FrameFile], probes: tuple[Array, ...]) -> tuple[list[FrameFile], Reading]:
    """As their names run; or by their last numbers, since some people count the steps before the levels."""
    reading = read_frames(np.array(probes))
    order = sorted(range(len(frames)), key=lambda index: natural_key(frames[index].name)[::-1])
    if (not reading.is_sound or reading.extras) and order != sorted(order):
        other = read_frames(np.array([probes[index] for index in order]))
        if other.is_sound and (not reading.is_sound or len(other.extras) < len(reading.extras)):
            return [frames[index] for index in order], other
    return frames, reading


def _failure(folder: Path, frames: list[FrameFile], why: str) -> InputError | None:
    """One or two images are not taken for a damaged sequence."""
    cause = f"the {len(frames)} frames from {frames[0]} to {frames[-1]} are not whole sequences: {why}"
    return InputError(cause, file=folder) if len(frames) >= FEWEST_STEPS else None
