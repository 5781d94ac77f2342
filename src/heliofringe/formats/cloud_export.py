"""A heliostat as points with normals, in its own frame: PLY and CSV."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from heliofringe.formats.facet_meshes import FacetMesh
from heliofringe.formats.files import atomic
from heliofringe.formats.tables import write_csv

_VERTEX = np.dtype([("values", "<f4", 6), ("facet", "<i4"), ("filled", "u1")])


def write_ply(path: Path, meshes: Iterable[FacetMesh], facets: int) -> None:
    """Binary PLY, of as many `meshes` of one shape as there are `facets`."""
    meshes = iter(meshes)
    first = next(meshes)
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment Written by heliofringe; metres; heliostat frame",
        f"element vertex {facets * first.filled.size}",
        *(f"property float {name}" for name in ("x", "y", "z", "nx", "ny", "nz")),
        "property int facet",
        "property uchar filled",
        "end_header\n",
    ]
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write("\n".join(header).encode("ascii"))
        for mesh in chain([first], meshes):
            cloud = mesh.cloud()
            vertices = np.empty(len(cloud), _VERTEX)
            vertices["values"], vertices["facet"], vertices["filled"] = cloud, mesh.number, mesh.filled.ravel()
            file.write(vertices.tobytes())


def write_points_csv(path: Path, meshes: Iterable[FacetMesh]) -> None:
    blocks = (
        np.column_stack([np.full(mesh.filled.size, mesh.number), mesh.cloud(), mesh.filled.ravel()]) for mesh in meshes
    )
    write_csv(path, ["facet", "x_m", "y_m", "z_m", "nx", "ny", "nz", "filled"], blocks, ["%d", *["%.9f"] * 6, "%d"])
