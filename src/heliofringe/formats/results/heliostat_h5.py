"""The design in measurement.h5: a list of facets since version 2, and a grid in version 1."""

import json
from typing import Any, cast, get_args

import h5py
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.hdf5 import read_array, read_value
from heliofringe.formats.basics.times import parse_time
from heliofringe.geometry.heliostat import Facet, Grid, Heliostat, OffAxis, Screws
from heliofringe.geometry.mount import AZIMUTH_ELEVATION, Mount, MountKind
from heliofringe.geometry.outline import circle, polygon


def design_datasets(heliostat: Heliostat) -> dict[str, Any]:
    """By their names below `heliostat`. Lists of points stand one after another, with a count for each facet."""
    facets, none = heliostat.facets, np.zeros((0, 2))
    corners = [none if facet.outline.diameter_m else facet.outline.corners_m for facet in facets]
    screws = [facet.screws.positions_m if facet.screws else none for facet in facets]
    datasets = {
        "id": heliostat.id,
        "mount": heliostat.mount.kind,
        "axis_azimuth_deg": heliostat.mount.axis_azimuth_deg,
        "pivot_offset_m": heliostat.mount.pivot_offset_m,
        "limits": json.dumps(dict(heliostat.limits)),
        "facets/centre_m": heliostat.facet_centres_m,
        "facets/normal": heliostat.design_normals,
        "facets/normal_is_given": np.array([facet.normal is not None for facet in facets], np.uint8),
        "facets/focal_length_m": np.array([facet.focal_length_m for facet in facets], float),
        "facets/diameter_m": np.array([facet.outline.diameter_m for facet in facets], float),
        "facets/corner_count": np.array([len(each) for each in corners]),
        "facets/corners_m": np.concatenate(corners),
        "facets/screw_count": np.array([len(each) for each in screws]),
        "facets/screws_m": np.concatenate(screws),
        "facets/screw_pitch_m": np.array([facet.screws and facet.screws.pitch_m for facet in facets], float),
    }
    if heliostat.focal_length_m is not None:
        datasets["focal_length_m"] = heliostat.focal_length_m
    if (rule := heliostat.off_axis) is not None:
        datasets |= {"off_axis/time": rule.time.isoformat(), "off_axis/aim_m": rule.aim_m}
    return datasets


def read_design(file: h5py.File, version: int) -> Heliostat:
    kind = read_value(file, "heliostat/mount") if "heliostat/mount" in file else AZIMUTH_ELEVATION.kind
    if not isinstance(kind, str) or kind not in get_args(MountKind):
        raise InputError(f"{kind!r:.40} is no kind of mount", place="heliostat/mount")
    placing = {
        key: value for key in ("axis_azimuth_deg", "pivot_offset_m") if (value := _number(file, key)) is not None
    }
    return Heliostat(
        str(read_value(file, "heliostat/id")),
        _grid_of_version_1(file) if version == 1 else _listed_facets(file),
        focal_length_m=_number(file, "focal_length_m"),
        off_axis=_off_axis(file),
        mount=Mount(cast(MountKind, kind), **placing),
        limits=_limits(file),
    )


def _array(file: h5py.File, key: str, *shape: int | None, gaps: bool = False) -> Array:
    return read_array(file, f"heliostat/{key}", shape, gaps=gaps)


def _number(file: h5py.File, key: str) -> float | None:
    return float(_array(file, key)) if key in file["heliostat"] else None


def _grid_of_version_1(file: h5py.File) -> tuple[Facet, ...]:
    grid = Grid(_array(file, "column_x_m", None), _array(file, "row_y_m", None), _array(file, "facet_size_m", 2))
    pitch = _number(file, "screw_pitch_m")
    screws = None if pitch is None else Screws(_array(file, "screws_m", None, 2), pitch)
    return grid.facets(_number(file, "facet_focal_length_m"), screws)


def _listed_facets(file: h5py.File) -> tuple[Facet, ...]:
    centres = _array(file, "facets/centre_m", None, 3)
    count = len(centres)

    def points(key: str, count_key: str) -> list[Array]:
        counts = _array(file, f"facets/{count_key}", count).astype(int)
        values = _array(file, f"facets/{key}", int(counts.sum()), 2) if counts.any() else np.zeros((0, 2))
        return np.split(values, np.cumsum(counts)[:-1])

    def optional(key: str) -> list[float | None]:
        return [value if value > 0 else None for value in _array(file, f"facets/{key}", count, gaps=True).tolist()]

    normals, given = _array(file, "facets/normal", count, 3), _array(file, "facets/normal_is_given", count)
    corners, screws = points("corners_m", "corner_count"), points("screws_m", "screw_count")
    focal_lengths, pitches = optional("focal_length_m"), optional("screw_pitch_m")
    try:
        outlines = [
            polygon(own) if diameter is None else circle(diameter)
            for own, diameter in zip(corners, optional("diameter_m"), strict=True)
        ]
    except ValueError as error:
        raise InputError(str(error), place="heliostat/facets/corners_m") from None
    return tuple(
        Facet(
            centres[facet],
            outlines[facet],
            normal=normals[facet] if given[facet] else None,
            focal_length_m=focal_lengths[facet],
            screws=None if (pitch := pitches[facet]) is None else Screws(screws[facet], pitch),
        )
        for facet in range(count)
    )


def _off_axis(file: h5py.File) -> OffAxis | None:
    if "heliostat/off_axis" not in file:
        return None
    with blame(place="heliostat/off_axis/time"):
        return OffAxis(parse_time(read_value(file, "heliostat/off_axis/time")), _array(file, "off_axis/aim_m", 3))


def _limits(file: h5py.File) -> dict[str, Any]:
    try:
        return dict(json.loads(read_value(file, "heliostat/limits"))) if "heliostat/limits" in file else {}
    except (TypeError, ValueError):
        raise InputError("is not valid JSON", place="heliostat/limits") from None
