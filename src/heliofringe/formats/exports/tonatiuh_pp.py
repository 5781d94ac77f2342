"""Files for Tonatiuh++: OBJ meshes with normals, and a scene of them. Its axes are x east, y north and z up."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from textwrap import indent

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.basics.number_text import number_lines
from heliofringe.formats.exports.facet_meshes import FacetMesh
from heliofringe.formats.exports.placements import Placement, facet_name, write_placements
from heliofringe.geometry.frames import azimuth_elevation_deg


def write_meshes(folder: Path, meshes: Iterable[FacetMesh], placements: list[Placement]) -> None:
    """Each facet in its own frame."""
    for mesh in meshes:
        name, (points, normals, triangles) = facet_name(mesh.number), mesh.glass()
        parts = [
            f"# Written by heliofringe; metres\ng {name}\n",
            number_lines("v %.8f %.8f %.11f", points),
            number_lines("vn %.9f %.9f %.9f", normals),
            number_lines("f %d//%d %d//%d %d//%d", np.repeat(triangles + 1, 2, axis=1)),
        ]
        write_text(folder / f"{name}.obj", "".join(parts))
    write_placements(folder / "placements.csv", placements, degrees=True)


def scene_text(placements: list[Placement], sizes_m: Mapping[str, Array], sun: Array, settings: FluxSettings) -> str:
    """A .tnhpp scene of the nodes `heliostat` and `target`, and of the facets whose parent is the heliostat.

    `sizes_m` are of a centred rectangle round each node. A mesh needs one, though its own edge is its outline.
    """
    # The program's mirror has no specularity. A slope error of half the size spreads the beam as much.
    slope = 1e-3 * settings.specularity_mrad / 2
    mirror = f"MaterialSpecular {{ reflectivity {settings.reflectivity:g} distribution Gaussian slope {slope:g} }}"
    nodes = {place.node: place for place in placements}
    facets = [
        _placed(place, _shape(f'ShapeMesh {{ file "{place.node}.obj" }}', sizes_m[place.node], mirror))
        for place in placements
        if place.parent == "heliostat"
    ]
    target = _shape("ShapePlanar { }", sizes_m["target"], "MaterialAbsorber { }")
    azimuth, elevation = azimuth_elevation_deg(sun)
    light = _node(
        "sun SunKit",
        f"position SunPosition {{ azimuth {azimuth:.8f} elevation {elevation:.8f} "
        f"irradiance {settings.irradiance_w_m2:g} }}",
        f"shape {_sun_shape(settings)}",
        'aperture SunAperture { disabledNodes "//Node/target" }',  # no rays are spent on lighting the target
    )
    layout = _node("group Group", _placed(nodes["heliostat"], *facets), _placed(nodes["target"], target))
    scene = _node(
        "TSceneKit", 'version "2020"', _node("world WorldKit", light), _node("group DEF Node TSeparatorKit", layout)
    )
    return f"#Inventor V2.1 ascii\n\n{scene}\n"


def _sun_shape(settings: FluxSettings) -> str:
    match settings.sun:
        case "pillbox":
            return f"SunShapePillbox {{ thetaMax {sun_shape(settings).width:g} }}"
        case "gaussian":
            return f"SunGaussian {{ sigma {sun_shape(settings).width:g} }}"
        case "buie":
            return f"SunBuie {{ csr {settings.circumsolar_ratio:g} }}"
    raise InputError(f"Tonatiuh++ has a pillbox, a gaussian and a buie sun, but no {settings.sun} one", place="sun")


def _node(opening: str, *fields: str) -> str:
    return "\n".join([f"{opening} {{", *(indent(field, "  ") for field in fields), "}"])


def _placed(place: Placement, *children: str) -> str:
    # Unlike Open Inventor's own transform, this one takes its angle in degrees.
    translation, rotation = (
        " ".join(f"{value:.9g}" for value in values) for values in (place.origin, place.rotation(degrees=True))
    )
    transform = f"transform TTransform {{ translation {translation} rotation {rotation} }}"
    return _node(f"DEF {place.node} TSeparatorKit", transform, _node("group Group", *children))


def _shape(shape: str, size_m: Array, material: str) -> str:
    profile = f"profileRT ProfileBox {{ uSize {size_m[0]:.9g} vSize {size_m[1]:.9g} }}"
    return _node(
        "DEF Shape TShapeKit", f"shapeRT {shape}", profile, f"materialRT {material}", "material MaterialGL { }"
    )
