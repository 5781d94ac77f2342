"""Recognise the recordings in a folder of images that has no description."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.counts import stored_bit_depth
from heliofringe.formats.files import natural_key, read_bytes
from heliofringe.formats.frame_names import FrameFile, pages_of
from heliofringe.formats.images import SUFFIXES, decode_channels, lossy_warnings, to_grey
from heliofringe.fringes.recognition import Sweep, find_sweeps, probe
from heliofringe.listing import first_few
from heliofringe.workers import Workers

_MOST_FRAMES = 4096
_FEWEST_STEPS = 3
_AXIS_LETTER = re.compile(r"(?<![a-z])([xy])(?![a-z])")
_SCREEN_WORDS = re.compile(r"screen|target|wall|pantalla", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Sequence:
    files: list[FrameFile]
    sweep: Sweep
    bit_depth: int

    @property
    def axis(self) -> int:
        """As the file's name says; else as the fringes lie in the image of an upright camera."""
        letters = set(_AXIS_LETTER.findall(self.files[0].name.lower()))
        return "xy".index(letters.pop()) if len(letters) == 1 else self.sweep.direction


@dataclass(eq=False)
class FoundRecording:
    sequences: list[Sequence] = field(default_factory=list)  # in the files' order

    def levels(self, axis: int) -> list[Sequence]:
        """Coarsest first. Fringes too fine for the camera seem coarse, so the files' order is only ever reversed."""
        levels = [each for each in self.sequences if each.axis == axis]
        finer = np.sign(np.diff([abs(each.sweep.rate) for each in levels]))
        return levels if finer.sum() >= 0 else levels[::-1]

    @property
    def name(self) -> str:
        return f"{self.sequences[0].files[0]} to {self.sequences[-1].files[-1]}"

    @property
    def layout(self) -> tuple[tuple[int, ...], ...]:
        """The steps of each level along each axis."""
        return tuple(tuple(each.sweep.steps for each in self.levels(axis)) for axis in range(2))

    @property
    def signs(self) -> tuple[bool, ...]:
        """Whether the phase rises to the right, and downwards."""
        coarsest = sorted((self.levels(axis)[0].sweep for axis in range(2)), key=lambda sweep: sweep.direction)
        return tuple(sweep.rate > 0 for sweep in coarsest)

    def is_closed_to(self, new: Sequence) -> bool:
        """Whether the sequence begins another recording, by its folder or by its pattern."""
        if not all(self.layout):
            return False
        first, last = self.sequences[0], self.sequences[-1]
        moved = first.files[0].path.parent == last.files[-1].path.parent != new.files[0].path.parent
        by_axis = self.sequences[1].axis == first.axis
        repeated = 0.8 < first.sweep.rate / (new.sweep.rate or 1e-12) < 1.25
        return moved or (new.axis == first.axis and (by_axis or repeated))


@dataclass(frozen=True, eq=False)
class FrameFolder:
    poses: list[FoundRecording]
    screen: FoundRecording | None
    warnings: list[str]


def scan_folder(folder: Path, workers: Workers) -> FrameFolder:
    """Images in the folder and in those just below it. Files named alike, but for their numbers, go together."""
    groups: dict[tuple[str, str], list[FrameFile]] = defaultdict(list)
    for name in _image_names(folder):
        parent, _, own = name.rpartition("/")
        groups[parent, re.sub(r"\d+", "0", own.lower())].append(FrameFile(name, folder / name))
    sequences: list[Sequence] = []
    warnings: list[str] = []
    failures: dict[str, InputError] = {}
    for group in sorted(groups.values(), key=len, reverse=True):
        try:
            frames = [frame for file in group for frame in pages_of(folder, file.name)]
            sequences += _sequences(folder, frames, workers, warnings) if len(frames) >= _FEWEST_STEPS else []
        except InputError as error:
            failures[group[0].name] = error
    # Other photos may lie about, and any three pass for a sequence; but those named like a sound one are damaged.
    longer = [each for each in sequences if each.sweep.steps > _FEWEST_STEPS]
    kinds = {_kind(each.files[0].name) for each in longer or sequences}
    sequences = [each for each in sequences if _kind(each.files[0].name) in kinds]
    for name, failure in failures.items():
        if _kind(name) in kinds:
            raise failure
    try:
        recordings = _recordings(folder, sequences)
    except InputError as error:
        raise next(iter(failures.values()), error) from None
    used = {file.name for each in sequences for file in each.files}
    passed_over = [file.name for group in groups.values() for file in group if file.name not in used]
    screen = _screen_photos(recordings)
    if passed_over:
        warnings.append(f"These images are no part of a sequence: {first_few(passed_over)}.")
    return FrameFolder([each for each in recordings if each is not screen], screen, warnings)


def _kind(name: str) -> str:
    return re.sub(r"\d+|[xy]", "0", name.lower().rpartition("/")[2])


def _image_names(folder: Path) -> list[str]:
    if not folder.is_dir():
        raise InputError("no such folder", file=folder)
    paths = (path.relative_to(folder) for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file())
    shown = (path for path in paths if not any(part.startswith((".", "__MACOSX")) for part in path.parts))
    names = list(islice((path.as_posix() for path in shown if path.suffix.lower() in SUFFIXES), _MOST_FRAMES + 1))
    if len(names) > _MOST_FRAMES:
        raise InputError(f"holds more than {_MOST_FRAMES} images; give one heliostat's folder", file=folder)
    return sorted(names, key=natural_key)


def _sequences(folder: Path, frames: list[FrameFile], workers: Workers, warnings: list[str]) -> list[Sequence]:
    if len(frames) > _MOST_FRAMES:
        raise InputError(f"holds more than {_MOST_FRAMES} frames; give one heliostat's folder", file=folder)

    def look(frame: FrameFile) -> tuple[tuple[int, ...], int, Array, list[str]]:
        data = read_bytes(frame.path)
        channels = decode_channels(data, frame.path, frame.page)
        return (
            channels.shape[:2],
            stored_bit_depth(channels),
            probe(to_grey(channels)),
            lossy_warnings(frame.name, data),
        )

    shapes, depths, probes, lossy = zip(*workers.map(look, frames, "Reading frames", len(frames)), strict=True)
    # Some people count the steps before the levels.
    by_last_number = sorted(range(len(frames)), key=lambda index: natural_key(frames[index].name)[::-1])
    for order in (list(range(len(frames))), by_last_number) if len(set(shapes)) == 1 else ():
        if sweeps := find_sweeps(np.array([probes[index] for index in order])):
            warnings[:] = warnings or lossy[0]
            files = [frames[index] for index in order]
            return [Sequence(files[each.start : each.start + each.steps], each, max(depths)) for each in sweeps]
    odd = next((frame for frame, shape in zip(frames, shapes, strict=True) if shape != shapes[0]), None)
    why = f"{odd} has another size" if odd else "a frame is missing, repeated or out of order, or they show no fringes"
    cause = f"the {len(frames)} frames from {frames[0]} to {frames[-1]} are not whole sequences: {why}"
    raise InputError(cause, file=folder)


def _recordings(folder: Path, sequences: list[Sequence]) -> list[FoundRecording]:
    if not sequences:
        raise InputError(
            "no sequence of phase-shifted fringes was found here, or in the folders just below", file=folder
        )
    recordings = [FoundRecording()]
    for sequence in sorted(sequences, key=lambda each: (natural_key(each.files[0].name), each.files[0].page or 0)):
        if recordings[-1].is_closed_to(sequence):
            recordings.append(FoundRecording())
        recordings[-1].sequences.append(sequence)
    first = recordings[0]
    for recording in recordings:
        if not all(recording.layout):
            lacking = "y" if recording.layout[0] else "x"
            raise InputError(f"{recording.name} hold no fringes along {lacking}; both axes are needed", file=folder)
        if len(set(sum(recording.layout, ()))) > 1:
            raise InputError(f"the sequences in {recording.name} differ in length: a frame is missing", file=folder)
        if recording.layout != first.layout:
            raise InputError(f"{recording.name} differ in steps or levels from {first.name}", file=folder)
    return recordings


def _screen_photos(recordings: list[FoundRecording]) -> FoundRecording | None:
    """Named as such; or the only one that is not mirrored like the others."""
    named = [each for each in recordings if _SCREEN_WORDS.search(each.sequences[0].files[0].name)]
    direct = [each for each in recordings if each.signs[0] == each.signs[1]]
    return next((some[0] for some in (named, direct) if len(some) == 1 < len(recordings)), None)
