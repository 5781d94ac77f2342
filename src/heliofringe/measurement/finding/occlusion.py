"""Leave out the light of a heliostat that stands in front of the described one, and shows fringes of its own.

Fringes run smoothly over one piece of glass. A piece that reaches out of the heliostat is another's, and so is a
piece beside it that lies across our gaps.
"""

from dataclasses import replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.decoding import Decoded
from heliofringe.fringes.phase import wrap
from heliofringe.measurement.locating.placement import Placement, facet_labels

_MARGIN_PX = 3  # by which the rough outlines and the blur may miss
_BREAK = 0.08  # cycles of second difference, from pixel to pixel, that no smooth glass gives
_GAP = 0.8  # of the brightness beside it
_ELSEWHERE = 0.1  # share of a piece that lies outside its facet, for it to be no part of it


def without_foreign_light(decoded: Decoded, placement: Placement, pose: int) -> Decoded:
    shape, square = decoded.lit.shape, np.ones((2 * _MARGIN_PX + 1,) * 2, np.uint8)
    around = cv2.dilate(decoded.fitted.view(np.uint8), square)
    ring = (cv2.dilate(around, square) & ~around).view(bool) & decoded.lit
    typical = np.median(decoded.brightness[::4, ::4][decoded.lit[::4, ::4]]) if ring.any() else 0.0
    if np.count_nonzero(decoded.brightness[ring] > typical / 2) < 10 * _MARGIN_PX**2:
        return decoded
    facets = facet_labels(placement.outlines(pose, _MARGIN_PX) - decoded.origin_px, shape)
    count, pieces = cv2.connectedComponents(_smooth_glass(decoded), connectivity=4)
    inner, facet_count = facets >= 0, placement.heliostat.facet_count
    pairs, areas = np.unique(pieces[inner] * facet_count + facets[inner], return_counts=True)
    inside, own = np.bincount(pairs // facet_count, areas, count), np.zeros(count)
    np.maximum.at(own, pairs // facet_count, areas)
    foreign = (np.bincount(pieces[around == 0], minlength=count) > _ELSEWHERE * inside) & (inside > 0)
    # A well-canted mirror without visible gaps is one piece too, but larger than a facet.
    across = (inside - own > _ELSEWHERE * inside) & (inside < 1.5 * np.bincount(facets[inner], minlength=1).max())
    foreign[0] = across[0] = False
    while foreign.any():
        hidden = cv2.dilate(foreign[pieces].view(np.uint8), square, iterations=2).view(bool)
        beside = across & ~foreign & (np.bincount(pieces[hidden], minlength=count) > 0)
        if not beside.any():
            hidden = cv2.dilate(foreign[pieces].view(np.uint8), square).view(bool)
            return replace(decoded, lit=decoded.lit & ~hidden)
        foreign |= beside
    return decoded


def _smooth_glass(decoded: Decoded) -> Array:
    smooth = decoded.lit & (
        decoded.brightness > _GAP * cv2.morphologyEx(decoded.brightness, cv2.MORPH_CLOSE, np.ones((5, 5)))
    )
    for levels in decoded.levels:
        cycles = levels[-1].cycles
        smooth[1:-1] &= np.abs(wrap(np.diff(cycles, 2, axis=0))) < _BREAK
        smooth[:, 1:-1] &= np.abs(wrap(np.diff(cycles, 2, axis=1))) < _BREAK
    return cv2.erode(smooth.view(np.uint8), np.ones((3, 3), np.uint8))
