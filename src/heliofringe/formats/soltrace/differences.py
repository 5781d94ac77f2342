"""The cases in which SolTrace 3.4's core answers otherwise than this tracer, since users will compare the two."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.soltrace.frames import frames_from_aims
from heliofringe.listing import first_few
from heliofringe.tracing.apertures import Polygon, Sector
from heliofringe.tracing.extents import extent
from heliofringe.tracing.meshes import quads
from heliofringe.tracing.scene import Element, Scene
from heliofringe.tracing.surfaces import Profile

_ROUNDING = 1.002  # curvatures that differ by less lose under 0.01 % of a square mirror's light
_UNLIT = 0.002  # of an element's surface
_DEEP = 0.02  # depth over width; a shallower element lies within SolTrace's window to 0.1 %
_STEEP = 3.0  # a slope; no dish is so steep, and every CPC's wall is
_FILES = {
    ".fed": "it krigs a .fed file, which narrows a spot by up to 1 % and fails at a hole; here it is splined",
    ".csi": "it loses about half of the hits on a .csi dish; here they are kept",
}


def element_difference(aperture: str, outline: list[float], surface: str, terms: list[float], file: str) -> str | None:
    """From an element's letters and parameters."""
    if file:
        suffix = Path(file).suffix.lower()
        return None if suffix == ".csi" and aperture == "l" else _FILES.get(suffix)
    curvatures = terms[:2] if surface in ("p", "g") else terms[:1] if surface in ("s", "o") else [0.0]
    cases = {
        "it ignores aspheric terms; here they shape the surface": surface == "g" and any(terms[3:]),
        "it cannot trace part of a cylinder; here it is the half through the origin, between the aperture's two x": (
            surface == "t" and any(outline[:2])
        ),
        "it gives no usable trace of a convex mirror, a saddle or a hyperboloid; here they are traced": (
            min(curvatures) < 0 or (surface == "o" and terms[1] < 0)
        ),
        "it drops hits above a rim height that it takes from the x curvature alone; here they are kept": (
            len(curvatures) == 2 and curvatures[1] > _ROUNDING * curvatures[0]
        ),
        "it revolves a conic on a strip aperture; here it is a trough": surface == "o" and aperture == "l",
        "it loses some hits on a torus; here they are kept": surface == "d",
    }
    return next((difference for difference, holds in cases.items() if holds), None)


def differences(scene: Scene, by_element: dict[str, list[str]]) -> tuple[str, ...]:
    """`by_element` has the elements that meet each of `element_difference`'s cases."""
    found = dict(by_element)
    if unlit := list(_partly_unlit(scene)):
        found["it lights too little of a deep element under this sun; here all of it is lit"] = unlit
    if steep := list(_steep_profiles(scene)):
        found["it loses some hits on a steep polynomial wall, 2 % of a CPC's light; here they are kept"] = steep
    sentences = [
        f"SolTrace answers differently for element{'s' * (len(labels) > 1)} {first_few(labels, 4)}: {difference}."
        for difference, labels in found.items()
    ]
    if scene.stages[0].virtual and scene.sun.shape.largest_angle > 0:
        sentences.append(
            "SolTrace answers differently: it leaves the sun's shape out after a virtual first stage; here it is kept."
        )
    if (lamp := scene.sun.lamp) is not None:
        sentences.append(
            "SolTrace answers differently: its point source is up to five times as bright towards the corners of a "
            f"cube, and has no power. Here it is even, and gives the irradiance at {lamp.range_m:.4g} m."
        )
    return tuple(sentences)


def _steep_profiles(scene: Scene) -> Iterator[str]:
    shared_extent = cache(extent)  # a field's elements share a few shapes
    for number, stage in enumerate(scene.stages, start=1):
        for each in stage.elements:
            if isinstance(each.surface, Profile) and shared_extent(each.surface, each.aperture)[1] > _STEEP:
                yield f"{number}.{each.number}"


def _partly_unlit(scene: Scene) -> Iterator[str]:
    """SolTrace's sun fills a rectangle round a circle about each element's origin, as wide as its aperture."""
    elements = scene.stages[0].elements
    shapes = {shape: extent(*shape)[0] for shape in {(each.surface, each.aperture) for each in elements}}
    deep = {
        shape for shape, box in shapes.items() if np.abs(box[:, 2]).max() > _DEEP * np.ptp(box[:, :2], axis=0).max()
    }
    if scene.sun.lamp is not None or not deep:
        return
    across = frames_from_aims(-scene.sun.direction, np.zeros(()))[:, :2]
    middles, radii = (
        np.array([each.origin for each in elements]) @ across,
        np.array([_radius(each) for each in elements]),
    )
    low, high = (middles - radii[:, None]).min(axis=0), (middles + radii[:, None]).max(axis=0)
    meshes: dict[object, Array] = {shape: quads(*shape, 32).mean(axis=1) for shape in deep}
    for element, middle in zip(elements, middles, strict=True):
        if (points := meshes.get((element.surface, element.aperture))) is not None:
            seen = middle + points @ element.frame.T @ across
            if np.any((seen < low) | (seen > high), axis=1).mean() > _UNLIT:
                yield f"1.{element.number}"


def _radius(element: Element) -> float:
    aperture = element.aperture
    if isinstance(aperture, Sector):
        return aperture.outer_radius
    if getattr(element.surface, "closed", False) and not isinstance(aperture, Polygon):
        return aperture.height / 2  # its project states no width
    return float(np.linalg.norm(aperture.corners, axis=1).max())
