"""Files for Tonatiuh: STL meshes, point grids, and where each belongs. Its axes are x east, y up and z south."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.facet_meshes import FacetMesh
from heliofringe.formats.files import atomic, write_bytes, write_text
from heliofringe.formats.number_text import number_lines
from heliofringe.formats.placements import Placement, facet_name, write_placements
from heliofringe.geometry.frames import unit

_Y_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
# Tonatiuh takes a file for text if it finds the words "solid" and "facet" in it.
_STL_TITLE = b"Written by heliofringe; metres; y is up".ljust(80)


def write_tonatiuh(folder: Path, meshes: Iterable[FacetMesh], placements: list[Placement]) -> None:
    """Each facet in its own frame, and all of them together in the heliostat's."""
    with atomic(folder / "heliostat.stl") as temporary, temporary.open("wb") as whole:
        whole.write(_stl_header(count := 0))
        for mesh in meshes:
            name, points, triangles = facet_name(mesh.number), mesh.points, mesh.triangles
            write_text(folder / f"{name}.txt", _grid_text(points))
            write_bytes(folder / f"{name}.stl", _stl_header(len(triangles)) + _stl_body(points, triangles))
            whole.write(_stl_body(mesh.origin + points @ mesh.frame.T, triangles))
            count += len(triangles)
        whole.seek(0)
        whole.write(_stl_header(count))
    turned = [place._replace(origin=_Y_UP @ place.origin, frame=_Y_UP @ place.frame @ _Y_UP.T) for place in placements]
    write_placements(folder / "placements.csv", turned, degrees=False)


def _stl_header(triangles: int) -> bytes:
    return _STL_TITLE + triangles.to_bytes(4, "little")


def _stl_body(points: Array, triangles: Array) -> bytes:
    corners = (points.reshape(-1, 3) @ _Y_UP.T)[triangles]
    records = np.zeros(len(triangles), _TRIANGLE)
    records["corners"] = corners
    records["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return records.tobytes()


def _grid_text(points: Array) -> str:
    """A line for each row of nodes, without exponents: Tonatiuh splits numbers at a plus sign."""
    return number_lines(" ".join(["%.8f %.11f %.8f"] * points.shape[1]), points @ _Y_UP.T)
