"""Files for Tonatiuh: STL meshes, point grids, and where each belongs. Its axes are x east, y up and z south."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.basics.files import atomic, write_bytes, write_text
from heliofringe.formats.basics.number_text import number_lines
from heliofringe.formats.exports.facet_meshes import FacetMesh
from heliofringe.formats.exports.pieces import four_sided_patches
from heliofringe.formats.exports.placements import Placement, facet_name, piece_names, write_placements
from heliofringe.geometry.frames import unit

_Y_UP = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
# Tonatiuh takes a file for text if it finds the words "solid" and "facet" in it.
_STL_TITLE = b"Written by heliofringe; metres; y is up".ljust(80)
_THINNEST_M = 2e-6  # single precision cannot hold the normal of a thinner triangle


def write_tonatiuh(folder: Path, meshes: Iterable[FacetMesh], placements: list[Placement]) -> None:
    """Each facet in its own frame, and all of them together in the heliostat's."""
    with atomic(folder / "heliostat.stl") as temporary, temporary.open("wb") as whole:
        whole.write(_stl_header(count := 0))
        for mesh in meshes:
            grids = _point_grids(mesh)
            for name, grid in zip(piece_names(mesh.number, len(grids)), grids, strict=True):
                write_text(folder / f"{name}.txt", _grid_text(grid))
            points, _, triangles = mesh.glass()
            corners = points[triangles] if mesh.outline.fills_box else _right_angled(points[triangles])
            write_bytes(folder / f"{facet_name(mesh.number)}.stl", _stl_header(len(corners)) + _stl_body(corners))
            whole.write(_stl_body(mesh.origin + _turned(corners, mesh.frame)))
            count += len(corners)
        whole.seek(0)
        whole.write(_stl_header(count))
    turned = [place._replace(origin=_Y_UP @ place.origin, frame=_Y_UP @ place.frame @ _Y_UP.T) for place in placements]
    write_placements(folder / "placements.csv", turned, degrees=False)


def _point_grids(mesh: FacetMesh) -> list[Array]:
    """Tonatiuh's Bezier patch has four sides and no outline."""
    if mesh.outline.fills_box:
        return [mesh.points]
    cell_m = mesh.outline.size_m / (np.array(mesh.shape[::-1]) - 1)
    return [mesh.points_at(xy) for xy in four_sided_patches(mesh.outline, cell_m)]


def _right_angled(corners: Array) -> Array:
    """(triangle, 3, 3) that each start at a right angle, as seen from the front; others are split at their height.

    Tonatiuh draws slope errors along the two sides that leave the first corner.
    """
    opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), axis=2)
    order = (opposite.argmax(axis=1)[:, None] + np.arange(3)) % 3
    apex, left, right = np.take_along_axis(corners, order[..., None], axis=1).transpose(1, 0, 2)
    base, square = right - left, np.abs(np.sum(unit((left - apex)[:, :2]) * unit((right - apex)[:, :2]), axis=1)) < 1e-6
    foot = (
        left + base * (np.sum((apex - left)[:, :2] * base[:, :2], axis=1) / np.sum(base[:, :2] ** 2, axis=1))[:, None]
    )
    parts = [((apex, left, right), square), ((foot, apex, left), ~square), ((foot, right, apex), ~square)]
    split = np.concatenate([np.stack(triangle, axis=1)[chosen] for triangle, chosen in parts])
    return split[np.linalg.norm(split[:, 1:] - split[:, :1], axis=2).min(axis=1) > _THINNEST_M]


def _turned(corners: Array, frame: Array) -> Array:
    return (corners.reshape(-1, 3) @ frame.T).reshape(corners.shape)


def _stl_header(triangles: int) -> bytes:
    return _STL_TITLE + triangles.to_bytes(4, "little")


def _stl_body(z_up_corners: Array) -> bytes:
    corners = _turned(z_up_corners, _Y_UP)
    records = np.zeros(len(corners), _TRIANGLE)
    records["corners"] = corners
    records["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return records.tobytes()


def _grid_text(points: Array) -> str:
    """A line for each row of nodes, without exponents: Tonatiuh splits numbers at a plus sign."""
    return number_lines(" ".join(["%.8f %.11f %.8f"] * points.shape[1]), points @ _Y_UP.T)
