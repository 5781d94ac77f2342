"""Find the target in photos of fringes.

The light ends where the target does, or where the projected image does. The phase tells which.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.outline import SIDES, Outline, UnseenSides, find_outline
from heliofringe.calibration.screen_photos import photographed_fractions
from heliofringe.errors import InputError
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import Decoded
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.phase import wrap
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.grids import CORNER_SIGNS
from heliofringe.geometry.orientation import Orientation

_LEVELS = (0.7, 0.5, 0.3)  # of the target's contrast; the highest first, since a lit wall is dimmer than the target


def corners_by_fringes(decoded: Decoded, fringes: Fringes, lens: Lens, mean_frame: Callable[[], Array]) -> Outline:
    """By the projector's light where it reaches all four sides, else also by the night's own, in the `mean_frame`."""
    image_edge = _whole_frame(_edge_of_projected_image(decoded, fringes), decoded)
    lit, modulation = _well_lit(decoded), _whole_frame(decoded.modulation, decoded)
    smooth = cv2.medianBlur(modulation, 5)
    level = np.median(smooth[lit])
    try:
        return _first_outline(modulation, (smooth > share * level for share in _LEVELS), lit, image_edge, lens)
    except UnseenSides as unseen:
        shown = _whole_frame(decoded.lit, decoded)
        if (beyond := _grown(image_edge, _span(lit) / 100) & ~image_edge & ~shown).any():
            frame = mean_frame()
            with suppress(UnseenSides):
                regions = (region | shown | image_edge for region in _regions_like(frame, beyond))
                return _first_outline(frame, regions, lit, image_edge, lens)
        why = (
            "the projected image ends before it, or too near it. Widen the image, add an --outline-photo from dusk"
            if image_edge.any()
            else "it is outside the photo, hidden, or no brighter than its surroundings. Aim the camera at the whole "
            "target"
        )
        raise InputError(f"{_not_seen(unseen)}: {why}, or give --corners-px") from None


def corners_in_photo(photo: Array, decoded: Decoded, lens: Lens) -> Outline:
    """In a photo by other light, taken from where the fringes were."""
    photo, lit = photo.astype(np.float32), _well_lit(decoded)
    try:
        return _first_outline(photo, _regions_like(photo, lit), lit, np.zeros_like(lit), lens)
    except UnseenSides as unseen:
        raise InputError(f"{_not_seen(unseen)}: it must stand out against its surroundings in this photo") from None


def in_target_order(outline: Outline, orientation: Orientation) -> Outline:
    """From the target's top left, for a camera that was turned or mirrored."""
    signs = CORNER_SIGNS * [1, -1]
    order = np.argmax(signs @ orientation.vectors(signs).T, axis=1)
    return replace(outline, corners_px=outline.corners_px[order])


def _not_seen(unseen: UnseenSides) -> str:
    *others, last = unseen.names
    sides = f"{', '.join(others)} and {last} sides" if others else f"{last} side"
    return f"the target's {'outline' if len(unseen.names) == len(SIDES) else sides} cannot be seen"


def _first_outline(image: Array, regions: Iterator[Array], lit: Array, foreign: Array, lens: Lens) -> Outline:
    nearest = UnseenSides([0, 1, 2, 3])
    seams = np.ones((3 + 2 * round(_span(lit) / 200),) * 2, np.uint8)
    for region in regions:
        labels = cv2.connectedComponents(cv2.morphologyEx(region.view(np.uint8), cv2.MORPH_CLOSE, seams))[1]
        shares = np.bincount(labels[lit], minlength=2)[1:]
        if not shares.any():
            continue
        try:
            return find_outline(image, (labels == 1 + shares.argmax()).view(np.uint8), foreign, lens)
        except UnseenSides as unseen:
            nearest = min(nearest, unseen, key=lambda each: len(each.names))
    raise nearest


def _regions_like(image: Array, sample: Array) -> Iterator[Array]:
    """The pixels about as bright as those of the `sample`, by ever looser standards."""
    smooth = cv2.medianBlur(image, 5)
    level = np.percentile(smooth[sample], 60)
    contrast = level - np.percentile(smooth[::4, ::4], 1)
    return (np.abs(smooth - level) < (1 - share) * contrast for share in _LEVELS)


def _edge_of_projected_image(decoded: Decoded, fringes: Fringes) -> Array:
    """The pixels near it, on either side."""
    unwrapped = photographed_fractions(decoded, decoded.usable)
    maps, valid = unwrapped.fractions, unwrapped.valid
    span_px, near = _span(valid), np.zeros_like(valid)
    for fraction, periods in zip(maps, fringes.periods, strict=True):
        margin = 0.004 + 3 * np.ptp(np.percentile(fraction[valid], [1, 99])) / span_px
        for border in (0, 1):
            beyond = fraction - border
            near |= np.abs(beyond if temporal.is_absolute(periods) else wrap(beyond * periods[0]) / periods[0]) < margin
    near = cv2.morphologyEx((near & valid).view(np.uint8), cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    return _grown(near, 2 + span_px / 200)


def _well_lit(decoded: Decoded) -> Array:
    return _whole_frame(
        decoded.lit & (decoded.modulation >= np.percentile(decoded.modulation[decoded.lit], 60)), decoded
    )


def _whole_frame(window: Array, decoded: Decoded) -> Array:
    (left, top), (height, width) = decoded.origin_px.astype(int), window.shape
    frame = np.zeros(decoded.frame_shape, window.dtype)
    frame[top : top + height, left : left + width] = window
    return frame


def _grown(mask: Array, reach_px: float) -> Array:
    return cv2.dilate(mask.view(np.uint8), np.ones((1 + 2 * int(np.ceil(reach_px)),) * 2, np.uint8)).view(bool)


def _span(mask: Array) -> float:
    return float(np.sqrt(np.count_nonzero(mask)))
