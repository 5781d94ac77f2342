"""The outline of a mirror on a bench that nobody has measured: that of its lit part, at its known distance."""

import cv2
import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.frames import bisector, unit, upright_frame
from heliofringe.geometry.heliostat import Facet
from heliofringe.geometry.outline import Outline, circle, polygon

_TRACED_PX = 1200  # small images are enlarged to about this, so that edges are traced between their pixels
_LIT = 0.25  # of the typical light; the projector's corners are about half as bright as its middle
_PEER = 0.4  # of the largest piece's area; smaller ones are stray light, and no facets
_ROUGHNESS = 0.02  # of a piece's size: clamps and chips on real facets reach 1.5 %
_LEAST_PX = 100  # of area


def lit_pieces(brightness: Array) -> list[Array]:
    """The edges (n, 2), in pixels, of the largest lit piece and its peers. An edge is where the light has halved."""
    smooth = cv2.medianBlur(brightness, 3)
    typical = float(np.median(smooth[smooth >= 0.3 * smooth.max()]))
    nearby = cv2.dilate(smooth, np.ones((2 * max(2, max(smooth.shape) // 250) + 1,) * 2, np.uint8))
    share = brightness / np.maximum(nearby, 2 * _LIT * typical + 1e-9)
    zoom = max(1, _TRACED_PX // max(share.shape))
    lit = cv2.resize(share, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_LINEAR) > 0.5
    contours = cv2.findContours(lit.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    largest = max(map(cv2.contourArea, contours), default=0.0)
    if largest < _LEAST_PX * zoom**2:
        raise InputError("no lit mirror shows")
    pieces = []
    for contour in (each[:, 0] for each in contours if cv2.contourArea(each) >= _PEER * largest):
        # A contour runs through the outermost lit pixels' centres, and into every crack.
        crack = _ROUGHNESS / 2 * np.sqrt(largest)
        closed = shapely.Polygon(contour).simplify(0.3).buffer(crack).buffer(0.5 - crack)
        piece = max(shapely.get_parts(closed), key=shapely.area)
        pieces.append((shapely.get_coordinates(shapely.segmentize(piece.exterior, 1.0)) + 0.5) / zoom - 0.5)
    return pieces


def facets_seen(camera: Camera, pieces: list[Array], distance_m: float, pixels: Array, looks: Array) -> list[Facet]:
    """One for each of the `pieces`, in one plane whose origin, their centroid, is that far from the site's origin.

    The plane faces the way that makes `pixels` (n, 2) show the site points `looks` (n, 3).
    """
    ray = camera.rays(_centroid(pieces))
    normal, edges = -ray, pieces
    for _ in range(5):  # each round shrinks the error by the ratio of the mirror's size to its distance
        origin = _at_distance(camera.position, ray, distance_m)
        normal = unit(np.median(bisector(_on_plane(camera, pixels, origin, normal), camera.position, looks), axis=0))
        axes = upright_frame(normal)[:, :2]
        edges = [(_on_plane(camera, piece, origin, normal) - origin) @ axes for piece in pieces]
        ray = unit(origin + axes @ _centroid(edges) - camera.position)
    return [
        Facet(np.append(_centroid([edge]) - _centroid(edges), 0.0).round(5), _simple_outline(edge - _centroid([edge])))
        for edge in edges
    ]


def _centroid(edges: list[Array]) -> Array:
    return np.array(shapely.MultiPolygon([shapely.Polygon(edge) for edge in edges]).centroid.coords[0])


def _at_distance(start: Array, ray: Array, distance_m: float) -> Array:
    along = float(start @ ray)
    if (left := distance_m**2 - start @ start + along**2) <= 0 or np.sqrt(left) <= along:
        raise InputError(f"nothing that the camera sees is {distance_m:g} m from the screen")
    return start + (np.sqrt(left) - along) * ray


def _on_plane(camera: Camera, pixels: Array, origin: Array, normal: Array) -> Array:
    rays = camera.rays(pixels)
    return camera.position + rays * ((origin - camera.position) @ normal / (rays @ normal))[:, None]


def _simple_outline(edge: Array) -> Outline:
    """A circle, or the polygon of fewest corners, that stays within the roughness of the `edge` (n, 2)."""
    radii, roughness = np.linalg.norm(edge, axis=1), _ROUGHNESS * float(np.ptp(edge, axis=0).mean())
    if np.percentile(np.abs(radii - np.median(radii)), 90) < roughness / 3:
        return circle(round(2 * float(np.median(radii)), 5))
    edge = np.roll(edge[:-1], -int(radii[:-1].argmax()), axis=0)  # so that it starts at a true corner
    rough = shapely.get_coordinates(shapely.LineString([*edge, edge[0]]).simplify(roughness))[:-1]
    starts = [int(np.abs(edge - corner).sum(axis=1).argmin()) for corner in rough]
    lines = [_side(points) for points in np.split(edge, starts[1:])]
    corners = [_meeting(lines[side - 1], lines[side], rough[side], 2 * roughness) for side in range(len(rough))]
    return polygon(np.round(corners if shapely.LinearRing(corners).is_simple else rough, 5))


def _side(points: Array) -> Array:
    """(a, b, c) of the line ax + by = c. Blur rounds the ends, and clamps bite into the rest."""
    inner = points[len(points) // 10 : len(points) - len(points) // 10]
    kept = inner
    for _ in range(4):
        normal = np.linalg.svd(kept - kept.mean(axis=0), full_matrices=False)[2][-1]
        off = np.abs(inner @ normal - np.median(kept @ normal))
        kept = inner[off <= 3 * np.median(off)]
    return np.append(normal, kept.mean(axis=0) @ normal)


def _meeting(first: Array, second: Array, rough: Array, within: float) -> Array:
    both = np.array([first, second])
    corner = np.linalg.lstsq(both[:, :2], both[:, 2])[0]
    return corner if np.linalg.norm(corner - rough) < within else rough
