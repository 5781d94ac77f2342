"""Coarse meshes of elements, for pictures."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.design import cpc
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector
from heliofringe.tracing.surfaces import CpcWall, GridSurface, Profile, Quadric, Surface, Torus


def quads(surface: Surface, aperture: Aperture, detail: int) -> Array:
    """(quad, 4, 3) in the element's frame, about `detail` of them across."""
    sheets = np.array(_sheets(surface, aperture, detail))
    return np.stack([sheets[:, :-1, :-1], sheets[:, :-1, 1:], sheets[:, 1:, 1:], sheets[:, 1:, :-1]], axis=3).reshape(
        -1, 4, 3
    )


def _sheets(surface: Surface, aperture: Aperture, detail: int) -> list[Array]:
    (_, bottom), (_, top) = aperture.bounds
    turns = np.linspace(-np.pi, np.pi, 2 * max(detail, 6) + 1)

    def extruded(x: Array, z: Array) -> Array:
        return np.array([np.column_stack([x, np.full(len(x), y), z]) for y in (bottom, top)])

    def revolved(r: Array, z: Array) -> Array:
        around = turns * (aperture.opening / (2 * np.pi) if isinstance(aperture, Sector) else 1)
        return np.array([np.column_stack([r * np.cos(turn), r * np.sin(turn), z]) for turn in around])

    match surface:
        case Quadric(closed=True):
            return [extruded(np.sin(turns) / surface.c, (1 - np.cos(turns)) / surface.c)]
        case Torus(ring, radius):
            return [revolved(ring + radius * np.sin(turns), radius * (1 - np.cos(turns)))]
        case CpcWall():
            design = cpc(acceptance=surface.acceptance, exit_half_width=surface.exit_half_width)
            r, z = design.profile(detail + 2, height=min(surface.height, design.length)).T
            return [revolved(r, z)] if surface.round else [extruded(r, z), extruded(-r, z)]
    xy = _places(aperture, 1 if surface == Quadric() else detail, turns)
    return [np.dstack([xy, _heights(surface, aperture, xy)])]


def _places(aperture: Aperture, detail: int, turns: Array) -> Array:
    steps = np.linspace(0, 1, detail + 1)
    match aperture:
        case Rectangle():
            return np.dstack(np.meshgrid(*np.linspace(aperture.bounds[0], aperture.bounds[1], detail + 1).T))
        case Sector(outer, inner, opening):
            around, radii = turns * opening / (2 * np.pi), np.linspace(inner, outer, detail // 2 + 2)
            return radii[:, None, None] * np.column_stack([np.cos(around), np.sin(around)])
        case Polygon(corners):
            return corners[0] + steps[:, None, None] * (np.array(corners[1:]) - corners[0])


def _heights(surface: Quadric | Profile | GridSurface, aperture: Aperture, xy: Array) -> Array:
    x, y = xy[..., 0], xy[..., 1]
    match surface:
        case Quadric(a, b, c, d):
            q = a * x * x + b * y * y
            return (d - np.sqrt(np.maximum(d * d - c * q, 0))) / c if c else q / 2
        case Profile():
            place = {"r": np.hypot(x, y), "x": x, "|x|": np.abs(x)}[surface.along]
            return np.interp(place, np.linspace(surface.start, surface.end, len(surface.z_m)), surface.z_m)
        case GridSurface():
            low, high = aperture.bounds
            column, row = np.moveaxis(
                ((xy - low) / (high - low)).clip(0, 0.9999) * surface.z_m.shape[::-1], -1, 0
            ).astype(int)
            return surface.z_m[::-1][row, column]
