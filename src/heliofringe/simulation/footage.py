"""Frame after frame of one sight, with what changes between them. Rendered nights and rehearsals both use it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.simulation.rig import Sensor, projector_gain
from heliofringe.simulation.sight import Sight
from heliofringe.simulation.textures import Texture, tabulated
from heliofringe.simulation.tower_face import TowerFace
from heliofringe.simulation.troubles import Troubles, stream

Shade = Callable[[Array, Array], Array]
"""The light that arrives, from fractions (n, 2) of the projected image and the gain (n,) for its full white."""

_LAMP_DUTY = 0.4  # share of the frames in which the warning lamp is on
_BAND_ROWS = (30, 300)  # a period: a colour wheel's few milliseconds, at a sensor's usual time for a row
_GROUND_LAMP_PX, _GROUND_LAMP_BRIGHTNESS = 1.5, 6.0  # a Gaussian's width and peak; its core saturates
_HOT_LEVELS = (0.2, 1.0)  # dark current, as a share of full scale
_BEAM_WIDTHS = 2.5  # targets across the table of the projector's beam, which is more than it lights
_BEAM_CELLS = 1000  # along its longer side: reading it errs by some tenths of a millimetre, at random


@dataclass(frozen=True, eq=False)
class Moment:
    """The state of the site during one frame."""

    turns: Array  # (heliostat, 2) radians about its x and y; the described ones are first
    shift_px: Array  # (2,) of the image
    band_phase: float
    lamp_on: bool


def draw_moment(troubles: Troubles, random: np.random.Generator, heliostats: int = 1) -> Moment:
    return Moment(
        turns=random.normal(0, 1e-3 * troubles.sway_mrad, (heliostats + troubles.twin + troubles.neighbours, 2)),
        shift_px=random.normal(0, troubles.shake_px, 2),
        band_phase=random.uniform(0, 2 * np.pi),
        lamp_on=random.uniform() < _LAMP_DUTY and troubles.blinking_lamp,
    )


@dataclass(frozen=True, eq=False)
class _Layer:
    samples: Array  # (n,) flat indices of sub-pixels
    fractions: Array  # (n, 2) of the projected image
    gain: Array  # (n,)


class Footage:
    def __init__(
        self, sight: Sight, face: TowerFace, fractions: Callable[[Array], Array], lamps_px: Array | None = None
    ) -> None:
        """`fractions` gives the place in the projected image that lights points (..., 2) of the target's plane."""
        self._face, self._troubles, self._fractions, self._shape = face, face.troubles, fractions, sight.gain.shape
        self._lamps_px = np.zeros((0, 2)) if lamps_px is None else lamps_px
        self._still: list[_Layer] | None = None
        if face.is_plain and not self._troubles.sway_mrad:
            lit = sight.gain > 0
            places = fractions(sight.coordinates[lit]).astype(np.float32)
            self._still = [_Layer(np.flatnonzero(lit), places, sight.gain[lit] * projector_gain(places))]
            return
        seen = sight.reflectance > 0
        self._samples, self._looks = np.flatnonzero(seen), sight.coordinates[seen].astype(np.float32)
        self._reflectance, self._footprints = sight.reflectance[seen], sight.footprint_m[seen]
        self._headings, self._heliostats = sight.heading[seen], sight.heliostat[seen]
        self._turning = np.ascontiguousarray(np.moveaxis(sight.turning[seen], 1, 0))
        if not self._troubles.sway_mrad:
            self._still = self._layers(self._looks)

    def record(
        self, shade: Shade, moment: Moment, sensor: Sensor, random: np.random.Generator, exposure: float = 1.0
    ) -> Array:
        """One frame's counts. Lamps shine for `exposure`, as a share of the nominal one; `shade` counts its own."""
        light = np.zeros(self._shape, np.float32)
        for layer in self._still or self._layers(self._looks_at(moment)):
            light.ravel()[layer.samples] += shade(layer.fractions, layer.gain)
        split = self._shape[0] // sensor.shape[0]
        if self._troubles.bands:
            light *= self._bands(moment.band_phase, split)[:, None]
        if moment.lamp_on:
            glow = self._face.lamp_glow(self._looks_at(moment))
            light.ravel()[self._samples] += exposure * self._reflectance * glow
        for place in self._lamps_px:
            _add_lamp(light, place, split, exposure)
        counts = sensor.record(light, random, shift_px=moment.shift_px)
        return self._with_hot_pixels(counts, 2**sensor.bit_depth - 1)

    def _looks_at(self, moment: Moment) -> Array:
        turns = moment.turns.astype(np.float32)
        about_x, about_y = turns[0] if len(turns) == 1 else turns.T.take(self._heliostats, axis=1)[..., None]
        return self._looks + about_x * self._turning[0] + about_y * self._turning[1]

    def _layers(self, looks: Array) -> list[_Layer]:
        layers = []
        for patch in self._face.patches(looks, self._headings, self._footprints):
            beam = self._beam.at(patch.lit_through)
            gain = self._reflectance[patch.rays] * patch.albedo * beam[:, 2]
            layers.append(_Layer(self._samples[patch.rays], beam[:, :2], gain))
        return layers

    @cached_property
    def _beam(self) -> Texture:
        """The fractions and the projector's gain, over the target's plane."""

        def beam(points: Array) -> Array:
            fractions = self._fractions(points)
            values = np.dstack([fractions, projector_gain(fractions)])
            values[[0, -1], :, 2] = values[:, [0, -1], 2] = 0  # so that all beyond the table is dark
            return values

        size = _BEAM_WIDTHS * self._face.size_m
        return tabulated(beam, size, size.max() / _BEAM_CELLS)

    def _bands(self, phase: float, split: int) -> Array:
        period = np.exp(stream(self._face.seed, "bands").uniform(*np.log(_BAND_ROWS)))
        return 1 + self._troubles.bands * np.sin(2 * np.pi * np.arange(self._shape[0]) / (split * period) + phase)

    def _with_hot_pixels(self, counts: Array, full_scale: int) -> Array:
        random, count = stream(self._face.seed, "hot pixels"), self._troubles.hot_pixels
        hot = random.integers(counts.size, size=count)
        counts.flat[hot] = np.minimum(counts.flat[hot] + full_scale * random.uniform(*_HOT_LEVELS, count), full_scale)
        return counts


def _add_lamp(light: Array, place_px: Array, split: int, exposure: float) -> None:
    reach = 5 * _GROUND_LAMP_PX
    offsets = [
        (np.arange(count) + 0.5) / split - 0.5 - at for count, at in zip(light.shape, place_px[::-1], strict=True)
    ]
    near = [np.flatnonzero(np.abs(each) < reach) for each in offsets]
    down, across = (np.exp(-0.5 * (each[at] / _GROUND_LAMP_PX) ** 2) for each, at in zip(offsets, near, strict=True))
    light[np.ix_(*near)] += exposure * _GROUND_LAMP_BRIGHTNESS * np.outer(down, across)
