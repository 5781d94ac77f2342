"""Recognise scenes in which light reflects once on its way to one receiver, and pack them for the fast kernel.

Everything about a mirror is stated in its own frame. The large offsets of a wide field are thus
subtracted here, in double precision, and the kernel can work in single.
"""

from typing import NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.apertures import Sector
from heliofringe.tracing.kernels import neighbours
from heliofringe.tracing.kernels.vectors import FAR
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import running_shares
from heliofringe.tracing.sunshape import LARGEST_GAUSSIAN
from heliofringe.tracing.surfaces import FLAT, Quadric
from heliofringe.tracing.tables import GAUSSIAN, GRID, QUADRIC, RECTANGLE, SECTOR, Tables

_SHALLOW_GRID = 0.1
_STEEPEST = 2.0  # beyond it, rays spread evenly over the aperture would thin out on the surface
MIRROR = np.dtype(
    [
        ("element", "i4"),
        ("shape", "i4"),
        ("deep", "?"),  # its rays must be checked for meeting it again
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
    receiver_size: Array  # (2,) along the map's axes
    round_receiver: bool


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
    steepness, sines = shapes["steepness"], np.sqrt(np.maximum(1 - cosines**2, 0))
    if np.any((cosines - steepness * sines) / np.hypot(1, steepness) < 1.5 * (sun_radius + scatter)):
        return None  # light may graze a mirror
    spreads = sun_radius + 2 * steepness + scatter
    deep = cosines < 1.5 * spreads + steepness
    # A deep mirror's light goes everywhere, so it must be the only one.
    others = len(scene.stages[0].elements) - len(scene.stages[0].receivers) - 1
    if deep.any() and (others or shapes["kind"][0] == GRID):
        return None
    mirrors["deep"] = deep & scene.stages[0].multi_hit
    found = neighbours.find_obstructions(tables, sources, sun_radius, np.where(deep, 0.0, spreads))
    if found is None:
        return None
    obstructions, spans, reaches = found
    if len(scene.stages) == 1:
        # The receiver shares the mirrors' stage, so a blocker counts only if it surely comes first.
        clearance = np.linalg.norm(elements["origin"] - setting["map_origin"], axis=1) - np.linalg.norm(
            setting["map_size"]
        )
        farthest = np.column_stack([np.full(len(sources), FAR), clearance / 2]).ravel()
        if np.any(obstructions["distance"] > np.repeat(farthest, np.diff(spans))) or reaches[1::2].min() < FAR:
            return None
    # Rays are shared out by the sunlight that each mirror catches, so that they weigh about the same.
    shares = running_shares(shapes["area"] * cosines)
    return Mirrors(
        mirrors,
        shares,
        obstructions,
        spans,
        reaches,
        map_frame(scene).size_m,
        isinstance(scene.receivers[0].aperture, Sector),
    )


def _is_simple(scene: Scene, tables: Tables, sources: Array) -> bool:
    first, *later = scene.stages
    if len(scene.receivers) != 1 or len(later) > 1 or first.virtual:
        return False
    (receiver,) = scene.receivers
    if not (
        len(later[0].elements) == len(later[0].receivers) == 1 if later else first.multi_hit and not receiver.sunlit
    ):
        return False
    optics, surface, shapes = receiver.optics, receiver.surface, tables.shapes
    absorbs = scene.stages[-1].virtual or optics.passes(optics.front) == optics.passes(optics.back) == 0
    # Only whole discs and centred rectangles have boxes that are centred and filled so simply.
    disc = (shapes["aperture"] == SECTOR) & (shapes["outline"][:, 0] == 0) & (shapes["outline"][:, 2] < -1)
    plain = disc | (shapes["aperture"] == RECTANGLE) & (shapes["low"][:, 0] == -shapes["high"][:, 0])
    known = (shapes["kind"] == QUADRIC) | (shapes["kind"] == GRID) & (shapes["steepness"] < _SHALLOW_GRID)
    own, faces = shapes[tables.elements["shape"][sources]], tables.faces[tables.elements["faces"][sources, 0]]
    return bool(
        absorbs
        and (surface == FLAT or (isinstance(surface, Quadric) and surface.closed))
        and np.all(plain & known)
        and np.all(own["steepness"] <= _STEEPEST)
        and np.all((faces["rows"] == 0) & ~faces["refracts"] & (faces["distribution"] == GAUSSIAN))
    )
