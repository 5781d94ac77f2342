"""Render fringe recordings and spot photos by following each pixel's ray."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target
from heliofringe.simulation.mirror import VirtualHeliostat
from heliofringe.simulation.rig import Projector, Sensor

_SPLIT = 2  # samples across a pixel


@dataclass(frozen=True, eq=False)
class Sight:
    """What each sub-pixel sees."""

    coordinates: Array  # (rows, columns, 2) on the target
    gain: Array  # (rows, columns) the share of the target's brightness that arrives


def sight_in_mirror(
    mirror: VirtualHeliostat, normal: Array, camera: Camera, sensor: Sensor, target: Target, *, split: int = _SPLIT
) -> Sight:
    pixels = sensor.subpixels(split)
    coordinates, gain = np.zeros_like(pixels), np.zeros(pixels.shape[:2])
    mount, size = mirror.design.mount, mirror.design.facet_size_m
    frame = mount.frame(normal)
    for facet in np.flatnonzero(mirror.present):
        origin = mount.origin(mirror.centre_m, normal) + frame @ mirror.design.facet_centres_m[facet]
        axes = frame @ shortest_rotation(mirror.canting_normals[facet])
        outline = (camera.project(origin + corners(size) @ axes[:, :2].T) + 0.5) * split
        (left, top), (right, bottom) = (
            (outline.min(axis=0) - 8).astype(int).clip(0),
            (outline.max(axis=0) + 8).astype(int).clip(0),
        )
        box = np.s_[top:bottom, left:right]
        if min(gain[box].shape) < 2:
            continue
        start, rays = (camera.position - origin) @ axes, camera.rays(pixels[box]) @ axes
        heights = np.zeros(rays.shape[:2])
        for _ in range(2):
            points = start + rays * ((heights - start[2]) / rays[..., 2])[..., None]
            heights, slopes = mirror.shapes[facet].heights_and_slopes(points[..., :2])
        normals = normals_from_slopes(slopes)
        leaving = rays - 2 * np.sum(rays * normals, axis=-1, keepdims=True) * normals
        seen = np.nan_to_num(target.intersect(origin + points @ axes.T, leaving @ axes.T), nan=1e3)
        # Edges get their exact share of a sample, so that gaps thinner than one still show.
        share = _soft_inside(points[..., :2], size)
        coordinates[box] = np.where((share > gain[box])[..., None], seen, coordinates[box])
        gain[box] += share * _soft_inside(seen, target.size_m) * (0.88 + 0.08 * np.cos(facet * 2.4))
    return Sight(coordinates, gain)


def sight_of_target(corners_px: Array, sensor: Sensor, target: Target) -> Sight:
    coordinates = apply_homography(fit_homography(corners_px, corners(target.size_m)), sensor.subpixels(_SPLIT))
    return Sight(coordinates, _soft_inside(coordinates, target.size_m))


def render_fringes(
    sight: Sight, fringes: Fringes, projector: Projector, sensor: Sensor, random: np.random.Generator
) -> dict[tuple[int, int, int], Array]:
    """Frames by (axis, level, step)."""
    lit = sight.gain > 0
    fractions = projector.fractions(sight.coordinates[lit]).astype(np.float32)
    gain = sight.gain[lit] * projector_gain(fractions)
    light, frames = np.zeros(lit.shape, np.float32), {}
    for axis, level in fringes.sequences:
        for step in range(fringes.steps):
            lamp = random.normal(1, projector.flicker)
            light[lit] = lamp * gain * projector.light(fringes.brightness(axis, level, step, fractions[:, axis]))
            frames[axis, level, step] = sensor.record(light, random)
    return frames


def projector_gain(fractions: Array) -> Array:
    """The light falls off towards the image's corners, and ends at its edges."""
    falloff = 1 - 0.5 * np.sum((fractions - 0.5) ** 2, axis=-1)
    return falloff * np.all((fractions >= 0) & (fractions <= 1), axis=-1)


def render_spot(sight: Sight, flux: Array, target: Target, sensor: Sensor, random: np.random.Generator) -> Array:
    """A daytime photo. `flux` covers the target, with 1 for the brightest spot that it should take."""
    cells = (sight.coordinates * [1, -1] / target.size_m + 0.5) * flux.shape[::-1] - 0.5
    spot = cv2.remap(flux.astype(np.float32), cells.astype(np.float32), None, cv2.INTER_CUBIC)
    daylight = 0.15 + 0.02 * sight.coordinates[..., 1] / target.size_m[1]
    return sensor.record(sight.gain * (daylight + 0.85 * spot), random)


def _soft_inside(xy: Array, size: Array) -> Array:
    """The share of each sample of a map (rows, columns, 2) that lies in a centred rectangle."""
    step = np.maximum(np.hypot(*np.gradient(xy, axis=(0, 1))), 1e-9)
    return np.prod((0.5 + (size / 2 - np.abs(xy)) / step).clip(0, 1), axis=-1)
