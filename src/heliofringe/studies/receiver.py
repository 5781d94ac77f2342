"""A round receiver on the target's centre, by which a heliostat's canting and shape are valued."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap, trace_flux
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.geometry.frames import azimuth_elevation_deg, unit
from heliofringe.geometry.sun import Site, clear_sky_irradiance, daylight_steps, solar_time_direction
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Workers

DESIGN_INTERCEPT = 0.9
_WIDEST_M = 100.0
_YEAR_DAYS, _EQUINOX_DAY, _SOLSTICE_DAY, _SEASONS = 365.25, 81, 173, 4
_SIZING_RAYS = 50_000
_FEWEST_CELLS, _MOST_CELLS = 20, 512  # across a spot


@dataclass(frozen=True, eq=False)
class Suns:
    """The sun positions over which a power is averaged."""

    directions: Array  # (sun, 3) site frame
    weights: Array  # (sun,) sum to one

    @classmethod
    def alike(cls, *directions: Array) -> "Suns":
        return cls(np.array(directions), np.full(len(directions), 1 / len(directions)))


def year_suns(site: Site) -> tuple[Suns, float]:
    """A clear-sky year, weighted by its direct sunlight; and that sunlight in kWh/m²."""
    # The sun's path repeats on the way back, so half a year stands for the whole.
    days = _SOLSTICE_DAY + _YEAR_DAYS / 2 * (np.arange(_SEASONS) + 0.5) / _SEASONS
    directions, watt_hours = [], []
    for day in days:
        for hour, hours in daylight_steps(site.latitude_deg, day, 2.0):
            directions.append(solar_time_direction(site.latitude_deg, day, hour))
            irradiance = clear_sky_irradiance(azimuth_elevation_deg(directions[-1])[1], site.altitude_m)
            watt_hours.append(irradiance * hours * _YEAR_DAYS / _SEASONS)
    return Suns(np.array(directions), np.array(watt_hours) / sum(watt_hours)), sum(watt_hours) / 1e3


def typical_suns(measurement: Measurement) -> Suns:
    """9, 12 and 15 h solar time at the equinox; without a site, the sun on the heliostat's axis."""
    if measurement.site is None:
        return Suns.alike(on_axis_sun(measurement))
    latitude = measurement.site.latitude_deg
    return Suns.alike(*(solar_time_direction(latitude, _EQUINOX_DAY, hour) for hour in (9, 12, 15)))


def on_axis_sun(measurement: Measurement) -> Array:
    """Straight behind the target, as the heliostat sees it."""
    return unit(measurement.target.centre_m - measurement.centre_m)


def slant_range_m(measurement: Measurement) -> float:
    return float(np.linalg.norm(measurement.target.centre_m - measurement.centre_m))


def focus_doubts(measurement: Measurement, focal_length_m: float | None) -> tuple[str, ...]:
    """A warning if canting for this focal length would not focus near the target."""
    distance = slant_range_m(measurement)
    if focal_length_m is None or measurement.heliostat.facet_count == 1 or 0.8 < focal_length_m / distance < 1.25:
        return ()
    return (f"The canting is for a focal length of {focal_length_m:.1f} m, and the target is {distance:.1f} m away.",)


def check_light(settings: FluxSettings) -> None:
    if not settings.irradiance_w_m2 * settings.reflectivity > 0:
        raise InputError("a study needs light, so neither can be zero", place="irradiance and reflectivity")


def spot_on_square(
    measurement: Measurement,
    sun: Array,
    side_m: float,
    settings: FluxSettings,
    workers: Workers,
    *,
    cells: float | tuple[int, int] = (96, 96),
    design: bool = False,
) -> FluxMap:
    """The flux on a square in the target's plane, which may be larger than the target."""
    square = replace(measurement.target, size_m=np.full(2, side_m))
    scene = heliostat_scene(measurement, square, sun, np.zeros(2), settings, design=design)
    return trace_flux(scene, cells, settings.rays, settings.seed, replace(workers, progress=None))


def width_catching(
    share: float,
    measurement: Measurement,
    suns: Suns,
    settings: FluxSettings,
    workers: Workers,
    *,
    design: bool = False,
) -> float:
    """The diameter that catches this share of the reflected light, to three digits and whatever the seed."""
    # Shares do not depend on how much light there is, and there may be none.
    settings = replace(settings, rays=_SIZING_RAYS, seed=0, reflectivity=1.0, irradiance_w_m2=1000.0)
    side = float(measurement.heliostat.size_m.max()) / 2 + 0.02 * slant_range_m(measurement)
    for _ in range(12):
        spots = [spot_on_square(measurement, sun, side, settings, workers, design=design) for sun in suns.directions]
        curves = [spot.intercept_curve() for spot in spots]
        weights = suns.weights * [spot.sent_w for spot in spots]
        shares = np.average([shares for _, shares in curves], axis=0, weights=weights)
        width = float(np.interp(share, shares, curves[0][0], right=np.inf))
        if side / 3 <= width <= side:
            return float(f"{width:.3g}")
        side = 2 * side if width > side else 2 * width  # a narrow spot needs finer cells
    raise InputError("the spot has no width that can be found; does the light only graze the target?", place="target")


def whole_spot_grid(
    measurement: Measurement, sun: Array, settings: FluxSettings, workers: Workers
) -> tuple[float, float]:
    """The side of a square that holds the spot, and the cell size nearest the settings' that resolves it."""
    if not 0 < settings.cell_m < np.inf:
        raise InputError(f"must be positive, not {settings.cell_m}", place="cell size")
    width = width_catching(0.99, measurement, Suns.alike(sun), settings, workers)
    cell = float(np.clip(settings.cell_m, width / _MOST_CELLS, width / _FEWEST_CELLS))
    return float(np.ceil(1.2 * width / cell) * cell), cell


def check_receiver_width(given_m: float | None) -> None:
    if given_m is not None and not 0 < given_m <= _WIDEST_M:
        raise InputError(f"must be above 0 and at most {_WIDEST_M:g} m, not {given_m}", place="receiver width")


def receiver_width(
    given_m: float | None, measurement: Measurement, suns: Suns, settings: FluxSettings, workers: Workers
) -> float:
    """Unless given, the diameter that catches `DESIGN_INTERCEPT` of the design's light: no measured error enters it."""
    check_receiver_width(given_m)
    return given_m or width_catching(DESIGN_INTERCEPT, measurement, suns, settings, workers, design=True)


def received_power(
    measurement: Measurement, suns: Suns, width_m: float, settings: FluxSettings, workers: Workers
) -> tuple[float, float]:
    """Watts within the circle, and watts that leave the mirrors, each a mean over the suns."""
    spots = [spot_on_square(measurement, sun, width_m, settings, workers) for sun in suns.directions]
    received, sent = suns.weights @ np.array([(spot.intercept(width_m) * spot.sent_w, spot.sent_w) for spot in spots])
    return float(received), float(sent)
