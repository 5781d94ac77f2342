"""The sample of pixels to which the frames' model is fitted."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes import shake, temporal
from heliofringe.fringes.counts import Counts
from heliofringe.fringes.footage import Footage, choose_pixels
from heliofringe.fringes.model import Pixels
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.phase import decode_phase, wrap

# Evenly lit pixels times sequences; half as many again lie on edges. They fix a step to 0.002 rad.
_READINGS, _FEWEST_PROBES = 3600, 400
_STEADY_PX = 0.15  # rough shifts scatter by less on a camera that stands still


@dataclass(frozen=True, eq=False)
class Probes:
    pixels: Pixels
    even: Array  # (n,) where the light is even; the others lie on edges, and show a frame's shift
    patches: Array  # (sequence, step, row, column, n) counts above the dark level round each
    rough_shifts: Array  # (sequence, step, 2); zero if the camera stood still
    noise: float

    def read(self, shifts: Array) -> Array:
        """(sequence, step, 3, n) the counts once `shifts` are undone, and their change along x and y."""
        patches = self.patches.reshape(-1, *self.patches.shape[2:])
        counts = shake.read_between(patches, (shifts - np.rint(self.rough_shifts)).reshape(-1, 2))
        return counts.reshape(*self.patches.shape[:2], 3, -1)

    @property
    def evenly_lit(self) -> Array:
        """(sequence, step, n) counts, to the nearest pixel."""
        middle = self.patches.shape[2] // 2
        return self.patches[:, :, middle, middle][..., self.even]


def take_probes(footage: Footage, counts: Counts, region: Array, rims: float) -> Probes:
    """From the pixels of the mask `region`. `rims` is one of `shake.RIM_WEIGHTS`."""
    window, fringes = footage.window, footage.fringes
    even, edges = choose_pixels(footage.brightness, region, max(_READINGS // len(fringes.sequences), _FEWEST_PROBES))
    for sequence in fringes.sequences:
        _check_light(counts, sequence, even, footage)
    shifts = _rough_shifts(footage, counts, edges, rims)
    xy, reach = np.vstack([even, edges[::2]]), 3 if shifts.any() else 2
    patches = np.array(
        [
            [counts.light(shake.patches_round(*pair, xy, reach)) for pair in zip(counts.raw(each), own, strict=True)]
            for each, own in zip(fringes.sequences, shifts, strict=True)
        ]
    )
    coarsest = [patches[fringes.sequences.index((axis, 0)), :, reach, reach] for axis in range(2)]
    pixels = Pixels(xy.T, places_of(fringes, coarsest, xy.T, region.shape), footage.brightness[xy[:, 1], xy[:, 0]])
    return Probes(pixels, np.arange(len(xy)) < len(even), patches, shifts, window.noise)


def _rough_shifts(footage: Footage, counts: Counts, edges: Array, rims: float) -> Array:
    window, sequences, steps = footage.window, footage.fringes.sequences, footage.fringes.steps
    on_edges = np.array([counts.raw(each)[:, edges[:, 1], edges[:, 0]] for each in sequences]) - window.dark
    moved, coarse = shake.moved_sequences(on_edges, window.noise), np.array([not level for _, level in sequences])
    shifts = np.zeros((len(sequences), steps, 2))
    if (moved & coarse).any() or moved[footage.fringes.finest].any():
        frames = (frame for each in sequences for frame in counts.raw(each))
        shifts[:] = shake.rough_shifts(frames, coarse.repeat(steps), edges, window, rims).reshape(shifts.shape)
        # Sway may change a fine level's mean as much; only the coarse ones prove that the camera shook.
        shifts[~moved & (shifts[coarse].std() < _STEADY_PX)] = 0
    return shifts - shifts.mean(axis=(0, 1))


def places_of(fringes: Fringes, coarsest: list[Array], xy: Array, shape: tuple[int, ...]) -> Array:
    """(2, n) roughly where pixels look in the projected image, from each axis's `coarsest` counts (step, n).

    Where that level repeats, their place `xy` in a window of this `shape` has to stand in.
    """
    places = xy / np.array(shape[::-1])[:, None]
    for axis, periods in enumerate(fringes.periods):
        if periods[0] <= 1:
            cycles = wrap(decode_phase(coarsest[axis]).cycles - fringes.offsets[axis])
            places[axis] = temporal.coarse_fraction([cycles], periods[:1])
    return (places - 0.5).astype(np.float32)


def _check_light(counts: Counts, sequence: tuple[int, int], xy: Array, footage: Footage) -> None:
    raw = counts.raw(sequence)[:, xy[:, 1], xy[:, 0]]
    unclipped = raw[:, raw.max(axis=0) < counts.full_scale(sequence)]
    if unclipped.shape[1] < 0.3 * len(xy):
        cause = "most lit pixels are saturated: shorten the exposure, or correct [camera] bit_depth"
        raise InputError(cause, file=footage.name(*sequence))
    if np.mean(decode_phase(counts.light(unclipped)).modulation > footage.window.threshold) < 0.05:
        raise InputError(
            "no fringes show where the first sequence has them: frames are equal or out of order, "
            "the projector stopped, or these fringes are too fine for the camera",
            file=footage.name(*sequence),
        )
