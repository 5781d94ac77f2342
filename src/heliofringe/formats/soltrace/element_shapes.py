"""The aperture and surface letters of a SolTrace element, in both directions."""

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector, regular_polygon
from heliofringe.tracing.surfaces import FLAT, Quadric, Surface, Torus, asphere, cone, conic, cylinder


def aperture_of(letter: str, p: list[float]) -> Aperture:
    aperture: Aperture
    match letter:
        case "c":
            aperture, sound = Sector(p[0] / 2), p[0] > 0
        case "r":
            aperture, sound = Rectangle(p[0], p[1]), min(p[:2]) > 0
        case "h" | "t":
            aperture, sound = regular_polygon(6 if letter == "h" else 3, p[0]), p[0] > 0
        case "a":
            aperture, sound = Sector(p[1], p[0], float(np.radians(min(p[2], 360)))), 0 <= p[0] < p[1] and p[2] > 0
        case "l":
            aperture, sound = Rectangle(p[1] - p[0], p[2], (p[0] + p[1]) / 2), p[0] < p[1] and p[2] > 0
        case "i" | "q":
            aperture = _fanned(np.reshape(p, (4, 2))[: 3 if letter == "i" else 4])
            sound = aperture.area > 0
        case _:
            raise InputError(f"unknown aperture {letter!r}; the letters are c, r, h, t, a, l, i and q")
    if not sound:
        raise InputError(f"aperture {letter!r} has no area with the parameters {' '.join(f'{value:g}' for value in p)}")
    return aperture


def _turns(corners: Array) -> Array:
    """The doubled, signed areas of the triangles that fan out from the first corner."""
    x, y = (corners[1:] - corners[0]).T
    return x[:-1] * y[1:] - y[:-1] * x[1:]


def _fanned(corners: Array) -> Polygon:
    """SolTrace's quadrilateral is two triangles, on corners 1 and 3. Where they overlap, it is their union."""
    if len(corners) == 4 and _turns(corners).prod() < 0:
        union = shapely.union(shapely.Polygon(corners[:3]), shapely.Polygon(corners[[0, 2, 3]]))
        corners = shapely.get_coordinates(union)[:-1]
    return Polygon(tuple((x, y) for x, y in corners.tolist()))


def shape_of(aperture_letter: str, outline: list[float], letter: str, p: list[float]) -> tuple[Aperture, Surface]:
    """For a surface that is not read from a file."""
    if letter == "t":
        if aperture_letter != "l" or p[0] <= 0 or outline[2] <= 0:
            raise InputError("a cylinder needs a positive 1/radius, and aperture 'l' with a length")
        if any(outline[:2]):
            if max(map(abs, outline[:2])) * p[0] > 1 + 1e-5:
                raise InputError(f"the aperture reaches beyond the cylinder's radius of {1 / p[0]:g}")
            return aperture_of("l", outline), conic(p[0], 1.0, trough=True)
        return Rectangle(2 / p[0], outline[2]), cylinder(1 / p[0])
    if letter == "d":
        if aperture_letter != "a" or any(outline[:2]) or not 0 < p[1] <= p[0]:
            raise InputError("a torus needs a ring radius of at least its tube's, and aperture 'a' with both radii 0")
        return Sector(p[0] + p[1], opening=float(np.radians(min(outline[2], 360) or 360))), Torus(p[0], p[1])
    aperture, trough = aperture_of(aperture_letter, outline), aperture_letter == "l"
    match letter:
        case "f":
            return aperture, FLAT
        case "p":
            return aperture, Quadric(p[0], p[1])
        case "s" | "o":
            return aperture, conic(p[0], 1.0 if letter == "s" else p[1], trough=trough)
        case "c":
            if not 0 < p[0] < 90:
                raise InputError(f"a cone's half angle must lie between 0° and 90°, not {p[0]:g}°")
            return aperture, cone(np.radians(p[0]))
        case "g":
            return aperture, asphere((p[0], p[1]), p[2], p[3:], aperture)
        case "e" | "v" | "m" | "r" | "i":
            raise InputError(f"surface {letter!r} is read from a file, and none is named")
    raise InputError(f"unknown surface {letter!r}; the letters are f, p, s, o, g, c, t and d, or name a file")


def aperture_fields(aperture: Aperture, *, strip: bool) -> tuple[str, list[float]]:
    match aperture:
        case Rectangle(width, height, centre):
            return (
                ("l", [centre - width / 2, centre + width / 2, height]) if strip or centre else ("r", [width, height])
            )
        case Sector(outer, inner, opening):
            whole = inner == 0 and opening == 2 * np.pi
            return ("c", [2 * outer]) if whole else ("a", [inner, outer, float(np.degrees(opening))])
        case Polygon(corners) if len(corners) <= 4:
            # The cut from corner 1 to corner 3 must lie inside a concave one.
            points = np.roll(corners, int(len(corners) == 4 and _turns(np.array(corners)).prod() < 0), axis=0)
            return "iq"[len(corners) - 3], points.ravel().tolist()
    if aperture == regular_polygon(6, 2 * aperture.corners[0][0]):
        return "h", [2 * aperture.corners[0][0]]
    raise InputError("SolTrace has no aperture for a polygon of five or more corners, other than the regular hexagon")


def analytic_fields(aperture: Aperture, surface: Quadric | Torus) -> tuple[str, list[float], str, list[float]]:
    """The aperture's letter and parameters, then the surface's."""
    if isinstance(surface, Torus):
        assert isinstance(aperture, Sector)
        return "a", [0, 0, float(np.degrees(aperture.opening))], "d", [surface.ring_radius, surface.tube_radius]
    if surface.closed and surface.arc < 2 * np.pi:
        raise InputError("SolTrace has no surface for more than half, but not all, of a cylinder")
    if surface.closed:
        return "l", [0, 0, float(np.ptp(aperture.bounds[:, 1]))], "t", [surface.c]
    trough = surface.c != 0 and surface.b == 0
    outline = aperture_fields(aperture, strip=trough)
    if surface.d == 0:
        return *outline, "c", [float(np.degrees(np.arctan(np.sqrt(-surface.c))))]
    if surface.c == 0:
        return (*outline, "f", []) if surface == FLAT else (*outline, "p", [surface.a, surface.b])
    if trough != (outline[0] == "l"):
        return *outline, "g", [surface.a, surface.b, surface.c / surface.a]
    return (
        (*outline, "s", [surface.a]) if surface.c == surface.a else (*outline, "o", [surface.a, surface.c / surface.a])
    )
