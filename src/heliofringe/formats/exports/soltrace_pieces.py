"""A mirror of any outline as SolTrace elements: a rectangle, a circle, or triangles and quadrilaterals.

Each element gets its origin in its own middle, and a surface file of its own. SolTrace looks for an element only near
its origin, drops hits that lie higher than the largest y in a .fed file, and takes the spacing of a .sht file's points
from their number and the aperture's area.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.exports.pieces import convex_pieces
from heliofringe.formats.soltrace.surface_files import fed_text, node_points, sht_text
from heliofringe.geometry.outline import Outline, polygon
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector, regular_polygon
from heliofringe.tracing.scene import Element
from heliofringe.tracing.surfaces import FLAT, GridSurface, Quadric, Surface, SurfaceFile, from_function

_MARGIN_STEPS = 3.5  # of nodes beyond a piece's edge: SolTrace interpolates over a little more than three


@dataclass(frozen=True, eq=False)
class Piece:
    origin: Array  # (3,) in the whole mirror's frame
    aperture: Aperture  # about that origin
    text: str = ""  # of its surface file

    def of(self, whole: Element) -> Element:
        """Its place and outline. The surface is still the whole's."""
        return replace(whole, origin=whole.origin + whole.frame @ self.origin, aperture=self.aperture)


def needs_splitting(element: Element) -> bool:
    """Whether SolTrace could not trace this element of a scene whole, for its polygon's sake."""
    aperture, surface = element.aperture, element.surface
    if not isinstance(aperture, Polygon):
        return False
    is_held = len(aperture.corners) <= 4 or aperture == regular_polygon(6, 2 * aperture.corners[0][0])
    if isinstance(surface, GridSurface):
        return surface.source is None or not is_held
    return isinstance(surface, Quadric) and not surface.closed and not is_held


def scene_pieces(aperture: Aperture, surface: Surface) -> list[tuple[Piece, Surface]]:
    """Of an element that `needs_splitting`. A curved piece's surface only stands for its file."""
    assert isinstance(aperture, Polygon) and isinstance(surface, GridSurface | Quadric)
    outline = polygon(aperture.corners)
    if surface == FLAT:
        return [(Piece(np.append(part.middle_m, 0.0), _aperture(part)), FLAT) for part in convex_pieces(outline)]
    grid = surface if isinstance(surface, GridSurface) else from_function(partial(_height, surface), aperture)
    pieces = sampled_pieces(outline, node_points(grid, aperture))
    return [(piece, replace(grid, source=SurfaceFile(".fed", piece.text))) for piece in pieces]


def _height(surface: Quadric, x: Array, y: Array) -> Array:
    squares = surface.a * x * x + surface.b * y * y
    return squares / (surface.d + np.sqrt(surface.d**2 - surface.c * squares))


def sampled_pieces(outline: Outline, points: Array, slopes: Array | None = None) -> Iterator[Piece]:
    """From `points` (rows, columns, 3) over the outline's box: with .fed files, or with .sht files of the `slopes`."""
    xy, margin = points[..., :2], _MARGIN_STEPS * np.abs(points[1, 1, :2] - points[0, 0, :2]).max()
    for part in _parts(outline):
        if slopes is None:  # a gap in the grid would abort the trace
            near = np.all(np.abs(xy - part.middle_m) < part.size_m / 2 + margin, axis=-1)
        else:
            near = part.depth_m(xy) > -margin
        origin = np.append(part.middle_m, 0.0 if part is outline else points[near, 2].mean())
        own = points[near] - origin
        yield Piece(origin, _aperture(part), fed_text(own) if slopes is None else sht_text(own, slopes[near]))


def _parts(outline: Outline) -> list[Outline]:
    return convex_pieces(outline) if outline.diameter_m is None else [outline]


def _aperture(part: Outline) -> Aperture:
    if part.diameter_m is not None:
        return Sector(part.diameter_m / 2)
    if part.fills_box:
        return Rectangle(*part.size_m.tolist())
    return Polygon(tuple((x, y) for x, y in (part.corners_m[::-1] - part.middle_m).tolist()))
