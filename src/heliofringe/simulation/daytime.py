"""Spot photos of a virtual heliostat."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.maps import trace_flux
from heliofringe.simulation.night import Night
from heliofringe.simulation.render import render_spot, sight_of_target
from heliofringe.simulation.rig import Sensor
from heliofringe.tracing.heliostats import facet_elements, tracking
from heliofringe.tracing.optics import Face, Optics
from heliofringe.tracing.scene import Scene, Stage, Sun, target_stage
from heliofringe.tracing.surfaces import GridSurface

SPOT_SENSOR = Sensor((360, 420), bit_depth=8, exposure=0.9, noise=0.006)
SPOT_CORNERS_PX = np.array([[44.2, 27.5], [371.6, 22.8], [396.3, 331.9], [21.4, 337.1]])


def spot_photos(night: Night, sun_directions: list[Array], aims_m: Array) -> tuple[Array, list[Array]]:
    """The background, and a photo for each sun with the heliostat aimed at its (u, v) of `aims_m`."""
    mirror, target = night.mirror, night.target
    design, surfaces = mirror.design, map(GridSurface, *mirror.cell_means(96))
    facets = facet_elements(
        design.outlines, design.facet_centres_m, mirror.canting_normals, surfaces, Optics(Face(1.0))
    )
    maps = []
    for sun, aim in zip(sun_directions, aims_m, strict=True):
        stages = Stage(tracking(facets, mirror.centre_m, sun, target.to_site(aim))), target_stage(target)
        maps.append(trace_flux(Scene(Sun(sun), stages), 0.025, 20_000_000, night.seed + 1).flux_w_m2)
    random, sight = np.random.default_rng(night.seed), sight_of_target(SPOT_CORNERS_PX, SPOT_SENSOR, target)
    background, *photos = (
        render_spot(sight, flux / np.max(maps), target, SPOT_SENSOR, random) for flux in [0 * maps[0], *maps]
    )
    return background, photos
