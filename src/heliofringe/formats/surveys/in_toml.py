"""The positions in any of our TOML files are brought into the site frame before its tables are checked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.journal import warn
from heliofringe.formats.surveys.frames import (
    SiteFrame,
    check_geodetic,
    frame_at,
    is_map_sized,
    warn_of_origin,
    warn_of_unstated_grid,
)
from heliofringe.geometry.geodesy import MapGrid, is_in_degrees
from heliofringe.geometry.sun import Site

Tables: TypeAlias = Mapping[str, Any]
Location: TypeAlias = tuple[str | int, ...]

_POSITIONS = ("centre", "centres", "position", "aim", "origin", "first_row")
_IN_METRES = frozenset(f"{stem}_m" for stem in _POSITIONS)
_IN_DEGREES = frozenset(f"{stem}_wgs84" for stem in _POSITIONS)
_IN_OWN_FRAMES = ("facets", "aperture", "surface")
_ORIGINS = ("target", "receiver")  # the tables whose centre stands in for a [site]
_DEEPEST = 8  # no table of ours lies deeper


@dataclass(frozen=True, eq=False)
class _Position:
    location: Location  # of its key
    values: Array  # (3,), or (n, 3) for a list
    is_pair: bool = False  # a tower's, whose height is `bottom_m`

    @property
    def is_geodetic(self) -> bool:
        return self.location[-1] in _IN_DEGREES

    @property
    def first(self) -> Array:
        return self.values.reshape(-1, 3)[0]


def in_site_frame(data: Tables, path: Path | None, given: SiteFrame | None) -> tuple[Tables, SiteFrame]:
    """The tables with `_m` keys in the site frame alone, and that frame. A `given` one replaces the file's [site]."""
    positions, name = _positions(data, path), "The scene" if path is None else path.name
    metres = [position for position in positions if not position.is_geodetic]
    with _at(("site", "epsg"), path):
        grid = _grid(data.get("site"), only_degrees=bool(positions) and not metres) or (given.grid if given else None)
    origin = _stated_origin(data.get("site")) if given is None or given.origin is None else given.origin
    if grid is None and (large := next((each for each in metres if is_map_sized(each.values)), None)):
        warn_of_unstated_grid(name, large.first, origin, "State the grid as `epsg` in [site].")
    if grid is None and len(metres) == len(positions):
        return data, given or SiteFrame(origin)
    if grid is not None and data.get("axes", "east-north-up") != "east-north-up":
        raise InputError("the map grid has its own axes; leave this key out", file=path, place="axes")

    is_surveyed = given.is_surveyed if given and given.origin else grid is not None or not metres
    frame = SiteFrame(origin, grid, is_surveyed)
    if origin is None:
        _check_site(data.get("site"), path)
    if origin is None and given is None and is_surveyed and positions:
        first = min(positions, key=lambda position: position.location[0] not in _ORIGINS)
        with _at(first.location, path):
            frame = frame_at(_unit_m(first, frame, name) * first.first, grid, is_geodetic=first.is_geodetic)
    flip = np.array([-1, -1, 1] if data.get("axes") == "west-south-up" else [1, 1, 1])
    placed = _each_table(data, (), partial(_placed, frame, path, name, flip))
    if origin is not None and not is_surveyed and positions:
        warn_of_origin(f"What {name} gives on the globe", origin, "give the target and all other positions as surveyed")
    return _with_site(placed, frame), frame


def _placed(frame: SiteFrame, path: Path | None, name: str, flip: Array, table: Tables, location: Location) -> Tables:
    new = dict(table)
    for each in _own_positions(table, location, path):
        key, values = str(each.location[-1]), _unit_m(each, frame, name) * each.values
        with _at(each.location, path):
            points = flip * frame.from_wgs84(values) if each.is_geodetic else frame.from_grid(values)
        del new[key]
        new[key.removesuffix("_wgs84").removesuffix("_m") + "_m"] = (points[:2] if each.is_pair else points).tolist()
        new |= {"bottom_m": float(points[2])} if each.is_pair else {}
    if frame.grid is not None and frame.origin is not None:
        if (normal := _vectors(table.get("normal"))) is not None:  # surveyed with the positions; the sun's is true
            new["normal"] = frame.turned(normal).tolist()
        if "rotation_rad" in table:
            with _at((*location, "rotation_rad"), path):
                raise InputError("is for a bench with its own axes, and cannot go with a map grid")
    return new


def _grid(site: Any, *, only_degrees: bool) -> MapGrid | None:
    if not isinstance(site, Mapping) or "epsg" not in site:
        return None
    code = str(site["epsg"]).upper().removeprefix("EPSG").lstrip(": ")
    if not code.isdecimal() or len(code) > 9:
        raise InputError(f"should be a whole number, such as 32630, not {site['epsg']!r:.40}")
    return None if only_degrees and is_in_degrees(int(code)) else MapGrid(int(code))


def _stated_origin(site: Any) -> Site | None:
    with suppress(InputError, KeyError, TypeError, AttributeError):
        if (place := _vectors([site["latitude_deg"], site["longitude_deg"], site.get("altitude_m", 0.0)])) is not None:
            check_geodetic(place)
            return Site(*place.tolist())
    return None


def _check_site(site: Any, path: Path | None) -> None:
    """One that gives no origin may hold only the grid."""
    if site is not None and (not isinstance(site, Mapping) or set(site) - {"epsg"}):
        cause = "needs `latitude_deg` from -90 to 90, `longitude_deg` and perhaps `altitude_m`; or `epsg` alone"
        raise InputError(cause, file=path, place="[site]")


def _with_site(data: Tables, frame: SiteFrame) -> Tables:
    stated = {key: value for key, value in data.get("site", {}).items() if key != "epsg"} if "site" in data else {}
    site = stated or (frame.origin and asdict(frame.origin))
    return {key: value for key, value in data.items() if key != "site"} | ({"site": site} if site else {})


def _unit_m(position: _Position, frame: SiteFrame, name: str) -> float:
    """The keys say metres, but numbers that were copied from a survey in feet fit the site only as feet."""
    grid, origin = frame.grid, frame.origin
    if grid is None or position.is_geodetic:
        return 1.0

    def misfit(unit_m: float) -> float:
        latitude, longitude, _ = grid.to_geodetic(unit_m * position.first)
        if origin is None:
            return grid.degrees_outside(latitude, longitude)
        return float(np.hypot(latitude - origin.latitude_deg, longitude - origin.longitude_deg))

    if grid.unit_m == 1 or misfit(1.0) < misfit(grid.unit_m):
        return 1.0
    warn(f"Positions in {name}, with their heights, were read in the unit of {grid}: the {grid.unit_name}.")
    return grid.unit_m


def _vectors(value: Any) -> Array | None:
    """None for anything but three numbers, or a list of such: validation will say what is wrong."""
    with suppress(ValueError, TypeError, OverflowError):
        values = np.asarray(value)
        if values.dtype.kind in "iuf" and values.ndim in (1, 2) and values.shape[-1] == 3 and values.size:
            return values.astype(float)
    return None


def _own_positions(table: Tables, location: Location, path: Path | None) -> Iterator[_Position]:
    for key, value in table.items():
        if key not in _IN_METRES and key not in _IN_DEGREES:
            continue
        is_pair = location == ("tower",) and isinstance(value, list | tuple) and len(value) == 2
        values = _vectors([*value, table.get("bottom_m")] if is_pair else value)
        if key in _IN_DEGREES:
            with _at((*location, key), path):
                if (other := key.removesuffix("wgs84") + "m") in table:
                    raise InputError(f"stands in place of `{other}`; keep one")
                if values is None:
                    raise InputError("should be [latitude, longitude, height], in degrees and metres")
        if values is not None and (key in _IN_DEGREES or np.isfinite(values).all()):
            yield _Position((*location, key), values, is_pair)


def _positions(data: Tables, path: Path | None) -> list[_Position]:
    found: list[_Position] = []

    def note(table: Tables, location: Location) -> Tables:
        found.extend(_own_positions(table, location, path))
        return table

    _each_table(data, (), note)
    return found


def _each_table(node: Any, location: Location, change: Callable[[Tables, Location], Tables]) -> Any:
    if isinstance(node, list | tuple) and node and isinstance(node[0], Mapping):
        return [_each_table(item, (*location, number), change) for number, item in enumerate(node)]
    if not isinstance(node, Mapping) or len(location) > _DEEPEST:
        return node
    return {
        key: value if key in _IN_OWN_FRAMES else _each_table(value, (*location, key), change)
        for key, value in change(node, location).items()
    }


@contextmanager
def _at(location: Location, path: Path | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        *tables, key = location
        names = ".".join(part for part in tables if isinstance(part, str))
        numbers = "".join(f" {part + 1}," for part in tables if isinstance(part, int))
        place = f"[[{names}]]{numbers} {key}" if numbers else f"[{names}] {key}" if names else str(key)
        raise InputError(error.cause, file=path, place=place) from None
