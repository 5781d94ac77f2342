"""A heliostat as points with normals, in its own frame: PLY and CSV."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heliofringe.formats.basics.files import atomic
from heliofringe.formats.exports.facet_meshes import FacetMesh
from heliofringe.formats.tabular.csv_writing import write_csv

_VERTEX = np.dtype([("values", "<f4", 6), ("facet", "<i4"), ("filled", "u1")])


def write_ply(path: Path, meshes: Iterable[FacetMesh], points: int) -> None:
    """Binary PLY, of `meshes` whose clouds have this many `points` in all."""
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment Written by heliofringe; metres; heliostat frame",
        f"element vertex {points}",
        *(f"property float {name}" for name in ("x", "y", "z", "nx", "ny", "nz")),
        "property int facet",
        "property uchar filled",
        "end_header\n",
    ]
    with atomic(path) as temporary, temporary.open("wb") as file:
        file.write("\n".join(header).encode("ascii"))
        for mesh in meshes:
            cloud, filled = mesh.cloud()
            vertices = np.empty(len(cloud), _VERTEX)
            vertices["values"], vertices["facet"], vertices["filled"] = cloud, mesh.number, filled
            file.write(vertices.tobytes())


def write_points_csv(path: Path, meshes: Iterable[FacetMesh]) -> None:
    clouds = ((mesh.number, *mesh.cloud()) for mesh in meshes)
    blocks = (np.column_stack([np.full(len(cloud), number), cloud, filled]) for number, cloud, filled in clouds)
    write_csv(path, ["facet", "x_m", "y_m", "z_m", "nx", "ny", "nz", "filled"], blocks, ["%d", *["%.9f"] * 6, "%d"])
