"""Lay out a night for any heliostat at any range: the target, a camera that frames it, and poses that cover it."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import azimuth_elevation_deg, bisector, normals_from_slopes, shortest_rotation, unit
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import rectangle
from heliofringe.geometry.target import Target
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat, span_m
from heliofringe.simulation.night import Night, framing_camera, sample_night
from heliofringe.simulation.rig import Projector, Sensor
from heliofringe.simulation.surroundings import TWIN_PITCH, twin_centre
from heliofringe.simulation.troubles import NO_TROUBLES, Troubles

_TARGET = Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([7.9, 6.7]))
_IMAGE_CORNERS_M = corners(_TARGET.size_m) * np.array([[1.27, 1.2], [1.27, 1.2], [1.12, 1.14], [1.12, 1.14]])
_CAMERA_M = np.array([0.0, 0.5, 9.0])  # on the tower, above the target
_GROUND_M = -16.0  # the height of a heliostat's centre
_FILL = 0.82  # of the frame's height, and of its width
_CROWDED_FILL = 0.66  # of the width, where neighbours are to be seen
_LEAST_MARGIN_PX = 28  # room for perspective and shake round a small heliostat, and for a lamp
_LOOK_REACH = 0.75  # of the way to the target's edge: the mirror's middle still sees it, despite its own errors
_LOOKS_ACROSS, _POINTS_ACROSS = 7, 12  # candidates on the target, and points on a facet
_EDGE_MARGIN_M = 0.25  # a look closer to the target's edge is soon lost to blur or sway
_ENOUGH = 0.995  # of what any pose can show
_MOST_POSES = 6


def night_at(
    design: Heliostat,
    range_m: float,
    *,
    seed: int = 0,
    troubles: Troubles = NO_TROUBLES,
    bearing_deg: float = 9.0,
    facet_px: float = 75.0,
    canting_std: float = 1.5e-3,
    slope_std: float = 1e-3,
) -> Night:
    """The design with random errors, `range_m` from a target of 7.9 × 6.7 m, and `facet_px` along a facet's side.

    Change the fringes, the projector or the lens's calibration with `dataclasses.replace`.
    """
    centre = field_place(range_m, bearing_deg)
    mirror = random_heliostat(design, centre, seed, canting_std=canting_std, slope_std=slope_std)
    framed = mirror
    if troubles.twin:  # frame both, as one wide heliostat
        both = Facet(np.zeros(3), rectangle(span_m(design) * [1 + TWIN_PITCH, 1]))
        between = (centre + twin_centre(mirror, _CAMERA_M)) / 2
        framed = replace(mirror, design=Heliostat(design.id, (both,)), centre_m=between)
    fill = np.array([_CROWDED_FILL if troubles.neighbours else _FILL, _FILL])
    mirror_px = span_m(framed.design) * facet_px / design.facet_sizes_m.mean()
    width, height = np.ceil(np.maximum(mirror_px / fill, mirror_px + 2 * _LEAST_MARGIN_PX)).astype(int).tolist()
    sensor = Sensor((height, width), bit_depth=10)
    return replace(
        sample_night(),
        target=_TARGET,
        mirror=mirror,
        camera=framing_camera(_CAMERA_M, framed, sensor, fill=float(np.max(mirror_px / [width, height]))),
        sensor=sensor,
        projector=Projector(_IMAGE_CORNERS_M),
        looks_m=covering_looks(mirror, _CAMERA_M, _TARGET),
        seed=seed,
        troubles=troubles,
    )


def at_range(night: Night, range_m: float) -> Night:
    """With its heliostat moved along its bearing and canted for that range, and a lens that frames it as before."""
    mirror, camera = night.mirror, night.camera
    centre = field_place(range_m, azimuth_elevation_deg(mirror.centre_m)[0])
    design = replace(mirror.design, focal_length_m=range_m)
    normals = unit(mirror.canting_normals - mirror.design.design_normals + design.design_normals)
    moved = replace(mirror, design=design, centre_m=centre, canting_normals=normals)
    zoom = np.linalg.norm(centre - camera.position) / np.linalg.norm(mirror.centre_m - camera.position)
    lens = Lens(zoom * camera.lens.focal_px, camera.lens.principal_px)
    camera = replace(framing_camera(camera.position, moved, night.sensor), lens=lens)
    return replace(night, mirror=moved, camera=camera, looks_m=covering_looks(moved, camera.position, night.target))


def field_place(range_m: float, bearing_deg: float) -> Array:
    """A heliostat's centre on the ground, `range_m` from a target at the origin."""
    level, bearing = np.sqrt(range_m**2 - _GROUND_M**2), np.radians(bearing_deg)
    return np.array([level * np.sin(bearing), level * np.cos(bearing), _GROUND_M])


def covering_looks(mirror: VirtualHeliostat, camera_position: Array, target: Target) -> Array:
    """(pose, 2) as an operator finds them: each next pose shows the most of what the true mirror has not yet shown."""
    steps = np.linspace(-_LOOK_REACH, _LOOK_REACH, _LOOKS_ACROSS) / 2
    looks = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * target.size_m
    looks = looks[np.argsort(np.linalg.norm(looks, axis=1), kind="stable")]  # of equals, the most central wins
    points, normals = _true_surface(mirror)
    rows = []
    for normal in bisector(mirror.centre_m, camera_position, target.to_site(looks)):
        frame = mirror.design.mount.frame(normal)
        hits, facing = mirror.design.mount.origin(mirror.centre_m, normal) + points @ frame.T, normals @ frame.T
        rays = unit(hits - camera_position)
        leaving = rays - 2 * np.sum(rays * facing, axis=1, keepdims=True) * facing
        rows.append(target.margin(target.intersect(hits, leaving)) > _EDGE_MARGIN_M)
    seen = np.array(rows)
    chosen = [int(seen.sum(axis=1).argmax())]
    while (shown := seen[chosen].any(axis=0)).sum() < _ENOUGH * seen.any(axis=0).sum() and len(chosen) < _MOST_POSES:
        chosen.append(int((seen & ~shown).sum(axis=1).argmax()))
    return looks[chosen]


def _true_surface(mirror: VirtualHeliostat) -> tuple[Array, Array]:
    """Points (n, 3) all over the mirror, and their normals, in the heliostat frame."""
    points, normals = [], []
    for facet in np.flatnonzero(mirror.present):
        outline = mirror.design.outlines[facet]
        xy = outline.cell_centres(_POINTS_ACROSS)[outline.inside(_POINTS_ACROSS)]
        axes = shortest_rotation(mirror.canting_normals[facet])
        points.append(mirror.design.facet_centres_m[facet] + xy @ axes[:, :2].T)
        normals.append(normals_from_slopes(mirror.shapes[facet].heights_and_slopes(xy)[1]) @ axes.T)
    return np.concatenate(points), np.concatenate(normals)
