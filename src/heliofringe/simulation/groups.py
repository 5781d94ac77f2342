"""Lay out a night in which several heliostats share the frames."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import bisector, unit, upright_frame
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import rectangle
from heliofringe.simulation.layout import covering_looks, night_at
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat, span_m
from heliofringe.simulation.night import Member, Night
from heliofringe.simulation.troubles import NO_TROUBLES, Troubles

FACE_UP = np.array([0.0, 0.0, 1.0])
_PITCH = 1.3  # mirror widths from one centre to the next, which leaves each room to turn
_UNEVEN_M = np.array([0.3, 0.8, 0.15])  # the most by which one stands out of line
_MARGIN_PX = 36  # room for shake, and for a lamp
_ROLL = 0.015  # no camera is quite level


def group_at(
    designs: Sequence[Heliostat],
    range_m: float,
    *,
    seed: int = 0,
    troubles: Troubles = NO_TROUBLES,
    bearing_deg: float = 9.0,
    facet_px: float = 75.0,
    offsets_m: Array | None = None,
    stowed: Collection[int] = (),
    stuck: Collection[int] = (),
    hidden: Collection[int] = (),
) -> Night:
    """As `night_at` for the first design, with the others in a row beside it, or at `offsets_m` (other, 3) from it.

    Each has errors, poses and sway of its own. Of the others, counted from 1, those `stowed` lie face up, those
    `stuck` stay in their first pose, and those `hidden` stand behind something dark. A repeated id gets a number.
    """
    night = night_at(designs[0], range_m, seed=seed, troubles=troubles, bearing_deg=bearing_deg, facet_px=facet_px)
    position, target, ids = night.camera.position, night.target, [design.id for design in designs]
    offsets = _in_a_row(designs, night.mirror.centre_m - position, seed) if offsets_m is None else offsets_m
    mirrors = [night.mirror]
    for index, (design, offset) in enumerate(zip(designs[1:], offsets, strict=True), start=1):
        named = replace(design, id=f"{design.id}-{index + 1}") if design.id in ids[:index] else design
        mirrors.append(random_heliostat(named, night.mirror.centre_m + offset, 1000 * index + seed, canting_std=1.5e-3))
    looks = [covering_looks(mirror, position, target) for mirror in mirrors]
    poses = np.arange(max(map(len, looks)))
    others = []
    for index, mirror in enumerate(mirrors[1:], start=1):
        own = looks[index][poses % (1 if index in stuck else len(looks[index]))]
        normals = bisector(mirror.centre_m, position, target.to_site(own))
        others.append(Member(mirror, np.broadcast_to(FACE_UP, normals.shape) if index in stowed else normals))
    others += [_blind(mirrors[index], position, len(poses)) for index in hidden]
    camera, shape = _framing(mirrors, position, night.camera.lens.focal_px)
    return replace(
        night,
        camera=camera,
        sensor=replace(night.sensor, shape=shape),
        looks_m=looks[0][poses % len(looks[0])],
        others=tuple(others),
    )


def _in_a_row(designs: Sequence[Heliostat], line_of_sight: Array, seed: int) -> Array:
    """(other, 3) to the right and the left in turn."""
    right, pitch = upright_frame(-line_of_sight)[:, 0], _PITCH * max(span_m(design)[0] for design in designs)
    steps = np.array([(index + 1) // 2 * (-1) ** (index + 1) for index in range(1, len(designs))])
    return pitch * steps[:, None] * right + np.random.default_rng(seed).uniform(-1, 1, (len(steps), 3)) * _UNEVEN_M


def _blind(mirror: VirtualHeliostat, position: Array, poses: int) -> Member:
    """A plain sheet with its back to the camera, a little before the mirror."""
    size, away = span_m(mirror.design), unit(mirror.centre_m - position)
    sheet = Heliostat("blind", (Facet(np.zeros(3), rectangle(1.05 * size)),))
    standing = random_heliostat(sheet, mirror.centre_m - size.max() * away, seed=0)
    return Member(standing, np.tile(away, (poses, 1)), described=False)


def _framing(mirrors: list[VirtualHeliostat], position: Array, focal_px: Array) -> tuple[Camera, tuple[int, int]]:
    """A camera, and the rows and columns of a frame that holds them all."""
    points = np.concatenate(
        [
            mirror.centre_m + corners(span_m(mirror.design)) @ upright_frame(position - mirror.centre_m)[:, :2].T
            for mirror in mirrors
        ]
    )
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    frame = upright_camera_frame(position, middle) @ Rotation.from_rotvec([0, 0, _ROLL]).as_matrix()
    reach_px = np.abs(Camera(position, frame, Lens(focal_px, np.zeros(2))).project(points)).max(axis=0)
    width, height = (2 * np.ceil(reach_px + _MARGIN_PX)).astype(int).tolist()
    return Camera(position, frame, Lens(focal_px, np.array([width - 1, height - 1]) / 2)), (height, width)
