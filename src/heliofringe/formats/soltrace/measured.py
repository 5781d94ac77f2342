"""A measured heliostat as a SolTrace project."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from heliofringe.formats.facet_meshes import FacetMesh
from heliofringe.formats.files import write_text
from heliofringe.formats.placements import facet_name
from heliofringe.formats.soltrace.surface_files import fed_text, sht_text
from heliofringe.formats.soltrace.writing import write_project
from heliofringe.tracing.scene import Scene


def write_measured_project(path: Path, scene: Scene, meshes: Iterable[FacetMesh], suffix: str) -> None:
    """`meshes` give the surfaces of the first stage's elements, in their order."""
    names = {}
    for element, mesh in zip(scene.stages[0].elements, meshes, strict=True):
        names[element] = facet_name(mesh.number) + suffix
        points = mesh.points.reshape(-1, 3)
        text = fed_text(points) if suffix == ".fed" else sht_text(points, mesh.slopes.reshape(-1, 2))
        write_text(path.with_name(names[element]), text)
    mirrors, *later = scene.stages
    write_project(path, replace(scene, stages=(replace(mirrors, name="heliostat"), *later)), surface_files=names)
