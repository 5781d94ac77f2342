"""Recognise scenes of shallow mirrors and one flat receiver, and pack them for the fast kernel.

Everything about a mirror is stated in its own frame. The large offsets of a wide field are thus
subtracted here, in double precision, and the kernel can work in single.
"""

from typing import NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernels import neighbours
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import running_shares
from heliofringe.tracing.sunshape import LARGEST_GAUSSIAN
from heliofringe.tracing.tables import GAUSSIAN, GRID, QUADRIC, RECTANGLE, Tables

_SHALLOW = 0.1
_SAME_SLOPE = 2e-6  # within which a sphere may stand in for a paraboloid
MIRROR = np.dtype(
    [
        ("element", "i4"),
        ("shape", "i4"),
        ("reflectivity", "f8"),
        ("slope_error", "f4"),
        ("specularity", "f4"),
        ("sun_axes", "f4", (3, 3)),  # rows: two directions across the sunlight, and towards the sun
        ("to_receiver", "f4", (3, 4)),  # turn and shift into the map's frame
    ],
    align=True,
)


class Mirrors(NamedTuple):
    mirrors: Array
    shares: Array  # (mirror + 1,) running share of the rays
    obstructions: Array
    spans: Array  # (2 · mirror + 1,) where each one's shading, then its blocking, obstructions start
    reaches: Array  # (2 · mirror,) the distance up to which each of those lists is complete


def pack_mirrors(scene: Scene, tables: Tables, sources: Array) -> Mirrors | None:
    """None if some ray might do more than reflect once off a front face."""
    if not _is_simple(scene, tables, sources):
        return None
    elements, setting = tables.elements[sources], tables.setting[0]
    faces, shapes = tables.faces[elements["faces"][:, 0]], tables.shapes[elements["shape"]]
    mirrors = np.zeros(len(sources), MIRROR)
    mirrors["element"] = sources
    mirrors["shape"], mirrors["reflectivity"] = elements["shape"], faces["passes"]
    mirrors["slope_error"], mirrors["specularity"] = faces["slope_error"], faces["specularity"]
    frames = elements["axes"].transpose(0, 2, 1)
    mirrors["sun_axes"] = setting["sun_axes"] @ frames
    mirrors["to_receiver"][..., :3] = setting["map_axes"] @ frames
    mirrors["to_receiver"][..., 3] = (elements["origin"] - setting["map_origin"]) @ setting["map_axes"].T

    sun_radius, cosines = scene.sun.shape.largest_angle, mirrors["sun_axes"][:, 2, 2].astype(float)
    scatter = LARGEST_GAUSSIAN * (2 * faces["slope_error"] + faces["specularity"])
    spreads = sun_radius + 2 * shapes["steepness"] + scatter
    if np.any(cosines < 1.5 * spreads + shapes["steepness"]):
        return None  # light may graze a mirror, or meet it twice
    found = neighbours.find_obstructions(tables, sources, sun_radius, spreads)
    # Rays are shared out by the sunlight that each mirror catches, so that they weigh about the same.
    return None if found is None else Mirrors(mirrors, running_shares(shapes["area"] * cosines), *found)


def _is_simple(scene: Scene, tables: Tables, sources: Array) -> bool:
    if len(scene.stages) != 2 or scene.stages[0].virtual or len(scene.stages[1].elements) != 1:
        return False
    receiver, shapes = tables.elements[len(scene.stages[0].elements)], tables.shapes
    c, d, closed = shapes["terms"].T[2:]
    parabolic = (
        (d == 1)
        & (closed == 0)
        & (np.abs(c) * (shapes["high"] - shapes["low"])[:, 2] * shapes["steepness"] < _SAME_SLOPE)
    )
    centred = (shapes["aperture"] == RECTANGLE) & (shapes["low"][:, 0] == -shapes["high"][:, 0])
    shallow = ((shapes["kind"] == GRID) | (shapes["kind"] == QUADRIC) & parabolic) & (shapes["steepness"] < _SHALLOW)
    faces = tables.faces[tables.elements["faces"][sources, 0]]
    return bool(
        np.all(centred & shallow)
        and np.all((faces["rows"] == 0) & ~faces["refracts"] & (faces["distribution"] == GAUSSIAN))
        and receiver["receives"]
        and len(scene.receivers) == 1
        and shapes["steepness"][receiver["shape"]] == 0 == shapes["high"][receiver["shape"], 2]
        and (scene.stages[1].virtual or not tables.faces["passes"][receiver["faces"]].any())
    )
