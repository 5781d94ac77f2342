"""measurement.h5, version 2. docs/formats.md lists its contents."""

import json
from dataclasses import asdict, fields
from os import PathLike
from pathlib import Path

import h5py
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.hdf5 import create_hdf5, open_hdf5, read_array, read_value
from heliofringe.formats.results.heliostat_h5 import design_datasets, read_design
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement, Surfaces

KIND = "heliofringe measurement"
FORMAT = 2
_BUDGET = "facets/uncertainty_budget"


def write_measurement(path: Path, measurement: Measurement) -> None:
    surfaces = measurement.surfaces
    # Numbered, because a name may hold any sign.
    targets = {f"targets/{number}": name for number, name in enumerate(measurement.targets, start=1)}
    groups = {"target": measurement.target} | {group: measurement.targets[name] for group, name in targets.items()}
    datasets = {
        **(
            {}
            if measurement.site is None
            else {f"site/{key}": value for key, value in asdict(measurement.site).items()}
        ),
        **{f"{group}/{key}": value for group, target in groups.items() for key, value in asdict(target).items()},
        "heliostat/centre_m": measurement.centre_m,
        **{f"heliostat/{key}": value for key, value in design_datasets(measurement.heliostat).items()},
        "poses/normal": measurement.pose_normals,
        "facets/centre_m": measurement.facet_centres_m,
        "facets/canting_normal": measurement.canting_normals,
        "facets/canting_uncertainty_rad": measurement.canting_uncertainty,
        **{f"{_BUDGET}/{source}_rad": angles for source, angles in measurement.uncertainty_budget.items()},
        "surfaces/z_m": surfaces.z_m,
        "surfaces/slope_x": surfaces.slopes[..., 0],
        "surfaces/slope_y": surfaces.slopes[..., 1],
        "surfaces/measured": surfaces.measured.astype(np.uint8),
    }
    with create_hdf5(path) as file:
        file.attrs.update(kind=KIND, format=FORMAT, software_version=measurement.provenance.get("software_version", ""))
        file.create_group(_BUDGET, track_order=True)
        for name, values in datasets.items():
            # The checksum turns silent damage into an error.
            options = {"chunks": (1, *np.shape(values)[1:]), "fletcher32": True} if np.ndim(values) == 3 else {}
            suffix = name.rpartition("_")[2]
            file.create_dataset(name, data=values, **options).attrs["units"] = (
                suffix if suffix in ("m", "rad", "deg") else "1"
            )
        for group, name in targets.items():
            file[f"{group}/name"] = name.replace("\0", "").encode(errors="replace")
        file["warnings"] = json.dumps(measurement.warnings)
        file["provenance"] = json.dumps(measurement.provenance)


def read_measurement(path: str | PathLike[str]) -> Measurement:
    """Open a measurement.h5 written by this or any earlier release.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    Measurement
        In metres and radians.

    Raises
    ------
    InputError
        If the file is damaged, is no measurement, or comes from a later release.
    """
    with open_hdf5(Path(path)) as file:
        if str(file.attrs.get("kind")) != KIND:
            raise InputError("is not a measurement written by heliofringe")
        version = file.attrs.get("format")
        if not any(np.array_equal(version, known) for known in range(1, FORMAT + 1)):
            raise InputError(
                f"version {version} needs a newer heliofringe; this one reads up to {FORMAT}", place="format"
            )

        def array(name: str, *shape: int | None, gaps: bool = False) -> Array:
            return read_array(file, name, shape, gaps=gaps)

        heliostat = read_design(file, int(version))
        facets = heliostat.facet_count
        measured = array("surfaces/measured", facets, None, None).astype(bool)
        spfs = measured.shape[1]
        z_m, *slopes = (
            array(f"surfaces/{name}", facets, spfs, spfs, gaps=True) for name in ("z_m", "slope_x", "slope_y")
        )
        try:
            warnings, provenance = (json.loads(read_value(file, name)) for name in ("warnings", "provenance"))
        except (TypeError, json.JSONDecodeError):
            raise InputError("is not valid JSON", place="provenance") from None
        targets = [f"targets/{number + 1}" for number in range(len(file.get("targets", ())))]
        measurement = Measurement(
            site=Site(*(float(array(f"site/{field.name}")) for field in fields(Site))) if "site" in file else None,
            target=_read_target(file, "target"),
            heliostat=heliostat,
            centre_m=array("heliostat/centre_m", 3),
            facet_centres_m=array("facets/centre_m", facets, 3),
            canting_normals=array("facets/canting_normal", facets, 3, gaps=True),
            canting_uncertainty=array("facets/canting_uncertainty_rad", facets, gaps=True),
            surfaces=Surfaces(heliostat.outlines, z_m, np.stack(slopes, axis=-1), measured),
            pose_normals=array("poses/normal", None, 3) if np.size(file["poses/normal"]) else np.zeros((0, 3)),
            uncertainty_budget={
                name.removesuffix("_rad"): array(f"{_BUDGET}/{name}", facets, gaps=True) for name in file[_BUDGET]
            },
            warnings=tuple(warnings),
            provenance=provenance,
            targets={str(read_value(file, f"{group}/name")): _read_target(file, group) for group in targets},
        )
        seen = measurement.seen
        if not seen.any() or not all(np.isfinite(values[seen]).all() for values in (z_m, *slopes)):
            raise InputError("a facet with a canting normal lacks its surface", place="surfaces")
        return measurement


def _read_target(file: h5py.File, group: str) -> Target:
    lengths = {"centre_m": 3, "normal": 3, "size_m": 2}
    return Target(*(read_array(file, f"{group}/{key}", (length,)) for key, length in lengths.items()))
