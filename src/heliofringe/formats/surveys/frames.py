"""How a site frame lies on the globe, and what can be wrong with positions that are brought into it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.journal import warn
from heliofringe.geometry.geodesy import MapGrid, east_north_up, geodetic, utm_grid
from heliofringe.geometry.sun import Site

FARTHEST_M = 20_000  # from the origin; twice the longest range that is accepted
_GEODETIC_RANGES = np.array([[-90, -180, -500], [90, 360, 9000]])
_MOST_DEGREES_OUTSIDE = 4.0  # countries stretch a zone beyond its area: Germany's UTM 32 by 3°


class MisplacedError(InputError):
    """One of several positions cannot be right."""

    def __init__(self, cause: str, row: int = 0) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True)
class SiteFrame:
    """True east, north and up, in metres from `origin`."""

    origin: Site | None = None
    grid: MapGrid | None = None  # of the positions that are given in metres
    is_surveyed: bool = False  # the tower's place was given on the globe, so `origin` is more than a rough [site]

    def from_wgs84(self, positions: ArrayLike) -> Array:
        check_geodetic(positions)
        return _near(east_north_up(positions, self._origin), "give latitude, longitude and height")

    def from_grid(self, positions_m: ArrayLike) -> Array:
        """Without a grid, they are in the site frame already."""
        positions_m = np.asarray(positions_m, dtype=float)
        if self.grid is None:
            return positions_m
        points = east_north_up(self.grid.to_geodetic(positions_m, self._origin), self._origin)
        east, north, _ = self.to_grid(np.zeros(3))
        return _near(points, f"in {self.grid} the plant is at easting {east:,.0f}, northing {north:,.0f} m")

    def from_site(self, points_m: Array, site: Site | None) -> Array:
        """From another file's site frame. Only a surveyed frame can be related to that; others are taken to be it."""
        if not self.is_surveyed or site is None or self.origin in (None, site):
            return points_m
        warn_of_origin("The measured heliostat", site, "give its centre as surveyed")
        return self.from_wgs84(geodetic(points_m, site))

    def to_grid(self, points_m: Array) -> Array:
        return points_m if self.grid is None else self.grid.from_geodetic(self.to_wgs84(points_m), self._origin)

    def to_wgs84(self, points_m: Array) -> Array:
        return geodetic(points_m, self._origin)

    def turned(self, directions: ArrayLike) -> Array:
        """From the grid's axes to true east, north and up."""
        directions = np.asarray(directions, dtype=float)
        return directions if self.grid is None else directions @ self.grid.axes_at(self._origin).T

    @property
    def _origin(self) -> Site:
        if self.origin is None:
            raise MisplacedError("needs a [site] with `latitude_deg`, `longitude_deg` and `altitude_m` as the origin")
        return self.origin


def frame_at(position: ArrayLike, grid: MapGrid | None, *, is_geodetic: bool) -> SiteFrame:
    """The frame whose origin is a surveyed position."""
    if is_geodetic:
        check_geodetic(position)
        return SiteFrame(_site(position), grid, is_surveyed=True)
    assert grid is not None
    latitude, longitude, _ = rough = grid.to_geodetic(position)
    if grid.degrees_outside(latitude, longitude) > _MOST_DEGREES_OUTSIDE:
        raise MisplacedError(f"lies outside the area of {grid}; give easting, northing and height, in that order")
    check_geodetic(rough)
    return SiteFrame(_site(grid.to_geodetic(position, _site(rough))), grid, is_surveyed=True)


def _site(position: ArrayLike) -> Site:
    latitude, longitude, height = np.asarray(position, dtype=float).tolist()
    return Site(latitude, longitude - 360 if longitude > 180 else longitude, height)


def check_geodetic(positions: ArrayLike) -> None:
    values, (least, most) = np.reshape(positions, (-1, 3)), _GEODETIC_RANGES
    if len(wrong := np.argwhere(~((least <= values) & (values <= most)))):
        row, axis = wrong[0]
        name = ("latitude in degrees", "longitude in degrees", "height in metres")[axis]
        raise MisplacedError(f"{values[row, axis]:.10g} is no {name}", int(row))


def _near(points: Array, advice: str) -> Array:
    distances = np.atleast_1d(np.linalg.norm(points, axis=-1))
    if len(far := np.flatnonzero(~(distances <= FARTHEST_M))):
        distance = distances[far[0]]
        how_far = f"{distance / 1e3:,.0f} km" if np.isfinite(distance) else "very far"
        raise MisplacedError(f"lies {how_far} from the plant; {advice}", int(far[0]))
    return points


def is_map_sized(positions_m: ArrayLike) -> bool:
    return bool(np.any(np.abs(np.asarray(positions_m, dtype=float)[..., :2]) > FARTHEST_M))


def warn_of_origin(what: str, site: Site, otherwise: str, outcome: str = "") -> None:
    """A [site] that was good enough for the sun may be far from the origin of the local coordinates."""
    warn(
        f"{what} was placed on the assumption that the site frame's origin is the [site]: {site.latitude_deg:.7f}°, "
        f"{site.longitude_deg:.7f}°, {site.altitude_m:g} m. {outcome}If not, {otherwise}."
    )


def warn_of_unstated_grid(file_name: str, position_m: Array, site: Site | None, how_to_state: str) -> None:
    """Names the site's UTM zone if the position fits it."""
    error = "which can be degrees off"
    if site is not None:
        grid = utm_grid(site)
        own = grid.from_geodetic([site.latitude_deg, site.longitude_deg, 0.0])
        if np.linalg.norm(own[:2] - position_m[:2]) < FARTHEST_M:
            bearing = np.degrees(np.arctan2(*grid.axes_at(site)[:2, 1]))
            error = (
                f"and in {grid}, which they fit, it is {abs(bearing):.2f}° {'east' if bearing > 0 else 'west'} of that"
            )
    warn(
        f"{file_name} has coordinates as large as a map grid's, such as UTM, but states no grid. "
        f"Grid north counts as true north, {error}. {how_to_state}"
    )
