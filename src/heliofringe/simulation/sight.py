"""Follow each sub-pixel's ray over a mirror to the target's plane."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation
from heliofringe.geometry.outline import Outline
from heliofringe.geometry.target import Target
from heliofringe.simulation.mirror import VirtualHeliostat
from heliofringe.simulation.rig import Sensor

SPLIT = 2  # samples across a pixel
_FAR_AWAY_M = 1e3  # the look of a ray that never reaches the target's plane
_TRIAL_TURN = 1e-5  # small enough to be linear, and far above rounding


@dataclass(frozen=True, eq=False)
class Sight:
    """What each sub-pixel sees. Every array starts with (rows, columns)."""

    coordinates: Array  # (2,) the look: where its ray meets the target's plane
    gain: Array  # the share of the target's brightness that arrives, while nothing moves
    reflectance: Array  # the share that arrives of whatever the ray meets, on the target or beside it
    footprint_m: Array  # (2,) how far the look moves from one sub-pixel to the next
    heading: Array  # (2,) the ray's change of (u, v) for each metre out of the target's plane
    turning: Array  # (2, 2) metres of look for a radian about the heliostat's x, and about its y
    heliostat: Array  # whose mirror it sees; 0 is the first described one

    @staticmethod
    def dark(shape: tuple[int, ...]) -> "Sight":
        return Sight(
            coordinates=np.zeros((*shape, 2)),
            gain=np.zeros(shape),
            reflectance=np.zeros(shape, np.float32),
            footprint_m=np.zeros((*shape, 2), np.float32),
            heading=np.zeros((*shape, 2), np.float32),
            turning=np.zeros((*shape, 2, 2), np.float32),
            heliostat=np.zeros(shape, np.uint16),
        )


def sight_in_mirror(
    mirror: VirtualHeliostat,
    normal: Array,
    camera: Camera,
    sensor: Sensor,
    target: Target,
    *,
    split: int = SPLIT,
    offsets_m: Array | None = None,
    clearness: Callable[[int, Array], Array] | None = None,
    swaying: bool = False,
    behind: Sight | None = None,
    number: int = 0,
) -> Sight:
    """`offsets_m` (facet, 3) put the facets out of place, and `clearness(facet, xy)` dims points of them.

    `turning` is traced only for a mirror that is `swaying`. With `behind`, the mirror is added to that sight as
    heliostat `number`, wherever it has no other.
    """
    sight = behind or Sight.dark((sensor.shape[0] * split, sensor.shape[1] * split))
    design, covered = mirror.design, np.zeros(sight.gain.shape, np.float32)
    frame = design.mount.frame(normal)
    centres = design.facet_centres_m + (0.0 if offsets_m is None else offsets_m)
    foremost_first = np.argsort(-design.facet_centres_m[:, 2], kind="stable")
    for facet in foremost_first[mirror.present[foremost_first]].tolist():
        origin, outline = design.mount.origin(mirror.centre_m, normal) + frame @ centres[facet], design.outlines[facet]
        axes = frame @ shortest_rotation(mirror.canting_normals[facet])
        if (origin - camera.position) @ camera.frame[:, 2] <= np.abs(outline.corners_m).sum(axis=1).max():
            continue
        box = _box(camera.project(origin + outline.corners_m @ axes[:, :2].T), split)
        if min(covered[box].shape) < 2:
            continue
        rays, start = camera.rays(sensor.subpixels(split, box)) @ axes, (camera.position - origin) @ axes
        points, normals = _strike(mirror, facet, start, rays)
        hits, leaving = origin + points @ axes.T, _reflected(rays, normals) @ axes.T
        seen = np.nan_to_num(target.intersect(hits, leaving), nan=_FAR_AWAY_M)
        if start[2] < 0:  # its back hides what is behind, and shows nothing
            seen[:] = _FAR_AWAY_M
        # Edges get their exact share of a sample, so that gaps thinner than one still show.
        share = _share_of_glass(points[..., :2], outline)
        share *= (sight.heliostat[box] == number) | (sight.reflectance[box] == 0)
        if np.ptp(centres[:, 2]) > 0:  # facets out of the plane may hide each other
            share = np.minimum(share, 1 - covered[box])
            covered[box] += share
        looks = {"coordinates": seen, "footprint_m": footprint(seen), "heading": _heading(leaving, target)}
        if swaying:
            looks["turning"] = _turning(hits, rays @ axes.T, normals @ axes.T, mirror.centre_m, frame, target, seen)
        _write(sight, box, share > sight.gain[box], looks)
        sight.heliostat[box][share > 0] = number
        reflectivity = (0.88 + 0.08 * np.cos(facet * 2.4)) * (clearness(facet, points[..., :2]) if clearness else 1.0)
        sight.gain[box] += share * share_inside(seen, target.size_m, looks["footprint_m"]) * reflectivity
        sight.reflectance[box] += share * reflectivity
    return sight


def footprint(xy: Array) -> Array:
    """How far each coordinate of a map (rows, columns, 2) changes across a sample."""
    return np.maximum(np.hypot(*np.gradient(xy, axis=(0, 1))), 1e-9)


def share_inside(xy: Array, size: Array, footprints: Array) -> Array:
    """The share of each sample (..., 2) that lies in a centred rectangle."""
    x, y = ((0.5 + (float(size[k]) / 2 - np.abs(xy[..., k])) / footprints[..., k]).clip(0, 1) for k in range(2))
    return x * y


def _share_of_glass(xy: Array, outline: Outline) -> Array:
    """The share of each sample of a map (rows, columns, 2) that lies within the outline."""
    footprints = footprint(xy)
    if outline.fills_box:
        return share_inside(xy - outline.middle_m, outline.size_m, footprints)
    depth = outline.depth_m(xy)
    across_edge = np.maximum(np.hypot(*np.gradient(depth)), footprints.min(axis=-1) / 2)
    return (0.5 + depth / across_edge).clip(0, 1)


def _box(outline_px: Array, split: int) -> tuple[slice, slice]:
    outline = (outline_px + 0.5) * split
    left, top = (outline.min(axis=0) - 8).astype(int).clip(0)
    right, bottom = (outline.max(axis=0) + 8).astype(int).clip(0)
    return np.s_[top:bottom, left:right]


def _write(sight: Sight, box: tuple[slice, slice], where: Array, values: dict[str, Array]) -> None:
    for name, new in values.items():
        np.copyto(getattr(sight, name)[box], new, where=np.expand_dims(where, tuple(range(2, new.ndim))))


def _strike(mirror: VirtualHeliostat, facet: int, start: Array, rays: Array) -> tuple[Array, Array]:
    """Points and normals where rays meet a facet, all in its frame."""
    heights = np.zeros(rays.shape[:2])
    for _ in range(2):
        points = start + rays * ((heights - start[2]) / rays[..., 2])[..., None]
        heights, slopes = mirror.shapes[facet].heights_and_slopes(points[..., :2])
    return points, normals_from_slopes(slopes)


def _reflected(rays: Array, normals: Array) -> Array:
    return rays - 2 * np.sum(rays * normals, axis=-1, keepdims=True) * normals


def _heading(directions: Array, target: Target) -> Array:
    local = directions @ target.frame
    return local[..., :2] / np.minimum(local[..., 2:], -1e-3)  # a ray that leads away sees nothing anyhow


def _turning(
    hits: Array, rays: Array, normals: Array, pivot: Array, frame: Array, target: Target, seen: Array
) -> Array:
    """Each ray is reflected again from its piece of the mirror, turned a little about the pivot."""
    changes = []
    for axis in frame.T[:2]:
        turn = _TRIAL_TURN * np.cross(axis, np.eye(3))  # row vectors times this give their change
        along = np.einsum("...i,...i", (hits - pivot) @ turn, normals) / np.einsum("...i,...i", rays, normals)
        moved = target.intersect(hits + along[..., None] * rays, _reflected(rays, normals + normals @ turn))
        changes.append(np.nan_to_num(moved - seen) / _TRIAL_TURN)
    return np.stack(changes, axis=-2)
