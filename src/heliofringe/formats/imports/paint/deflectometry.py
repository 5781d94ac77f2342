"""Points and normals in HDF5: PAINT's own layout with a group for each facet, or one `Points` and one `Normals`."""

import re
from pathlib import Path

import h5py
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.hdf5 import open_hdf5, read_array
from heliofringe.measurement.surfaces.point_clouds import MOST_POINTS


def read_deflectometry(path: Path, translations_m: Array) -> tuple[Array, Array]:
    """Points and normals (n, 3) about the heliostat's middle. `translations_m` are the centres of facet1, facet2, …"""
    with open_hdf5(path) as file:
        numbers = sorted(int(match[1]) for name in file if (match := re.fullmatch(r"facet([1-9]\d{0,8})", str(name))))
        pairs = [(f"facet{number}/surface_points", f"facet{number}/surface_normals") for number in numbers]
        if not pairs and "Points" not in file:
            raise InputError("holds neither facet1/surface_points nor Points; is it a deflectometry file?")
        if numbers and numbers[-1] > len(translations_m):
            raise InputError(f"the heliostat has only {len(translations_m)} facets", place=f"facet{numbers[-1]}")
        pairs = pairs or [("Points", "Normals")]
        size = sum(
            dataset.size or 0 for pair in pairs for name in pair if isinstance(dataset := file.get(name), h5py.Dataset)
        )
        if size > 6 * MOST_POINTS:
            raise InputError(f"holds {size // 6:,} points, and the limit is {MOST_POINTS:,}")
        points, normals = zip(*(_read_pair(file, *pair) for pair in pairs), strict=True)
    # Facets that all surround the origin were each stored about their own centre.
    if len(numbers) > 1 and all(_surrounds_origin(each) for each in points):
        points = tuple(each + translations_m[number - 1] for each, number in zip(points, numbers, strict=True))
    return np.concatenate(points), np.concatenate(normals)


def _read_pair(file: h5py.File, points_name: str, normals_name: str) -> tuple[Array, Array]:
    if getattr(file.get(points_name), "size", None) == 0:  # a facet that was not measured
        return np.zeros((0, 3)), np.zeros((0, 3))
    points = read_array(file, points_name, (None, 3), gaps=True)
    return points, read_array(file, normals_name, (len(points), 3), gaps=True)


def _surrounds_origin(points: Array) -> bool:
    return not len(points) or bool(np.all((points[:, :2] < 0).any(axis=0) & (points[:, :2] > 0).any(axis=0)))
