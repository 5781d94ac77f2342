"""From WGS 84 positions and map grids to the site frame, by PROJ.

A geodetic position is latitude and longitude in degrees, and height in metres. Heights are taken as they are given:
those above sea level differ from those above the ellipsoid by up to 100 m, which changes lengths by 16 ppm.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.sun import Site

if TYPE_CHECKING:  # pyproj is imported where it is used, since most sites have no need of it
    from pyproj import CRS, Transformer

_WGS84 = 4326


def east_north_up(positions: ArrayLike, origin: Site) -> Array:
    """Metres (..., 3) from `origin` to geodetic `positions` (..., 3)."""
    latitude, longitude, height = np.moveaxis(np.asarray(positions, dtype=float), -1, 0)
    return np.stack(_topocentric(origin).transform(longitude, latitude, height), axis=-1)


def geodetic(points_m: ArrayLike, origin: Site) -> Array:
    """The inverse of `east_north_up`."""
    east, north, up = np.moveaxis(np.asarray(points_m, dtype=float), -1, 0)
    longitude, latitude, height = _topocentric(origin).transform(east, north, zz=up, direction="INVERSE")
    return np.stack([latitude, longitude, height], axis=-1)


@lru_cache(16)
def _topocentric(origin: Site) -> "Transformer":
    from pyproj import Transformer

    place = f"+lat_0={origin.latitude_deg:.15f} +lon_0={origin.longitude_deg:.15f} +h_0={origin.altitude_m:.9f}"
    steps = ["unitconvert +xy_in=deg +xy_out=rad", "cart +ellps=WGS84", f"topocentric +ellps=WGS84 {place}"]
    return Transformer.from_pipeline("+proj=pipeline" + "".join(f" +step +proj={step}" for step in steps))


@dataclass(frozen=True)
class MapGrid:
    """A map projection. Its positions are easting, northing and height in metres, whatever the grid's own unit."""

    epsg: int

    def __post_init__(self) -> None:
        _crs(self.epsg)

    def __str__(self) -> str:
        return f"EPSG:{self.epsg} ({_crs(self.epsg).name})"

    @property
    def unit_m(self) -> float:
        return float(_crs(self.epsg).axis_info[0].unit_conversion_factor)

    @property
    def unit_name(self) -> str:
        return _crs(self.epsg).axis_info[0].unit_name

    def to_geodetic(self, positions_m: ArrayLike, near: Site | None = None) -> Array:
        """Infinite where the projection has no such place."""
        east, north, height = np.moveaxis(np.asarray(positions_m, dtype=float), -1, 0)
        longitude, latitude = _to_wgs84(self.epsg, near).transform(east / self.unit_m, north / self.unit_m)
        return np.stack([latitude, longitude, height], axis=-1)

    def from_geodetic(self, positions: ArrayLike, near: Site | None = None) -> Array:
        latitude, longitude, height = np.moveaxis(np.asarray(positions, dtype=float), -1, 0)
        convert = _to_wgs84(self.epsg, near).transform
        rough = np.array(convert(longitude, latitude, direction="INVERSE"))
        # A datum shift and its inverse disagree by millimetres, since neither knows the height.
        with np.errstate(invalid="ignore"):
            east, north = 2 * rough - convert(*convert(rough[0], rough[1]), direction="INVERSE")
        return np.stack([east * self.unit_m, north * self.unit_m, height], axis=-1)

    def axes_at(self, site: Site) -> Array:
        """(3, 3) whose columns are the grid's axes in true east, north and up: the turn by its convergence."""
        steps = self.from_geodetic(geodetic(np.vstack([np.eye(3)[:2], -np.eye(3)[:2]]), site), site)
        left, _, right = np.linalg.svd((steps[:2] - steps[2:])[:, :2])
        axes = np.eye(3)
        axes[:2, :2] = left @ right
        return axes

    def degrees_outside(self, latitude_deg: float, longitude_deg: float) -> float:
        """How far a place lies beyond the area that the grid is meant for."""
        if not np.isfinite([latitude_deg, longitude_deg]).all():
            return np.inf
        if (area := _crs(self.epsg).area_of_use) is None:
            return 0.0
        width, past_west = (area.east - area.west) % 360 or 360, (longitude_deg - area.west) % 360
        across = min(max(past_west - width, 0), 360 - past_west)
        return max(across, area.south - latitude_deg, latitude_deg - area.north, 0.0)


def is_in_degrees(epsg: int) -> bool:
    """Whether the code names latitude and longitude, as 4326 does, and so no map grid."""
    return _whole_crs(epsg).is_geographic


def utm_grid(site: Site) -> MapGrid:
    zone = int((site.longitude_deg + 180) // 6) % 60 + 1
    return MapGrid((32600 if site.latitude_deg >= 0 else 32700) + zone)


@lru_cache(16)
def _whole_crs(epsg: int) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_epsg(epsg)
    except CRSError:
        raise InputError(f"{epsg} is no EPSG code; that of UTM zone 30N on WGS 84, for one, is 32630") from None


@lru_cache(16)
def _crs(epsg: int) -> "CRS":
    crs = _whole_crs(epsg)
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not crs.is_projected:
        hint = "; for degrees, use keys such as `centre_wgs84`, or the columns latitude and longitude"
        raise InputError(f"EPSG:{epsg} ({crs.name}) is no map grid{hint if crs.is_geographic else ''}")
    return crs


@lru_cache(16)
def _to_wgs84(epsg: int, near: Site | None) -> "Transformer":
    """PROJ would choose a datum shift for each point, and tear a field on a border by metres. `near` chooses one."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(_crs(epsg), _WGS84, always_xy=True)
    except ProjError:
        raise InputError(f"PROJ cannot convert positions of EPSG:{epsg}") from None
    if near is None:
        return transformer
    transformer.transform(near.longitude_deg, near.latitude_deg, direction="INVERSE")
    try:
        return transformer.get_last_used_operation()
    except ProjError:  # there is only one
        return transformer
