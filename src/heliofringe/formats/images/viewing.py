"""Whether corners were read off a photo as a viewer turns it, or off its stored pixels."""

from collections.abc import Sequence

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.orientation import Orientation

_SIDE_PX = 400  # of the copy that is looked at
_REACHES = (0.03, 0.008)  # of the outline's size, to either side of it: for corners picked roughly, and with care
_CLEARLY = 2.0  # times the evidence; in Jülich's frames no wrong place had even as much as the right one
_FAINTEST = 0.02  # of the picture's range; a smaller step is no edge


def fitting_view(grey: Array, corners_px: Array, views: Sequence[Orientation]) -> Orientation:
    """The view of the stored image `grey` in which `corners_px` outline something; if in doubt, the earliest.

    Edges along the outline decide. Where it has none, it must lie within the picture.
    """
    scale = min(1.0, _SIDE_PX / max(grey.shape))
    size = np.maximum(np.rint(np.multiply(grey.shape[::-1], scale)), 1).astype(int)
    small = cv2.GaussianBlur(cv2.resize(grey.astype(np.float32), size, interpolation=cv2.INTER_AREA), (0, 0), 1)
    outlines = [(view.stored_pixels(corners_px, grey.shape) + 0.5) * scale - 0.5 for view in views]
    if np.abs(outlines).max() > 3 * _SIDE_PX:  # they fit no view, and are refused where they are used
        return views[0]
    evidence = np.array([_evidence(small, outline) for outline in outlines])
    beyond = np.array([np.max(np.abs((outline + 0.5) / size - 0.5)) - 0.5 for outline in outlines]).clip(0.005)
    likely = evidence * _CLEARLY >= evidence.max()
    return views[int(np.argmin(np.where(likely, beyond, np.inf)))]


def _evidence(picture: Array, outline: Array) -> float:
    """Of edges along the sides, and of something to point at in each corner.

    These are geometric means, since a wrong place may share two sides with the right one.
    """
    floor, side = (
        _FAINTEST * float(np.ptp(picture)),
        np.linalg.norm(np.roll(outline, -1, axis=0) - outline, axis=1).mean(),
    )
    found = [_steps(picture, outline, max(1.5, reach * side)) for reach in _REACHES]
    found.append(np.array([_cornerness(picture, corner, max(4, round(_REACHES[0] * side))) for corner in outline]))
    return float(np.prod(np.add(found, floor, dtype=float) ** 0.25))


def _steps(picture: Array, outline: Array, reach: float) -> Array:
    """The typical step in brightness across each side."""
    sides = np.roll(outline, -1, axis=0) - outline
    across = reach * sides[:, ::-1] * [1, -1] / np.linalg.norm(sides, axis=1, keepdims=True).clip(1e-9)
    along = outline[:, None] + np.linspace(0.05, 0.95, 31)[:, None] * sides[:, None]
    # Beyond the picture its rim is repeated, which has no step.
    first, second = (
        cv2.remap(picture, places.astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for places in (along + across[:, None], along - across[:, None])
    )
    return np.abs(np.median(first - second, axis=1))


def _cornerness(picture: Array, corner: Array, reach: int) -> float:
    """The change in brightness near a point, along the direction in which it changes least."""
    offsets = np.stack(np.meshgrid(*[np.arange(-reach, reach + 1)] * 2), axis=-1)
    patch = cv2.remap(
        picture, (corner + offsets).astype(np.float32), None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
    )
    slopes = np.reshape(np.gradient(patch), (2, -1))
    return float(np.sqrt(max(np.linalg.eigvalsh(slopes @ slopes.T)[0], 0) * 4 / reach))
