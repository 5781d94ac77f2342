"""Where the sun stands."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import direction_from_deg


@dataclass(frozen=True)
class Site:
    latitude_deg: float
    longitude_deg: float  # east positive
    altitude_m: float = 0.0


def solar_time_direction(latitude_deg: float, day: float, solar_hour: float) -> Array:
    """Towards the sun on a day of the year, with noon at hour 12. The declination is SolTrace's."""
    latitude, hour_angle = np.radians([latitude_deg, 15 * (solar_hour - 12)])
    declination = np.arcsin(0.39795 * np.cos(np.radians(0.98563 * (day - 173))))
    meridian, pole = np.cos(declination) * np.cos(hour_angle), np.sin(declination)
    north, up = (
        pole * np.cos(latitude) - meridian * np.sin(latitude),
        pole * np.sin(latitude) + meridian * np.cos(latitude),
    )
    return np.array([-np.cos(declination) * np.sin(hour_angle), north, up])


def clear_sky_irradiance(elevation_deg: float, altitude_m: float = 0.0) -> float:
    """Direct sunlight under a clear sky: `1367 · 0.7^(AM^0.678)`, where AM is the air mass.

    Parameters
    ----------
    elevation_deg : float
        The sun's, in degrees.
    altitude_m : float
        The site's, in metres.

    Returns
    -------
    float
        Direct normal irradiance in W/m²; zero at night.

    References
    ----------
    Meinel and Meinel, Applied Solar Energy (1976); Kasten and Young, Applied Optics 28 (1989) 4735.
    """
    if elevation_deg <= 0:
        return 0.0
    zenith_deg = 90 - elevation_deg
    air_mass = np.exp(-0.0001184 * altitude_m) / (
        np.cos(np.radians(zenith_deg)) + 0.5057 * (96.080 - zenith_deg) ** -1.634
    )
    return float(1367 * 0.7 ** (air_mass**0.678))


def sun_direction(site: Site, time: datetime) -> Array:
    """Unit vector towards the apparent sun, by NREL's solar position algorithm (Reda and Andreas, 2004)."""
    # pvlib takes a second to import, and measuring never needs it.
    from pvlib.solarposition import get_solarposition

    if time.utcoffset() is None:
        raise InputError(f"{time.isoformat()} has no UTC offset; add one, as in 2026-06-21T12:00-07:00")
    position = get_solarposition(time, site.latitude_deg, site.longitude_deg, site.altitude_m).iloc[0]
    elevation_deg = position["apparent_elevation"]
    if elevation_deg <= 0:
        raise InputError(
            f"at {time.isoformat()} the sun is {-elevation_deg:.1f}° below the horizon; "
            "check the UTC offset and the sign of the site's longitude"
        )
    return direction_from_deg(position["azimuth"], elevation_deg)


def daylight_steps(latitude_deg: float, day: float, longest_hours: float) -> list[tuple[float, float]]:
    """The middle (solar hour) and the length of equal steps from sunrise to sunset."""
    noon, midnight = (solar_time_direction(latitude_deg, day, hour)[2] for hour in (12, 0))
    daylight = 24 / np.pi * np.arccos(np.clip((noon + midnight) / min(midnight - noon, -1e-12), -1, 1))
    count = int(np.ceil(daylight / longest_hours - 1e-9))
    return [(12 + daylight * ((step + 0.5) / count - 0.5), daylight / count) for step in range(count)]
