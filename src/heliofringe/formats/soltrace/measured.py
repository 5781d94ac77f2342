"""A measured heliostat as a SolTrace project."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from heliofringe.formats.basics.files import write_text
from heliofringe.formats.exports.facet_meshes import FacetMesh
from heliofringe.formats.exports.placements import piece_names
from heliofringe.formats.exports.soltrace_pieces import sampled_pieces
from heliofringe.formats.soltrace.writing import write_project
from heliofringe.tracing.scene import Scene


def write_measured_project(path: Path, scene: Scene, meshes: Iterable[FacetMesh], suffix: str) -> None:
    """`meshes` give the outlines and surfaces of the first stage's elements, in their order."""
    (mirrors, *later), names = scene.stages, {}
    for element, mesh in zip(mirrors.elements, meshes, strict=True):
        pieces = list(sampled_pieces(mesh.outline, mesh.points, mesh.slopes if suffix == ".sht" else None))
        for piece, name in zip(pieces, piece_names(mesh.number, len(pieces)), strict=True):
            names[piece.of(element)] = name + suffix
            write_text(path.with_name(name + suffix), piece.text)
    heliostat = replace(mirrors, elements=tuple(names), name="heliostat")
    write_project(path, replace(scene, stages=(heliostat, *later)), surface_files=names)
