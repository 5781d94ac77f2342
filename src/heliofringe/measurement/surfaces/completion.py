"""Whole facets from the cells that hold a measurement: their slopes filled in, and their heights."""

from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline
from heliofringe.measurement.surfaces.filling import Filled, common_traits, fill_facet
from heliofringe.measurement.surfaces.integration import integrate_least_squares, integrate_marching
from heliofringe.workers import Workers

Integration = Literal["least-squares", "marching"]


def fill_facets(heliostat: Heliostat, slopes: Array, known: Array, workers: Workers) -> Array:
    """Complete `slopes` (facet, n, n, 2) in place, for facets with `known` cells; n is a multiple of 16.

    Returns the standard uncertainty that this leaves in the direction of each one's mean normal.
    """
    kin, facets = common_traits(heliostat, slopes, known), np.flatnonzero(known.any(axis=(1, 2))).tolist()

    def fill(facet: int) -> Filled:
        return fill_facet(
            slopes[facet], known[facet], heliostat.outlines[facet], heliostat.design_curvatures[facet], kin
        )

    unseen_std = np.zeros(len(known))
    for facet, filled in zip(facets, workers.map(fill, facets, "Filling in", len(facets)), strict=True):
        slopes[facet], unseen_std[facet] = filled.slopes, filled.mean_std
    return unseen_std


def integrate_facets(
    heliostat: Heliostat, slopes: Array, known: Array, workers: Workers, integration: Integration = "least-squares"
) -> Array:
    """Heights (facet, n, n) of zero mean over the glass, and NaN for facets without `known` cells.

    Beyond an outline, `slopes` are changed in place to those of the heights.
    """
    facets, heights = np.flatnonzero(known.any(axis=(1, 2))).tolist(), np.full(known.shape, np.nan, np.float32)

    def integrate(facet: int) -> Array:
        return _heights(slopes[facet], known[facet], heliostat.outlines[facet], integration)

    heights[facets] = list(workers.map(integrate, facets, "Integrating", len(facets)))
    return heights


def _heights(slopes: Array, known: Array, outline: Outline, integration: Integration) -> Array:
    cell_m, beyond = outline.size_m / len(known), outline.shares(len(known)) == 0
    if integration == "least-squares" or beyond.any():
        heights = integrate_least_squares(slopes, cell_m, known)
    if beyond.any():
        # Marching passes through these cells, so they must belong to a surface.
        up, across = np.gradient(heights, -cell_m[1], cell_m[0], edge_order=2)
        slopes[beyond] = np.dstack([across, up])[beyond]
    if integration == "marching":
        heights = integrate_marching(slopes, cell_m)
    return heights - outline.mean(heights)
