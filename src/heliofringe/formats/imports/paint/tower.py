"""PAINT's tower measurements: the plant's origin and its targets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.basics.json_values import JsonValue
from heliofringe.geometry.frames import unit
from heliofringe.geometry.geodesy import east_north_up
from heliofringe.geometry.homography import turning_sense
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target

_WGS84 = ((-90.0, 90.0), (-180.0, 180.0), (-500.0, 9000.0))
_CORNERS = ("upper_left", "upper_right", "lower_right", "lower_left")
_FARTHEST_M = 20_000


@dataclass(frozen=True, eq=False)
class Tower:
    site: Site
    targets: dict[str, Target]  # the flat ones
    corners_uv_m: dict[str, Array]  # (4, 2) as surveyed, which is not quite an upright rectangle


def read_tower(path: Path) -> Tower:
    document = JsonValue.read(path)
    site = Site(*document["power_plant_properties"]["coordinates"].vector(*_WGS84).tolist())
    tower = Tower(site, {}, {})
    for name, entry in document.members().items():
        if "coordinates" not in entry or _CORNERS[0] not in entry["coordinates"]:
            continue
        places, normal = entry["coordinates"], entry["normal_vector"].vector()
        if not np.linalg.norm(normal) > 1e-9:
            raise entry["normal_vector"].error("a direction cannot be zero")
        plane = Target(position(places["center"], site), unit(normal), np.zeros(2))
        corners = (np.array([position(places[key], site) for key in _CORNERS]) - plane.centre_m) @ plane.frame[:, :2]
        size = np.array([corners[:, 0] @ [-1, 1, 1, -1], corners[:, 1] @ [1, 1, -1, -1]]) / 2
        if turning_sense(corners) != -1 or not 0.1 < size.min() <= size.max() < 200:
            raise places.error("these corners do not outline a target that faces along `normal_vector`")
        tower.targets[name], tower.corners_uv_m[name] = Target(plane.centre_m, plane.normal, size), corners
    if not tower.targets:
        raise document.error("describes no flat target")
    return tower


def position(value: JsonValue, site: Site) -> Array:
    """In the site frame, of latitude, longitude and height."""
    place = east_north_up(value.vector(*_WGS84), site)
    if (distance := np.linalg.norm(place)) > _FARTHEST_M:
        raise value.error(f"lies {distance / 1e3:,.0f} km from the plant; give latitude, longitude and height")
    return place
