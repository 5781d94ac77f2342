"""Which file, and which page of it, holds each frame of a recording."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.images import count_pages
from heliofringe.fringes.patterns import AXES, Fringes

FrameKey = tuple[int, int, int]  # axis, level, step
_PAGE = re.compile(r"(.+\.tiff?)#([1-9]\d{0,5})", re.IGNORECASE)


@dataclass(frozen=True)
class FrameFile:
    name: str  # as the description gives it
    path: Path
    page: int | None = None  # from 0, in a file of several images

    def __str__(self) -> str:
        return self.name if self.page is None else f"{self.name}#{self.page + 1}"


def is_pattern(images: str | list[str]) -> bool:
    return isinstance(images, str) and "{" in images


def find_frames(
    folder: Path, images: str | list[str], fringes: Fringes, place: str, first_axis: str = "x"
) -> dict[FrameKey, FrameFile]:
    """Every frame must be there, and none beyond those described.

    `images` is a pattern; or files in the order in which they were recorded, each with one image or many.
    """
    sequences = sorted(fringes.sequences, key=lambda sequence: AXES[sequence[0]] != first_axis)
    keys = [(axis, level, step) for axis, level in sequences for step in range(fringes.steps)]
    if isinstance(images, str) and is_pattern(images):
        return _by_pattern(folder, images, keys, fringes.steps, place)
    frames = [frame for name in ([images] if isinstance(images, str) else images) for frame in pages_of(folder, name)]
    if len(frames) != len(keys):
        cause = f"holds {len(frames)} frames, but [fringes] describes {len(sequences)} sequences of {fringes.steps}"
        raise InputError(cause, place=f"{place}, images")
    return dict(zip(keys, frames, strict=True))


def pages_of(folder: Path, name: str) -> list[FrameFile]:
    """All of a file's images, or the one that `name#page` picks."""
    picked = _PAGE.fullmatch(name)
    name = picked[1] if picked else name
    path = resolve(folder, name)
    if not path.is_file():
        raise InputError("missing frame: no such file", file=path)
    count = count_pages(path)
    frames = [FrameFile(name, path, None if count == 1 else page) for page in range(count)]
    if picked and int(picked[2]) > count:
        raise InputError(f"has no page {picked[2]}, only {count}", file=path)
    return [frames[int(picked[2]) - 1]] if picked else frames


def _by_pattern(folder: Path, pattern: str, keys: list[FrameKey], steps: int, place: str) -> dict[FrameKey, FrameFile]:
    def frame(axis: int, level: int, step: int) -> FrameFile:
        name = pattern.format(axis=AXES[axis], level=level, step=step)
        return FrameFile(name, resolve(folder, name))

    def any_of(levels: Iterable[int], numbers: Iterable[int]) -> bool:
        return any(frame(*key).path.is_file() for key in product(range(2), levels, numbers))

    # Levels, or steps, count from 1 if no file at all has a 0 there.
    first_level = int(not any_of([0], range(steps + 1)) and any_of([1], range(steps + 1)))
    first_step = int(not any_of([first_level], [0]) and any_of([first_level], [steps]))
    frames = {(axis, level, step): frame(axis, level + first_level, step + first_step) for axis, level, step in keys}
    for (axis, level, step), found in frames.items():
        if not found.path.is_file():
            cause = f"missing frame: step {step} of level {level} along {AXES[axis]}, for {place}"
            raise InputError(cause, file=found.path)
    if (extra := frame(0, first_level, first_step + steps).path).is_file():
        raise InputError(f"this frame exists, but [fringes] steps is only {steps}", file=extra)
    return frames
