"""Coordinates (u, v) on a receiving element's own surface, in metres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import roll_rotation
from heliofringe.tracing.apertures import Rectangle
from heliofringe.tracing.extents import box_corners, extent
from heliofringe.tracing.kernel.records import CROSSWISE, PROJECTED, RADIAL, TOROIDAL, UNROLLED
from heliofringe.tracing.meridians import Meridian, meridian
from heliofringe.tracing.meshes import heights
from heliofringe.tracing.scene import Element
from heliofringe.tracing.surfaces import FLAT, Profile, Quadric, Torus

_STEEPEST_PROJECTED = 1.0  # a projection then shrinks no cell by more than √2


@dataclass(frozen=True, eq=False)
class Chart:
    """(u, v) is `turn @ (s, t) - middle`, and `kind` says what (s, t) is.

    PROJECTED: x and y. UNROLLED: a tube's arc from its origin, and y. TOROIDAL: the arcs round ring and tube.
    RADIAL: x and y, stretched to the straight distance from the vertex; that keeps a sphere's areas and a cone's
    slant. CROSSWISE: the same for the x of a trough.
    """

    element: Element
    label: str  # its stage and its number there, as "2.1"
    kind: int
    terms: tuple[float, float]  # a tube's radius and curvature; a torus's radii; else the vertex's z
    turn: Array  # (2, 2)
    middle: Array  # (2,)
    size_m: Array  # (2,)

    @property
    def is_tube(self) -> bool:
        return self.kind in (UNROLLED, TOROIDAL)

    @property
    def is_filled(self) -> bool:
        """Every cell is wholly on the element, and has its nominal area."""
        plain = self.element.surface == FLAT and np.count_nonzero(np.abs(self.turn) > 1e-9) == 2
        return isinstance(self.element.aperture, Rectangle) and (plain or self.kind == UNROLLED)

    @property
    def axes(self) -> Array:
        """(2, 3) the directions of u and v at the element's origin, in the scene frame."""
        return self.turn @ self.element.frame[:, :2].T

    def on_surface(self, uv: Array) -> tuple[Array, Array, Array]:
        """For (..., 2): the points in the element's frame, the true area per unit of (u, v), and which lie on it."""
        s, t = np.moveaxis((uv + self.middle) @ self.turn, -1, 0)
        (first, second), inside = self.terms, np.ones(s.shape, bool)
        if self.kind == UNROLLED:
            x, y, z, stretch = first * np.sin(s * second), t, first * (1 - np.cos(s * second)), np.ones(s.shape)
        elif self.kind == TOROIDAL:
            r, z = first + second * np.sin(t / second), second * (1 - np.cos(t / second))
            x, y, stretch = r * np.cos(s / first), r * np.sin(s / first), r / first
        elif self.kind == PROJECTED:
            x, y, (z, steepness) = s, t, heights(self.element.surface, self.element.aperture, s, t)
            stretch = np.hypot(1, steepness)
        else:
            x, y, z, stretch, inside = self._folded(s, t)
        return np.stack([x, y, z], axis=-1), stretch, inside & self.element.aperture.contains(x, y)

    @cached_property
    def _curve(self) -> Meridian:
        curve = meridian(self.element.surface, self.element.aperture)
        assert curve is not None
        return curve

    def _folded(self, s: Array, t: Array) -> tuple[Array, ...]:
        curve = self._curve
        chords, own = _chords(curve, self.terms[0]), np.hypot(s, t) if curve.revolved else s
        places, z = np.interp(own, chords, curve.places), np.interp(own, chords, curve.z_m)
        nominal = np.pi * np.diff(chords**2) if curve.revolved else np.diff(chords)
        stretch = (curve.areas(1.0) / nominal)[(np.searchsorted(chords, own) - 1).clip(0, len(nominal) - 1)]
        inside = (own >= chords[0]) & (own <= chords[-1]) & (stretch > 0)
        x, y = (s, t) * (places / np.maximum(own, 1e-300)) if curve.revolved else (places, t)
        return x, y, z, stretch, inside


def _chords(curve: Meridian, vertex_z: float) -> Array:
    return np.copysign(np.hypot(curve.places, curve.z_m - vertex_z), curve.places)


def upright_axes(element: Element, up: Array) -> Array:
    """(2, 3) of the element's own four quarter turns, the most nearly upright. A level one has north at the top."""
    top = up + 1e-3 * np.roll(up, -1 if up[2] else 1)
    frames = (element.frame @ roll_rotation(turn * np.pi / 2).round() for turn in range(4))
    return max(frames, key=lambda frame: frame[:, 1] @ top)[:, :2].T


def chart(element: Element, label: str, axes: Array) -> Chart:
    """`axes` are the directions for u and v. Tubes keep their own."""
    kind, terms, bounds = _unfolding(element)
    turn = np.eye(2) if kind in (UNROLLED, TOROIDAL) else (axes @ element.frame[:, :2]).round(12)
    corners = box_corners(np.column_stack([bounds, [0, 0]]))[:, :2] @ turn.T
    low, high = corners.min(axis=0), corners.max(axis=0)
    return Chart(
        element=element,
        label=label,
        kind=kind,
        terms=terms,
        turn=turn,
        middle=(low + high) / 2,
        size_m=(high - low).round(12),
    )


def _unfolding(element: Element) -> tuple[int, tuple[float, float], Array]:
    """The chart's kind and terms, and the lowest and highest (s, t)."""
    surface, aperture, bounds = element.surface, element.aperture, element.aperture.bounds
    if isinstance(surface, Torus):
        halves = np.array(
            [getattr(aperture, "opening", 2 * np.pi) / 2 * surface.ring_radius, np.pi * surface.tube_radius]
        )
        return TOROIDAL, (surface.ring_radius, surface.tube_radius), np.array([-halves, halves])
    is_steep = extent(surface, aperture)[1] > _STEEPEST_PROJECTED
    if isinstance(surface, Quadric) and is_steep and surface.a == surface.c and surface.b == 0:
        angles = (
            np.array([-0.5, 0.5]) * surface.arc if surface.closed else np.arcsin((bounds[:, 0] * surface.c).clip(-1, 1))
        )
        return UNROLLED, (1 / surface.c, surface.c), np.column_stack([angles / surface.c, bounds[:, 1]])
    if is_steep and (curve := meridian(surface, aperture)) is not None:
        vertex_z = float(curve.z_m[np.abs(curve.places).argmin()]) if isinstance(surface, Profile) else 0.0
        if np.all(np.diff(chords := _chords(curve, vertex_z)) > 0):
            if curve.revolved:
                return RADIAL, (vertex_z, 0.0), chords[-1] * np.array([[-1.0, -1.0], [1.0, 1.0]])
            return CROSSWISE, (vertex_z, 0.0), np.column_stack([chords[[0, -1]], bounds[:, 1]])
    return PROJECTED, (0.0, 0.0), bounds
