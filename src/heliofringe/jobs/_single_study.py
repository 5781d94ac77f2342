"""What the jobs that study one measurement share."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.toml_tables import parse_time
from heliofringe.jobs._flux import sun_for
from heliofringe.measurement.result import Measurement


def placed_sun(
    measurement: Measurement, source: Path | None, time: datetime | str | None, direction: Sequence[float] | None
) -> tuple[datetime | None, Array]:
    """The time, if one was given, and the sun's direction."""
    if (time is None) == (direction is None):
        raise InputError("give either a time or the sun's direction", place="time")
    with blame(place="time"):
        time = None if time is None else parse_time(time)
    with blame(source, "time"):
        return time, sun_for(measurement, time, direction)


def identity(measurement: Measurement) -> dict[str, Any]:
    """The keys with which a summary begins."""
    return {"heliostat": measurement.heliostat.id, "simulated": measurement.provenance.get("simulated", False)}
