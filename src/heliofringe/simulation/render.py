"""Render fringe recordings and spot photos from what each pixel sees."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target
from heliofringe.simulation.footage import Footage, Moment, draw_moment
from heliofringe.simulation.rig import Projector, Sensor
from heliofringe.simulation.sight import SPLIT, Sight, footprint, share_inside
from heliofringe.simulation.tower_face import TowerFace
from heliofringe.simulation.troubles import NO_TROUBLES, Troubles

Frame = tuple[int, int, int]  # axis, level, step
SCREEN_CAMERA_M = np.array([-4.0, -14.0, 26.0])  # (u, v, w): on the ground, some metres from the projector


def sight_of_target(corners_px: Array, sensor: Sensor, target: Target) -> Sight:
    coordinates = apply_homography(fit_homography(corners_px, corners(target.size_m)), sensor.subpixels(SPLIT))
    return replace(
        Sight.dark(coordinates.shape[:2]),
        coordinates=coordinates,
        gain=_soft_inside(coordinates, target.size_m),
        reflectance=np.ones(coordinates.shape[:2], np.float32),
        footprint_m=footprint(coordinates),
        heading=(SCREEN_CAMERA_M[:2] - coordinates) / SCREEN_CAMERA_M[2],
    )


def draw_moments(
    fringes: Fringes, troubles: Troubles, random: np.random.Generator, heliostats: int = 1
) -> dict[Frame, Moment]:
    """One for each frame, in the order in which they are shown."""
    frames = [(axis, level, step) for axis, level in fringes.sequences for step in range(fringes.steps)]
    return {frame: draw_moment(troubles, random, heliostats) for frame in frames}


def render_footage(
    footage: Footage,
    moments: Mapping[Frame, Moment],
    fringes: Fringes,
    projector: Projector,
    sensor: Sensor,
    random: np.random.Generator,
) -> dict[Frame, Array]:
    def shade(frame: Frame, lamp: float, fractions: Array, gain: Array) -> Array:
        return lamp * gain * projector.light(fringes.brightness(*frame, fractions[:, frame[0]]))

    return {
        frame: footage.record(partial(shade, frame, random.normal(1, projector.flicker)), moment, sensor, random)
        for frame, moment in moments.items()
    }


def render_fringes(
    sight: Sight, fringes: Fringes, projector: Projector, sensor: Sensor, random: np.random.Generator
) -> dict[Frame, Array]:
    """The frames of a site without troubles, where the sight's gain already holds the target's edge."""
    footage = Footage(sight, TowerFace(np.full(2, np.inf), NO_TROUBLES, seed=0), projector.fractions)
    moments = draw_moments(fringes, NO_TROUBLES, np.random.default_rng(0))
    return render_footage(footage, moments, fringes, projector, sensor, random)


def render_spot(sight: Sight, flux: Array, target: Target, sensor: Sensor, random: np.random.Generator) -> Array:
    """A daytime photo. `flux` covers the target, with 1 for the brightest spot that it should take."""
    cells = (sight.coordinates * [1, -1] / target.size_m + 0.5) * flux.shape[::-1] - 0.5
    spot = cv2.remap(flux.astype(np.float32), cells.astype(np.float32), None, cv2.INTER_CUBIC)
    daylight = 0.15 + 0.02 * sight.coordinates[..., 1] / target.size_m[1]
    return sensor.record(sight.gain * (daylight + 0.85 * spot), random)


def _soft_inside(xy: Array, size: Array) -> Array:
    """The share of each sample of a map (rows, columns, 2) that lies in a centred rectangle."""
    return share_inside(xy, size, footprint(xy))
