"""Deflectometry for solar-tower heliostats.

The public API is the names below and those of `heliofringe.jobs` and `heliofringe.design`.
All other modules are internal.
"""

from typing import TYPE_CHECKING, Any

from heliofringe import jobs
from heliofringe._lazy import load
from heliofringe._version import __version__
from heliofringe.errors import InputError

if TYPE_CHECKING:
    from heliofringe.flux.comparison import Comparison
    from heliofringe.flux.maps import FluxMap
    from heliofringe.flux.prediction import FluxSettings
    from heliofringe.formats.measurement_h5 import read_measurement
    from heliofringe.measurement.result import Measurement

__all__ = [
    "Comparison",
    "FluxMap",
    "FluxSettings",
    "InputError",
    "Measurement",
    "__version__",
    "jobs",
    "read_measurement",
]

_HOMES = {
    "Comparison": "heliofringe.flux.comparison",
    "FluxMap": "heliofringe.flux.maps",
    "FluxSettings": "heliofringe.flux.prediction",
    "Measurement": "heliofringe.measurement.result",
    "read_measurement": "heliofringe.formats.measurement_h5",
}


def __getattr__(name: str) -> Any:
    return load(__name__, name, _HOMES)
