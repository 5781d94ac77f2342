"""Coarse meshes of elements, for pictures."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.outline import Outline
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector
from heliofringe.tracing.meridians import meridian
from heliofringe.tracing.surfaces import CpcWall, GridSurface, Profile, Quadric, Surface, Torus


def quads(surface: Surface, aperture: Aperture, detail: int) -> Array:
    """(quad, 4, 3) in the element's frame, about `detail` of them across."""
    sheets = np.array(_sheets(surface, aperture, detail))
    return np.stack([sheets[:, :-1, :-1], sheets[:, :-1, 1:], sheets[:, 1:, 1:], sheets[:, 1:, :-1]], axis=3).reshape(
        -1, 4, 3
    )


def _sheets(surface: Surface, aperture: Aperture, detail: int) -> list[Array]:
    turns = np.linspace(-np.pi, np.pi, 2 * max(detail, 6) + 1)
    if isinstance(surface, Torus | CpcWall) or (isinstance(surface, Quadric) and surface.closed):
        curve = meridian(surface, aperture, detail + 2 if isinstance(surface, CpcWall) else len(turns))
        assert curve is not None
        r, z = curve.places, curve.z_m
        if curve.revolved:
            around = turns * (aperture.opening / (2 * np.pi) if isinstance(aperture, Sector) else 1)
            return [np.array([np.column_stack([r * np.cos(turn), r * np.sin(turn), z]) for turn in around])]
        sheet = np.array([np.column_stack([r, np.full(len(r), y), z]) for y in aperture.bounds[:, 1]])
        return [sheet] if curve.gap is None else np.split(sheet, 2, axis=1)
    places = _places(aperture, 1 if surface == Quadric() else detail, turns)
    return [np.dstack([xy, heights(surface, aperture, xy[..., 0], xy[..., 1])[0]]) for xy in places]


def _places(aperture: Aperture, detail: int, turns: Array) -> list[Array]:
    match aperture:
        case Rectangle():
            return [np.dstack(np.meshgrid(*np.linspace(aperture.bounds[0], aperture.bounds[1], detail + 1).T))]
        case Sector(outer, inner, opening):
            around, radii = turns * opening / (2 * np.pi), np.linspace(inner, outer, detail // 2 + 2)
            return [radii[:, None, None] * np.column_stack([np.cos(around), np.sin(around)])]
        case Polygon(corners):
            steps = np.linspace(0, 1, detail + 1)[:, None, None]
            return [each[0] + steps * (each[1:] - each[0]) for each in Outline(np.array(corners)).triangles_m]


def heights(surface: Surface, aperture: Aperture, x: Array, y: Array) -> tuple[Array, Array]:
    """The height and the slope's size, for a surface that is a graph of (x, y). A grid gives its nearest cell's."""
    if isinstance(surface, GridSurface):
        (low, high), (rows, columns) = aperture.bounds, surface.z_m.shape
        column = ((x - low[0]) / (high[0] - low[0]) * columns).clip(0, columns - 1).astype(int)
        row = ((high[1] - y) / (high[1] - low[1]) * rows).clip(0, rows - 1).astype(int)
        return surface.z_m[row, column], np.linalg.norm(surface.slopes[row, column], axis=-1)
    if isinstance(surface, Profile):
        z, slopes = surface.at({"r": np.hypot(x, y), "x": x, "|x|": np.abs(x)}[surface.along])
        return z, np.abs(slopes)
    assert isinstance(surface, Quadric)
    return surface.at(x, y)
