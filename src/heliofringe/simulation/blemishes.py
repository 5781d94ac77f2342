"""What is wrong with a mirror beyond its canting and shape: facets out of place, dew and clamps."""

from collections.abc import Callable

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline
from heliofringe.simulation.mirror import span_m
from heliofringe.simulation.sight import footprint, share_inside
from heliofringe.simulation.textures import smooth_noise
from heliofringe.simulation.troubles import Troubles, stream

_DEW_GRAIN_M = 0.2  # gives patches about half a metre across
_DEW_SOFTNESS = 0.25  # of the noise's RMS: a patch fades over about a tenth of a metre
_DEW_LOSS = 0.85  # droplets scatter most of the light
_CLAMP_M = np.array([0.06, 0.09])  # it straddles the edge, so half of its height lies on the glass
_CLAMP_PLACES = np.array([0.3, 0.5])  # of the facet's sides: two on the top edge, and two on the bottom
_CLAMP_LOSS = 0.98  # dull metal gives next to no image


def facet_offsets(design: Heliostat, troubles: Troubles, seed: int) -> Array | None:
    """(facet, 3) from the described centres to the true ones; None if they are the same."""
    offsets = stream(seed, "facet offsets").normal(0, troubles.facet_offset_m, (design.facet_count, 3))
    if troubles.dished and design.focal_length_m is not None:
        radius = 2 * design.focal_length_m
        offsets[:, 2] += radius - np.sqrt(radius**2 - np.sum(design.facet_centres_m[:, :2] ** 2, axis=1))
    return offsets if offsets.any() else None


def clearness(design: Heliostat, troubles: Troubles, seed: int) -> Callable[[int, Array], Array] | None:
    """A function of a facet and a map (rows, columns, 2) of its points: the share of the light that is left."""
    if not (troubles.dew or troubles.clamps):
        return None
    damp = smooth_noise(span_m(design), _DEW_GRAIN_M, stream(seed, "dew"))
    dew_point = np.quantile(damp.values, 1 - troubles.dew)

    def left(facet: int, xy: Array) -> Array:
        share = np.ones(xy.shape[:2])
        if troubles.dew:
            excess = damp.at(xy + design.facet_centres_m[facet, :2]) - dew_point
            share *= 1 - _DEW_LOSS * (0.5 + 0.5 * np.tanh(excess / _DEW_SOFTNESS))
        if troubles.clamps:
            from_clamp = _from_nearest_clamp(xy, design.outlines[facet])
            share *= 1 - _CLAMP_LOSS * share_inside(from_clamp, _CLAMP_M, footprint(xy))
        return share

    return left


def _from_nearest_clamp(xy: Array, outline: Outline) -> Array:
    """A rectangle has them on its top and bottom edges; any other outline has four, evenly round its edge."""
    if outline.fills_box:
        return np.abs(xy - outline.middle_m) - _CLAMP_PLACES * outline.size_m
    edge = outline.shape.exterior
    clamps = np.array([edge.interpolate((index + 0.5) / 4, normalized=True).coords[0] for index in range(4)])
    return xy - clamps[np.linalg.norm(xy[..., None, :] - clamps, axis=-1).argmin(axis=-1)]
