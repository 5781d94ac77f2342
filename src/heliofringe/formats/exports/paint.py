"""Write the deflectometry layout of the PAINT database, which the ARTIST ray tracer reads."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.basics.hdf5 import create_hdf5
from heliofringe.formats.exports.facet_meshes import FacetMesh


def write_deflectometry(path: Path, meshes: Iterable[FacetMesh], facet_count: int, *, shuffled: bool) -> None:
    """Points and normals in the heliostat frame, which are east, north and up while the mirror lies face up.

    Readers go through the facets by number, so one without a mesh gets a group with no points. ARTIST cuts all
    facets' lists to the shortest one's length, so unequal lists are `shuffled`: what it keeps then covers each facet.
    """
    with create_hdf5(path) as file:

        def add(number: int, cloud: Array) -> None:
            file[f"facet{number}/surface_points"] = cloud[:, :3].astype(np.float32)
            file[f"facet{number}/surface_normals"] = cloud[:, 3:].astype(np.float32)

        for mesh in meshes:
            cloud = mesh.cloud()[0]
            add(mesh.number, np.random.default_rng(0).permutation(cloud) if shuffled else cloud)
        for number in range(1, facet_count + 1):
            if f"facet{number}" not in file:
                add(number, np.empty((0, 6)))
