"""One model of a frame. Above the dark level, and once its shift is undone, a pixel of it reads

    exp(gain) · (mean + glow + amplitude · exp(contrast) · wave(phase + 2π step / steps + slip))

`mean`, `amplitude` and `phase` belong to the pixel, and the rest to the frame. The wave is a cosine with the overtones
that a projector's gamma gives it. A mirror that sways adds the slip, and brings other parts of the projected image into
view, so slip and gain may slope across that image. A lamp that blinks trades contrast for gain, and its glow is the
uneven part of its light. Rolling bands ripple the gain along the sensor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array

# The terms of a frame. Each band adds a cosine and a sine at the end.
GAIN, SLIP, CONTRAST = 0, 1, 2
SHIFT, OVERTONES, GAIN_SLOPE, SLIP_SLOPE = slice(3, 5), slice(5, 7), slice(7, 9), slice(9, 11)
GLOW, BANDS = slice(11, 16), slice(16, None)
_TABLE_NODES = 2048


@dataclass(frozen=True, eq=False)
class Pixels:
    """What the terms of a frame vary with, for n pixels."""

    xy: Array  # (2, n) in the window
    places: Array  # (2, n) roughly where they look in the projected image, from -0.5 to 0.5
    brightness: Array  # (n,)

    @cached_property
    def glows(self) -> Array:
        x, y = self.places
        return np.array([x, y, x * x, x * y, y * y]) * self.brightness

    def band_waves(self, bands: Array) -> Array:
        angles = bands.astype(np.float32) @ self.xy.astype(np.float32)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, self.xy.shape[1])


@dataclass(frozen=True, eq=False)
class FrameModel:
    terms: Array  # (sequence, step, term); angles in radians, shifts in pixels
    bands: Array  # (band, 2) radians per pixel along x and y

    @property
    def steps(self) -> int:
        return self.terms.shape[1]

    @cached_property
    def angles(self) -> Array:
        """(sequence, step) the phase that each frame adds."""
        return 2 * np.pi * np.arange(self.steps) / self.steps + self.terms[..., SLIP]

    @property
    def gamma(self) -> float:
        """The power of a cosine pattern that has the first sequence's second harmonic."""
        second = float(self.terms[0, 0, OVERTONES][0].clip(-0.5, 0.9))
        return (1 + 2 * second) / (1 - second)

    @property
    def is_uniform(self) -> bool:
        """Whether each frame does the same to every pixel."""
        return not self.terms[..., GAIN_SLOPE.start :].any()

    def of(self, sequence: int) -> "FrameModel":
        return FrameModel(self.terms[sequence : sequence + 1], self.bands)

    def levelled(self, counts: Array, pixels: Pixels) -> Array:
        """`counts` (sequence, step, n) as if every frame had the same light."""
        terms = self.terms.astype(np.float32)
        gain = terms[..., GAIN, None]
        if terms[..., GAIN_SLOPE].any():
            gain = gain + terms[..., GAIN_SLOPE] @ pixels.places
        if terms[..., BANDS].any():
            gain = gain + terms[..., BANDS] @ pixels.band_waves(self.bands)
        counts = counts * np.exp(-gain)
        return counts - terms[..., GLOW] @ pixels.glows if terms[..., GLOW].any() else counts

    @cached_property
    def sinusoid(self) -> Array:
        """(sequence, step, 3) how frames follow from a cosine part, a sine part and a mean."""
        contrast = np.exp(self.terms[..., CONTRAST])
        return np.stack([contrast * np.cos(self.angles), -contrast * np.sin(self.angles), np.ones_like(contrast)], -1)

    @cached_property
    def to_sinusoid(self) -> Array:
        """(sequence, 3, step) its least-squares inverse."""
        return np.linalg.pinv(self.sinusoid, rcond=1e-4).astype(np.float32)

    def phase_of(self, sequence: int, cos: Array, sin: Array) -> Array:
        """The phase that gives a plain sinusoid these parts. The overtones would ripple it."""
        phase, table = np.arctan2(sin, cos), self._ripple_tables[sequence]
        if np.abs(table).max() > 1e-4:
            nodes = phase * np.float32(_TABLE_NODES / (2 * np.pi)) + np.float32((_TABLE_NODES + 1) / 2)
            phase += table.take(nodes.astype(np.intp), mode="clip")
        return phase

    @cached_property
    def _ripple_tables(self) -> list[Array]:
        true, nodes = np.linspace(-2 * np.pi, 2 * np.pi, 513), np.linspace(-np.pi, np.pi, _TABLE_NODES + 1)
        second, third = np.moveaxis(self.terms[..., OVERTONES, None], 2, 0)
        frames = np.exp(self.terms[..., CONTRAST, None]) * wave(np.cos(true + self.angles[..., None]), second, third)
        cos, sin, _ = (self.to_sinusoid @ frames).swapaxes(0, 1)
        measured = np.maximum.accumulate(true + np.angle((cos + 1j * sin) * np.exp(-1j * true)), axis=1)
        return [(np.interp(nodes, each, true) - nodes).astype(np.float32) for each in measured]


def wave(cos: Array, second: Array, third: Array) -> Array:
    """`cos θ + second · cos 2θ + third · cos 3θ`, from `cos θ`."""
    return ((4 * third * cos + 2 * second) * cos + (1 - 3 * third)) * cos - second
