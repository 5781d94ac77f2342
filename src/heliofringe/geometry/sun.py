"""Where the sun stands."""

from dataclasses import dataclass
from datetime import datetime

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import direction_from_deg


@dataclass(frozen=True)
class Site:
    latitude_deg: float
    longitude_deg: float  # east positive
    altitude_m: float = 0.0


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
