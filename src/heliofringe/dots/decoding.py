"""Decode a photo of dots into what fringes give: each pixel's place in the pattern."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.dots.finding import FoundDots, find_dots
from heliofringe.dots.grid import DotGrid, KnownDot
from heliofringe.dots.numbering import number_dots
from heliofringe.dots.places import indices_at
from heliofringe.errors import InputError, blame
from heliofringe.fringes.decoding import Decoded, Level
from heliofringe.fringes.footage import Footage, OnFrames
from heliofringe.fringes.patterns import Recording
from heliofringe.fringes.phase import wrap
from heliofringe.fringes.sway import Movement
from heliofringe.fringes.unwrapping import Unwrapped
from heliofringe.listing import facet_numbers

_CENTRE_BIAS = 0.01  # pitches; uneven light and blur shift neighbouring dots' centroids alike by about 0.1 px
_MOSTLY = 0.8  # share of a facet's dots that should be numbered
_STILL = Movement(
    sway=np.zeros(2), swing=np.zeros(2), shake_px=0.0, aim_std_px=0.0, lag=np.zeros(2), lag_std=np.zeros(2)
)


@dataclass(frozen=True, eq=False, kw_only=True)
class DotFootage(Footage):
    """Its one frame shows no phase until the dots are numbered, and that needs the facets' outlines."""

    grid: DotGrid
    dots: FoundDots
    known: tuple[KnownDot, ...]


def read_dots(recording: Recording, grid: DotGrid, known: tuple[KnownDot, ...], on_frames: OnFrames) -> DotFootage:
    frames, name = recording.read(0, 0), recording.name(0, 0, 0)
    on_frames([name], frames)
    with blame(name):
        dots = find_dots(frames[0], known[0].pixel_px)
    photo = frames[:, dots.window.rows, dots.window.columns]
    return DotFootage(
        recording=recording,
        fringes=grid,
        frame_shape=frames.shape[1:],
        window=dots.window,
        coarsest=(photo, photo),
        brightness=dots.brightness,
        lit=dots.lit,
        cycles=np.zeros((0, 2)),
        grid=grid,
        dots=dots,
        known=known,
    )


def decode_dots(footage: DotFootage, facets: Array) -> tuple[Decoded, Unwrapped]:
    """`facets` (row, column) says which one each pixel lies in, or -1. A count never carries from one to the next."""
    indices, warnings = _indices(footage, facets)
    valid = np.isfinite(indices[..., 0])
    along_x, along_y = (
        Level(
            name=footage.recording.name(0, 0, 0),
            periods=periods,
            cycles=wrap(indices[..., axis]),
            resolved=valid,
            modulation=footage.window.bright,
            slip_cycles=0.0,
            bias_cycles=_CENTRE_BIAS,
        )
        for axis, (periods,) in enumerate(footage.grid.periods)
    )
    decoded = Decoded(
        origin_px=footage.origin_px,
        frame_shape=footage.frame_shape,
        brightness=footage.brightness,
        modulation=footage.dots.darkening,
        lit=footage.lit,
        saturated=np.zeros_like(valid),  # a clipped ground leaves the dots where they are
        consistent=footage.lit,
        fitted=facets >= 0,
        levels=([along_x], [along_y]),
        steps=1,
        movement=_STILL,
        gamma=1.0,
        light_change=0.0,
        warnings=(),
    )
    x, y = np.moveaxis(np.nan_to_num(footage.grid.fractions(indices)), -1, 0).astype(np.float32, order="C")
    return decoded, Unwrapped((x, y), valid, (along_x, along_y), tuple(warnings))


def _indices(footage: DotFootage, facets: Array) -> tuple[Array, list[str]]:
    """(row, column, 2), NaN where no numbered dots surround a pixel; and warnings."""
    centres, origin = footage.dots.centres_px, footage.origin_px
    owners = _facets_at(facets, centres - origin)
    homes = _facets_at(facets, np.array([dot.pixel_px for dot in footage.known]) - origin)
    if (homes < 0).any():
        raise InputError(f"{footage.known[int(homes.argmin())]} lies on no facet")
    indices, warnings = np.full((*facets.shape, 2), np.nan, np.float32), []
    for facet in np.unique(homes):
        known = [dot for dot, home in zip(footage.known, homes, strict=True) if home == facet]
        numbered = number_dots(centres[owners == facet], known, footage.dots.pitch_px)
        placed = footage.grid.places(numbered.indices)
        own = (facets == facet) & footage.lit
        indices[own] = indices_at(
            np.argwhere(own)[:, ::-1] + origin, numbered.centres_px[placed], numbered.indices[placed]
        )
        warnings += [
            f"Check {dot}: that pixel lies between two dots, and the other one would turn facet {facet + 1}."
            for dot in numbered.doubtful
        ]
        if np.count_nonzero(placed) < _MOSTLY * (count := np.count_nonzero(owners == facet)):
            warnings.append(
                f"Of the {count} dots on facet {facet + 1}, {len(placed)} could be numbered, and {placed.sum()} of "
                "those have a place on the screen. Check the known dot's indices, or give another beyond the break."
            )
    unknown = np.bincount(owners[owners >= 0], minlength=facets.max() + 1) > 0
    unknown[homes] = False
    if unknown.any():
        warnings.append(
            f"These facets show dots, but none that is known, and were left out: {facet_numbers(unknown)}. Give one "
            "for each in [[poses]] known_dots, or as --known-dot of `import sofast`."
        )
    return indices, warnings


def _facets_at(facets: Array, pixels: Array) -> Array:
    x, y = np.rint(pixels).astype(int).T
    inside = (x >= 0) & (y >= 0) & (x < facets.shape[1]) & (y < facets.shape[0])
    return np.where(inside, facets[y * inside, x * inside], -1)
