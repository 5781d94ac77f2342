"""The sun and the aim under which a measured heliostat is traced."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.formats.basics.times import parse_time
from heliofringe.geometry.frames import azimuth_elevation_deg, unit
from heliofringe.geometry.sun import sun_direction as sun_at
from heliofringe.measurement.result import Measurement


def placed_sun(
    measurement: Measurement, source: Path | None, time: datetime | str | None, direction: Sequence[float] | None
) -> tuple[datetime | None, Array]:
    """The time, if one was given, and the sun's direction."""
    if (time is None) == (direction is None):
        raise InputError("give either a time (--time) or the sun's direction (--sun-direction)")
    with blame(place="time"):
        time = None if time is None else parse_time(time)
    with blame(source, "time"):
        return time, sun_for(measurement, time, direction)


def sun_for(measurement: Measurement, time: datetime | None, direction: Sequence[float] | Array | None) -> Array:
    if direction is not None:
        if len(direction) != 3 or not np.isfinite(direction).all() or direction[2] <= 0:
            raise InputError("must be east, north and up towards a sun above the horizon", place="sun direction")
        return unit(direction)
    if measurement.site is None:
        cause = "the capture had no [site], so a time does not place the sun; give the sun's direction"
        raise InputError(f"{cause} (--sun-direction, or `sun_direction` in a file)")
    assert time is not None
    return sun_at(measurement.site, time)


def aim_point(aim_uv_m: Sequence[float]) -> Array:
    if len(aim_uv_m) != 2 or not np.isfinite(aim_uv_m).all():
        raise InputError(f"must be two numbers, not {aim_uv_m}", place="aim")
    return np.array(aim_uv_m, float)


def describe_conditions(time: datetime | None, sun: Array, settings: FluxSettings) -> str:
    azimuth, elevation = azimuth_elevation_deg(sun)
    return (
        f"{'' if time is None else time.isoformat() + ': '}sun at azimuth {azimuth:.1f}°, elevation {elevation:.1f}° "
        f"({sun_shape(settings).name}; {settings.irradiance_w_m2:g} W/m²). Reflectivity {settings.reflectivity:g}, "
        f"specularity {settings.specularity_mrad:g} mrad; shadows between facets "
        f"{'are' if settings.facet_shadows else 'are not'} traced."
    )
