"""The surface on which a flux map is laid out."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import roll_rotation
from heliofringe.tracing.extents import extent
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.surfaces import Quadric

BOX_CORNERS = np.indices((2, 2, 2)).reshape(3, 8).T.astype(bool)


@dataclass(frozen=True, eq=False)
class MapFrame:
    """A plane with (u, v) along the frame's x and y; or a tube along y, with u the arc from `origin` towards x."""

    origin: Array
    frame: Array
    size_m: Array  # (2,)
    radius_m: float = 0.0  # of the tube, whose axis lies this far along the frame's z


def box_corners(boxes: Array) -> Array:
    """(..., 8, 3) from lowest and highest (..., 2, 3)."""
    return np.where(BOX_CORNERS, boxes[..., 1:, :], boxes[..., :1, :])


def map_frame(scene: Scene) -> MapFrame:
    """A lone tube is unrolled. Anything else is projected on the first receiver's plane, seen from its front."""
    receivers = scene.receivers
    if not receivers:
        raise InputError("the scene has no receiver")
    first, (box, _) = receivers[0], extent(receivers[0].surface, receivers[0].aperture)
    if len(receivers) == 1 and isinstance(first.surface, Quadric) and first.surface.closed:
        radius = 1 / first.surface.c
        return MapFrame(first.origin, first.frame, np.array([2 * np.pi * radius, box[1, 1] - box[0, 1]]), radius)
    # Of the element's own four quarter turns, the most nearly upright. A level one has north at the top.
    top = scene.up + 1e-3 * np.roll(scene.up, -1 if scene.up[2] else 1)
    frame = max(
        (first.frame @ roll_rotation(turn * np.pi / 2).round() for turn in range(4)), key=lambda axes: axes[:, 1] @ top
    )
    corners = np.concatenate(
        [each.origin + box_corners(extent(each.surface, each.aperture)[0]) @ each.frame.T for each in receivers]
    )
    local = (corners - first.origin) @ frame[:, :2]
    low, high = local.min(axis=0), local.max(axis=0)
    return MapFrame(first.origin + frame[:, :2] @ (low + high) / 2, frame, (high - low).round(12))
