"""The curve that gives a surface when it is revolved about z, or drawn along y."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.design import cpc
from heliofringe.tracing.apertures import Aperture, Sector
from heliofringe.tracing.surfaces import CpcWall, Profile, Quadric, Surface, Torus

_NODES = 4097  # a chord of a whole circle then lies within 3e-7 of its radius


@dataclass(frozen=True, eq=False)
class Meridian:
    places: Array  # (node,) the radius if `revolved`, else x
    z_m: Array
    revolved: bool
    gap: int | None = None  # the interval between the two walls of a trough

    def areas(self, length_m: float) -> Array:
        """(interval,) of the surface."""
        widths = np.hypot(np.diff(self.places), np.diff(self.z_m))
        if self.gap is not None:
            widths[self.gap] = 0
        return widths * (np.pi * (self.places[1:] + self.places[:-1]) if self.revolved else length_m)


def meridian(surface: Surface, aperture: Aperture, nodes: int = _NODES) -> Meridian | None:
    """None for a surface that has neither symmetry."""
    turns = np.linspace(-0.5, 0.5, nodes)
    match surface:
        case Quadric(closed=True):
            angles = surface.arc * turns
            return Meridian(np.sin(angles) / surface.c, (1 - np.cos(angles)) / surface.c, False)
        case Quadric(a, b) if a and b in (0, a):
            return _conic(surface, aperture, nodes)
        case Torus(ring, tube):
            return Meridian(ring + tube * np.sin(2 * np.pi * turns), tube * (1 - np.cos(2 * np.pi * turns)), True)
        case CpcWall():
            design = cpc(acceptance=surface.acceptance, exit_half_width=surface.exit_half_width)
            r, z = design.profile(nodes, height=min(surface.height, design.length)).T
            if surface.round:
                return Meridian(r, z, True)
            return Meridian(np.concatenate([-r[::-1], r]), np.concatenate([z[::-1], z]), False, len(r) - 1)
        case Profile():
            places = np.linspace(*_span(aperture, surface.along == "r"), nodes)
            return Meridian(
                places, surface.at(np.abs(places) if surface.along == "|x|" else places)[0], surface.along == "r"
            )
    return None


def _span(aperture: Aperture, revolved: bool) -> tuple[float, float]:
    if not revolved:
        return aperture.bounds[0, 0], aperture.bounds[1, 0]
    if isinstance(aperture, Sector):
        return aperture.inner_radius, aperture.outer_radius
    return 0.0, float(np.linalg.norm(np.abs(aperture.bounds).max(axis=0)))


def _conic(surface: Quadric, aperture: Aperture, nodes: int) -> Meridian:
    span = np.array(_span(aperture, surface.b != 0))
    if surface.a * surface.c > 0:  # an ellipse, whose wall is upright at the edge: even steps of the angle follow it
        edge = surface.d / np.sqrt(surface.a * surface.c)
        first, last = np.arcsin((span / edge).clip(-1, 1))
        places = edge * np.sin(np.linspace(first, last, nodes))
    else:
        places = np.linspace(span[0], span[1], nodes)
    return Meridian(places, surface.at(places, 0 * places)[0], surface.b != 0)
