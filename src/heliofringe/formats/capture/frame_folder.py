"""Recognise the recordings in a folder of images that has no description."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import natural_key
from heliofringe.formats.capture.frame_groups import MOST_FRAMES, FrameGroup, Sequence
from heliofringe.formats.capture.frame_names import FrameFile
from heliofringe.formats.images import SUFFIXES
from heliofringe.fringes.recognition import FEWEST_STEPS
from heliofringe.fringes.recognition.extra_frames import Kind
from heliofringe.listing import first_few
from heliofringe.workers import Workers

_SCREEN_WORDS = re.compile(r"screen|target|wall|pantalla", re.IGNORECASE)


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
    left_out: dict[Kind, list[FrameFile]]
    warnings: list[str]


def scan_folder(folder: Path, workers: Workers) -> FrameFolder:
    """Images in the folder and in those just below it. Files named alike, but for their numbers, go together."""
    groups: dict[tuple[str, str], list[FrameFile]] = defaultdict(list)
    for name in _image_names(folder):
        parent, _, own = name.rpartition("/")
        groups[parent, re.sub(r"\d+", "0", own.lower())].append(FrameFile(name, folder / name))
    found = [FrameGroup.read(folder, files, workers) for files in sorted(groups.values(), key=len, reverse=True)]
    sequences = [each for group in found for each in group.sequences]
    sequences = [each for group in found if not group.is_beside(sequences) for each in group.sequences]
    # Other photos may lie about, and any three pass for a sequence; but those named like a sound one are damaged.
    longer = [each for each in sequences if each.sweep.steps > FEWEST_STEPS]
    kinds = {_kind(each.files[0].name) for each in longer or sequences}
    sequences = [each for each in sequences if _kind(each.files[0].name) in kinds]
    used = [group for group in found if set(group.sequences) & set(sequences)]
    extras = {
        frame: kind
        for group in found
        for frame, kind in (group.extras if group in used else group.kinds(sequences)).items()
    }
    failures = [(group, group.failure) for group in found if group.failure and not set(group.frames) <= set(extras)]
    for group, failure in failures:
        if _kind(group.frames[0].name) in kinds:
            raise failure
    try:
        recordings = _recordings(folder, sequences)
    except InputError as error:
        raise next((failure for _, failure in failures), error) from None
    screen = _screen_photos(recordings)
    left_out: dict[Kind, list[FrameFile]] = defaultdict(list)
    for frame in sorted(extras, key=lambda frame: natural_key(str(frame))):
        left_out[extras[frame]].append(frame)
    warnings = [warning for group in used for warning in group.lossy][:1] + _uneven(recordings)
    if others := [frame.name for group in found if group not in used for frame in group.frames if frame not in extras]:
        warnings.append(f"These images are no part of a sequence: {first_few(list(dict.fromkeys(others)))}.")
    return FrameFolder([each for each in recordings if each is not screen], screen, dict(left_out), warnings)


def _uneven(recordings: list[FoundRecording]) -> list[str]:
    """The last check of the guess: the sequences of one recording show the same scene."""
    return [
        f"{each.files[0]} to {each.files[-1]} are on average brighter or darker than the other sequences of their "
        "recording. Check that they belong to it, and that neither the heliostat nor the exposure changed."
        for recording in recordings
        for each in recording.sequences
        if not any(each.sweep.light.is_like(other.sweep.light) for other in recording.sequences if other is not each)
    ]


def _kind(name: str) -> str:
    return re.sub(r"\d+|[xy]", "0", name.lower().rpartition("/")[2])


def _image_names(folder: Path) -> list[str]:
    if not folder.is_dir():
        raise InputError("no such folder", file=folder)
    paths = (path.relative_to(folder) for pattern in ("*", "*/*") for path in folder.glob(pattern) if path.is_file())
    shown = (path for path in paths if not any(part.startswith((".", "__MACOSX")) for part in path.parts))
    names = list(islice((path.as_posix() for path in shown if path.suffix.lower() in SUFFIXES), MOST_FRAMES + 1))
    if len(names) > MOST_FRAMES:
        raise InputError(f"holds more than {MOST_FRAMES} images; give one heliostat's folder", file=folder)
    return sorted(names, key=natural_key)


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
