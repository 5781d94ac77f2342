"""Whether corners were read off a photo as a viewer turns it, or off its stored pixels."""

from collections.abc import Sequence

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.orientation import Orientation

_SIDE_PX = 400  # of the copy that is looked at
_REACH = 0.03  # of the outline's size, to either side of it: more than corners picked by eye are off
_CLEARLY = 2.0  # times the contrast; the right place has several times that of a wrong one, and twins differ little
_FAINTEST = 0.02  # of the picture's range; a smaller step is no edge


def fitting_view(grey: Array, corners_px: Array, views: Sequence[Orientation]) -> Orientation:
    """The view of the stored image `grey` in which `corners_px` outline something; if in doubt, the earliest.

    Edges along the outline decide. Where it has none, it must lie within the picture.
    """
    scale = min(1.0, _SIDE_PX / max(grey.shape))
    size = np.maximum(np.rint(np.multiply(grey.shape[::-1], scale)), 1).astype(int)
    small = cv2.GaussianBlur(cv2.resize(grey.astype(np.float32), size, interpolation=cv2.INTER_AREA), (0, 0), 1)
    outlines = [(view.stored_pixels(corners_px, grey.shape) + 0.5) * scale - 0.5 for view in views]
    contrasts = np.array([_contrast(small, outline) for outline in outlines])
    beyond = np.array([np.max(np.abs((outline + 0.5) / size - 0.5)) - 0.5 for outline in outlines]).clip(0.005)
    likely = contrasts * _CLEARLY >= contrasts.max()
    return views[int(np.argmin(np.where(likely, beyond, np.inf)))]


def _contrast(picture: Array, outline: Array) -> float:
    """The typical step in brightness across the sides; a geometric mean, since a wrong place may share two."""
    sides = np.roll(outline, -1, axis=0) - outline
    lengths = np.linalg.norm(sides, axis=1, keepdims=True).clip(1e-9)
    across = sides[:, ::-1] * [1, -1] / lengths * max(2.0, _REACH * lengths.mean())
    along = outline[:, None] + np.linspace(0.05, 0.95, 31)[:, None] * sides[:, None]
    # Beyond the picture its rim is repeated, which has no step.
    first, second = (
        cv2.remap(picture, places.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for places in (along + across[:, None], along - across[:, None])
    )
    steps = np.abs(np.median(first - second, axis=1)) + _FAINTEST * float(np.ptp(picture))
    return float(np.prod(steps, dtype=float) ** 0.25)
