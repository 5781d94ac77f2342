"""A first look at a recording: where it shows fringes, before anything is known of what shows them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import shake
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import decode_phase, wrap
from heliofringe.fringes.window import Window, find_window

OnFrames = Callable[[list[str], Array], None]
_PIXELS_TO_CHOOSE_FROM = 250_000
_NARROWEST_PART = 16  # px
_PIXELS_AT_ONCE = 1 << 15  # keeps the temporaries in cache


@dataclass(frozen=True, eq=False)
class Footage:
    """Maps (row, column) of the window, from the coarsest level of each axis, which wind hardly disturbs."""

    recording: Recording
    fringes: Fringes
    frame_shape: tuple[int, int]
    window: Window
    coarsest: tuple[Array, Array]  # by axis, the frames (step, row, column) of the window
    brightness: Array  # mean counts above the dark level
    lit: Array
    cycles: Array  # (n, 2) the coarsest phases of a sample of the lit pixels
    corner_px: tuple[int, int] = (0, 0)  # (x, y) in the frame, where the recording shows only a part of that

    @property
    def origin_px(self) -> Array:
        return np.array([self.window.columns.start, self.window.rows.start], float) + self.corner_px

    def names(self, axis: int, level: int) -> list[str]:
        return _names(self.recording, self.fringes, axis, level)

    def name(self, axis: int, level: int) -> str:
        names = self.names(axis, level)
        return f"{names[0]} to {names[-1]}"

    def frames(self, axis: int, level: int) -> Array:
        return _cropped(self.recording.read(axis, level), self.window) if level else self.coarsest[axis]

    def lit_pixels(self, most: int = 20_000) -> Array:
        """(n, 2) an even sample of the frame's pixels that show fringes, without lone specks."""
        stride = max(1, round(np.sqrt(np.count_nonzero(self.lit) / most)))
        lit = cv2.morphologyEx(self.lit.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        return np.argwhere(lit[::stride, ::stride])[:, ::-1] * stride + self.origin_px


def read_footage(recording: Recording, fringes: Fringes, on_frames: OnFrames = lambda names, frames: None) -> Footage:
    """`on_frames` is shown the first sequence."""
    first, names = recording.read(0, 0), _names(recording, fringes, 0, 0)
    on_frames(names, first)
    window = find_window(first, f"{names[0]} to {names[-1]}")
    coarsest = _cropped(first, window), _cropped(recording.read(1, 0), window)
    frames = steadied = [*coarsest[0], *coarsest[1]]
    brightness, lit = _light(frames, window)
    x, y = (edges := choose_pixels(brightness, lit, 400)[1]).T
    if shake.moved_sequences(np.array([each[:, y, x] for each in coarsest]) - window.dark, window.noise).any():
        shifts = shake.rough_shifts(frames, np.ones(len(frames), bool), edges, window, shake.RIM_WEIGHTS[0])
        steadied = list(map(shake.moved_back, frames, shifts))
        brightness, lit = _light(steadied, window)
    counts = np.array([frame.take(window.sample) for frame in steadied]).reshape(2, fringes.steps, -1)
    cycles = wrap(np.column_stack([decode_phase(each).cycles for each in counts]) - fringes.offsets)
    return Footage(
        recording=recording,
        fringes=fringes,
        frame_shape=first.shape[1:],
        window=window,
        coarsest=coarsest,
        brightness=brightness,
        lit=lit,
        cycles=cycles,
    )


def split_footage(footage: Footage, boxes_px: Array) -> list[Footage | None]:
    """A footage for each of the boxes (n, 2, 2), given by least and greatest (x, y); None where no fringes show.

    Each frame is read once, and only the parts are kept.
    """
    first = footage.origin_px.astype(int)
    boxes = (boxes_px - first).clip(0, footage.lit.shape[::-1])
    parts = [_Part(footage.recording, {}) for _ in boxes]
    for sequence in footage.fringes.sequences:
        frames = footage.frames(*sequence)
        for part, ((left, top), (right, bottom)) in zip(parts, boxes, strict=True):
            part.frames[sequence] = frames[:, top:bottom, left:right].copy()

    def looked_at(part: _Part, box: Array) -> Footage | None:
        try:
            own = read_footage(part, footage.fringes) if np.diff(box, axis=0).min() >= _NARROWEST_PART else None
        except InputError:
            return None
        x, y = (box[0] + first).tolist()
        return own and replace(own, frame_shape=footage.frame_shape, corner_px=(x, y))

    return list(map(looked_at, parts, boxes))


@dataclass(frozen=True, eq=False)
class _Part:
    """A recording of a part of the frames, held in memory."""

    whole: Recording
    frames: dict[tuple[int, int], Array]

    def read(self, axis: int, level: int) -> Array:
        return self.frames[axis, level]

    def name(self, axis: int, level: int, step: int) -> str:
        return self.whole.name(axis, level, step)


def choose_pixels(brightness: Array, lit: Array, count: int) -> tuple[Array, Array]:
    """Two samples (count, 2) of the `lit` pixels (x, y): where the light is even, and where it changes sharply."""
    stride = max(1, round(np.sqrt(lit.size / _PIXELS_TO_CHOOSE_FROM)))
    y, x = np.nonzero(lit[1:-1:stride, 1:-1:stride])
    if not len(y):
        raise InputError("no fringes show where the heliostat is")
    random, width = np.random.default_rng(0), lit.shape[1]
    flat = (y * stride + 1) * width + x * stride + 1
    own = brightness.take(flat)
    change = np.add(*(np.abs(brightness.take(flat + step) - brightness.take(flat - step)) for step in (1, width)))
    sharp, typical = np.percentile(change[:: 1 + len(flat) // 4000], 96), np.median(own[:: 1 + len(flat) // 4000])
    kinds = flat[(change <= sharp) & (own >= min(0.4 * typical, own.max()))], flat[change >= sharp]
    even, edges = (np.sort(random.choice(kind if len(kind) else flat, count)) for kind in kinds)
    return np.column_stack(np.divmod(even, width)[::-1]), np.column_stack(np.divmod(edges, width)[::-1])


def _light(frames: list[Array], window: Window) -> tuple[Array, Array]:
    """The brightness, and where the first axis shows fringes."""
    steps, shape = len(frames) // 2, frames[0].shape
    angles = 2 * np.pi * np.arange(steps) / steps
    weights = np.zeros((3, len(frames)), np.float32)
    weights[0], weights[1:, :steps] = 1 / len(frames), np.array([np.cos(angles), np.sin(angles)]) * 2 / steps
    brightness, lit, rows = np.empty(shape, np.float32), np.empty(shape, bool), 1 + _PIXELS_AT_ONCE // shape[1]
    for band in (slice(top, top + rows) for top in range(0, shape[0], rows)):
        counts = np.array([frame[band] for frame in frames], np.float32)
        mean, cos, sin = np.tensordot(weights, counts, 1)
        brightness[band], lit[band] = mean - np.float32(window.dark), cos * cos + sin * sin > window.threshold**2
    return brightness, lit


def _cropped(frames: Array, window: Window) -> Array:
    return np.ascontiguousarray(frames[:, window.rows, window.columns])


def _names(recording: Recording, fringes: Fringes, axis: int, level: int) -> list[str]:
    return [recording.name(axis, level, step) for step in range(fringes.steps)]
