"""SOFAST's definitions of facets and ensembles, in JSON or HDF5, as listed facets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.hdf5 import open_hdf5, read_array
from heliofringe.formats.basics.json_values import JsonValue
from heliofringe.geometry import design_checks
from heliofringe.geometry.frames import shortest_rotation
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import Outline, polygon


@dataclass(frozen=True, eq=False)
class _Shape:
    corners_m: Array  # (corner, 3) in SOFAST's facet frame
    centroid_m: Array  # (3,)


@dataclass(frozen=True, eq=False)
class _Ensemble:
    origins_m: Array  # (facet, 3) of the facet frames
    turns: Array  # (facet, 3, 3) from facet to ensemble
    centroid_m: Array


def read_layout(facet_path: Path, ensemble_path: Path | None) -> tuple[list[Facet], Array]:
    """The facets, and the heliostat's origin in SOFAST's frame. Each frame moves to the centroid that is stated."""
    shapes = _read_shapes(facet_path)
    if ensemble_path is None:
        ensemble = _Ensemble(np.zeros((1, 3)), np.eye(3)[None], shapes[0].centroid_m)
    else:
        ensemble = _read_ensemble(ensemble_path)
    if len(shapes) == 1:
        shapes *= len(ensemble.origins_m)
    if len(shapes) != len(ensemble.origins_m):
        other = (
            "--ensemble must place them"
            if ensemble_path is None
            else f"{ensemble_path.name} places {len(ensemble.turns)}"
        )
        raise InputError(f"defines {len(shapes)} facets, and {other}", file=facet_path)
    canted, facets = np.abs(ensemble.turns[:, :2, 2]).max() > 0, []
    for shape, origin, turn in zip(shapes, ensemble.origins_m, ensemble.turns, strict=True):
        # Our facet frame has no roll of its own, so the outline takes it.
        corners = (shape.corners_m - shape.centroid_m) @ turn.T @ shortest_rotation(turn[:, 2])
        centre = origin + turn @ shape.centroid_m - ensemble.centroid_m
        facets.append(Facet(centre, _outline(corners[:, :2].round(9), facet_path), turn[:, 2] if canted else None))
    try:
        for normal in ensemble.turns[:, :, 2]:
            design_checks.check_normal(normal)
        design_checks.check_arrangement(Heliostat("", tuple(facets)))
    except ValueError as error:
        raise InputError(f"counting from 1, {error}", file=ensemble_path or facet_path) from None
    return facets, ensemble.centroid_m


def row_by_row(facets: list[Facet]) -> list[Facet]:
    """From the top left. A facet is in the row of the highest one left if it is level with that one's middle half."""
    left, ordered = sorted(facets, key=lambda facet: -facet.centre_m[1]), []
    while left:
        floor = left[0].centre_m[1] - left[0].outline.size_m[1] / 4
        ordered += sorted((facet for facet in left if facet.centre_m[1] >= floor), key=lambda facet: facet.centre_m[0])
        left = left[sum(facet.centre_m[1] >= floor for facet in left) :]
    return ordered


def _outline(corners: Array, path: Path) -> Outline:
    try:
        outline = polygon(corners)
        design_checks.check_outline(outline)
    except ValueError as error:
        raise InputError(str(error), file=path, place="v_facet_corners") from None
    return outline


def _read_shapes(path: Path) -> list[_Shape]:
    """A file of SOFAST's results holds one for each facet."""
    if not h5py.is_hdf5(path):
        document = JsonValue.read(path).data
        corners = _points(path, document, "v_facet_corners")
        return [_Shape(corners, _centroid(path, document, "v_centroid_facet", corners))]
    with open_hdf5(path) as file:
        return [
            _Shape(
                read_array(file, f"{group}/v_facet_corners", (3, None)).T.astype(float),
                read_array(file, f"{group}/v_facet_centroid", (3,)).astype(float),
            )
            for group in _groups(file, "DefinitionFacet")
        ]


def _read_ensemble(path: Path) -> _Ensemble:
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            group = _groups(file, "DefinitionEnsemble")[0]
            origins = read_array(file, f"{group}/v_facet_locations", (3, None)).T.astype(float)
            turns = Rotation.from_rotvec(read_array(file, f"{group}/r_facet_ensemble", (len(origins), 3)))
            return _Ensemble(origins, turns.as_matrix(), read_array(file, f"{group}/v_centroid_ensemble", (3,)))
    document = JsonValue.read(path).data
    origins = _points(path, document, "v_facet_locations")
    try:
        vectors = [document["r_facet_ensemble"][str(facet)] for facet in range(len(origins))]
        turns = Rotation.from_rotvec(np.asarray_chkfinite(vectors, float))
    except (KeyError, TypeError, ValueError):
        raise InputError("needs a rotation vector for each facet number", file=path, place="r_facet_ensemble") from None
    return _Ensemble(origins, turns.as_matrix(), _centroid(path, document, "v_centroid_ensemble", origins))


def _groups(file: h5py.File, name: str) -> list[str]:
    """SOFAST stores a definition under any prefix."""
    paths: list[str] = []
    file.visit(paths.append)
    if not (found := sorted(path for path in paths if path.rpartition("/")[2] == name)):
        raise InputError("this group is missing; is it the right kind of file?", place=name)
    return found


def _centroid(path: Path, document: Any, key: str, points: Array) -> Array:
    return _points(path, document, key)[0] if key in document else (points.min(axis=0) + points.max(axis=0)) / 2


def _points(path: Path, document: Any, key: str) -> Array:
    try:
        points = np.array([np.atleast_1d(document[key][axis]) for axis in "xyz"], float).T
    except (KeyError, TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError('needs equally long lists of numbers under "x", "y" and "z"', file=path, place=key)
    return points
