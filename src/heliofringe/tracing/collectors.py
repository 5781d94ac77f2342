"""Ready-made collectors. Each is built about its vertex, looking along +z; a trough runs along y."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.design import Cpc, defrac_secondary
from heliofringe.geometry.frames import shortest_rotation, unit
from heliofringe.tracing.apertures import Aperture, Rectangle, Sector
from heliofringe.tracing.optics import ABSORBER, Optics
from heliofringe.tracing.scene import Element, Stage
from heliofringe.tracing.surfaces import FLAT, CpcWall, Surface, cone, conic, cylinder

DEFRAC_FOCAL_LENGTH = 2.0
_DEFRAC_RINGS = ((0.317, 0.0), (0.548, 30.0), (0.633, 0.0))  # radius, and degrees to its first mirror
UP, DOWN = np.eye(3), np.diag([-1.0, 1.0, -1.0])


def on_axis(
    height: float, frame: Array, aperture: Aperture, surface: Surface = FLAT, optics: Optics = ABSORBER, **flags: Any
) -> Element:
    return Element(np.array([0.0, 0.0, height]), frame, aperture, surface, optics, **flags)


def tube(centre: Array, frame: Array, diameter: float, length: float) -> Element:
    """A receiver along the frame's y. Its map is centred on the side that faces the frame's -z."""
    return Element(
        centre - frame[:, 2] * diameter / 2, frame, Rectangle(diameter, length), cylinder(diameter / 2), receives=True
    )


def strip_trough(edges: Sequence[float], length: float, focal_length: float, optics: Optics) -> list[Element]:
    """Flat strips whose `edges` (x) lie on a parabola."""
    strips = []
    for left, right in pairwise(edges):
        slope = (left + right) / (4 * focal_length)
        middle = np.array([(left + right) / 2, 0.0, (left**2 + right**2) / (8 * focal_length)])
        aperture = Rectangle((right - left) * float(np.hypot(1, slope)), length)
        strips.append(Element(middle, shortest_rotation(unit([-slope, 0.0, 1.0])), aperture, FLAT, optics))
    return strips


def ring_dish(edges: Sequence[float], focal_length: float, optics: Optics) -> list[Element]:
    """Conical rings whose `edges` (radii) lie on a parabola."""
    return [
        on_axis(
            -inner * outer / (4 * focal_length),
            UP,
            Sector(outer, inner),
            cone(np.arctan2(4 * focal_length, inner + outer)),
            optics,
        )
        for inner, outer in pairwise(edges)
    ]


def defrac_mirrors(optics: Optics) -> list[Element]:
    """Eighteen spheres in three rings, each aimed at the focus and curved for its own distance."""
    mirrors = []
    for radius, first_deg in _DEFRAC_RINGS:
        surface = conic(1 / (2 * float(np.hypot(radius, DEFRAC_FOCAL_LENGTH))), 1.0)
        for angle in np.radians(first_deg + 60 * np.arange(6)):
            place = radius * np.array([np.cos(angle), np.sin(angle), 0.0])
            normal = unit(unit(UP[2] * DEFRAC_FOCAL_LENGTH - place) + UP[2])
            mirrors.append(Element(place, shortest_rotation(normal), Sector(0.15), surface, optics))
    return mirrors


def defrac_secondary_mirror(height: float, optics: Optics, *, shadow: bool) -> Element:
    curvature, rim = defrac_secondary(height)
    return on_axis(height, DOWN, Sector(rim), conic(curvature, 1.0), optics, sunlit=shadow)


def cpc_wall(design: Cpc, height: float, trough_length: float | None) -> tuple[Aperture, CpcWall]:
    """Cut off at `height`. Without a `trough_length` it is round."""
    wall = CpcWall(design.acceptance, design.exit_half_width, height, round=trough_length is None)
    return _opening(design.half_width_at(height) * (1 + 1e-9), trough_length), wall


def _opening(half_width: float, trough_length: float | None) -> Aperture:
    return Sector(half_width) if trough_length is None else Rectangle(2 * half_width, trough_length)


def cpc_stages(
    design: Cpc, height: float, optics: Optics, trough_length: float | None, *, end_mirrors: bool
) -> list[Stage]:
    """A virtual entry, then the walls and the exit that receives."""
    entry = design.half_width_at(height)
    inside = [
        on_axis(0.0, UP, *cpc_wall(design, height, trough_length), optics),
        on_axis(0.0, UP, _opening(design.exit_half_width, trough_length), receives=True),
    ]
    if trough_length is not None and end_mirrors:
        for side in (-1.0, 1.0):
            middle = np.array([0.0, side * trough_length / 2, height / 2])
            inside.append(
                Element(
                    middle, shortest_rotation(np.array([0.0, -side, 0.0])), Rectangle(2 * entry, height), FLAT, optics
                )
            )
    return [
        Stage((on_axis(height, UP, _opening(entry, trough_length)),), virtual=True, multi_hit=False, name="entry"),
        Stage(tuple(inside), name="CPC"),
    ]


def box(low: Array, high: Array) -> list[Element]:
    """The four walls and the roof of an upright box."""
    middle, size, sides = (low + high) / 2, high - low, []
    for normal in np.array([[1.0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1]]):
        frame = shortest_rotation(normal)
        sides.append(Element(middle + normal * size / 2, frame, Rectangle(*np.abs(size @ frame[:, :2]).tolist())))
    return sides


def collector_frame(mount: str, sun_direction: Array, fixed_normal: Array) -> Array:
    """Where a collector looks. A one-axis mount turns about the collector's y, which is level."""
    if mount in ("two-axis", "fixed"):
        return shortest_rotation(sun_direction if mount == "two-axis" else fixed_normal)
    axis = np.array([0.0, 1.0, 0.0] if mount == "north-south" else [1.0, 0.0, 0.0])
    normal = unit(sun_direction - (sun_direction @ axis) * axis)
    return np.column_stack([np.cross(axis, normal), axis, normal])


def staggered_layout(rows: int, columns: int, first_row: Array, pitch: Array) -> Array:
    """(heliostat, 3) rows that run east to west, each further north and offset by half a pitch from the last."""
    row, column = np.indices((rows, columns)).reshape(2, -1)
    stagger = (row % 2 - 0.5) / 2 * (rows > 1)
    return first_row + np.column_stack([(column - (columns - 1) / 2 + stagger) * pitch[0], row * pitch[1], 0 * row])
