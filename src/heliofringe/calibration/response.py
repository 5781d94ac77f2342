"""The projector's grey response: how much light each level gives, and which level gives a wanted light."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from heliofringe.arrays import Array
from heliofringe.errors import InputError

_FLAT = 0.004  # of the range: levels this near to black or white are taken to be clipped
_MOST_FALL = 0.03  # of the range; noise makes a rising curve fall by less
_FEWEST_LEVELS = 5


@dataclass(frozen=True, eq=False)
class Response:
    levels: Array  # rising, within 0 to 255
    light: Array  # rising from 0 to 1

    def levels_for(self, light: Array) -> Array:
        """The grey levels whose light is nearest to `light`."""
        levels, given = self._every_level
        return levels[np.searchsorted((given[1:] + given[:-1]) / 2, light)]

    @property
    def gamma(self) -> float:
        """The exponent of the power law that meets the response at half its light."""
        return float(np.log(0.5) / np.log(np.interp(0.5, self.light, self.levels) / 255))

    @cached_property
    def _every_level(self) -> tuple[Array, Array]:
        levels = np.arange(self.levels[0], self.levels[-1] + 1)
        return levels.astype(np.uint8), PchipInterpolator(self.levels, self.light)(levels)


LINEAR = Response(np.array([0, 255]), np.array([0.0, 1.0]))


def fit_response(levels: Array, brightness: Array) -> Response:
    """From the brightness seen at rising `levels`. Where the projector clips, its levels are left out."""
    steady = isotonic_regression(brightness).x
    if not np.abs(brightness - steady).max() < _MOST_FALL * np.ptp(steady):
        raise InputError(
            "the light does not rise steadily with the grey level; switch off the projector's dynamic contrast, "
            "and wait until other lights are steady"
        )
    light = (steady - steady[0]) / np.ptp(steady)
    # The first level that is not clipped has a known slope on both sides; the last clipped one does not.
    first, last = np.flatnonzero(light > _FLAT)[0], np.flatnonzero(light < 1 - _FLAT)[-1]
    first, last = first - (first == 1), last + (last == len(light) - 2)
    light, kept = np.unique(light[first : last + 1], return_index=True)
    if len(light) < _FEWEST_LEVELS:
        raise InputError("the projector gives hardly any grey between black and white; lower its contrast")
    return Response(levels[first + kept], (light - light[0]) / np.ptp(light))


def nonlinearity(wanted: Array, brightness: Array) -> float:
    """The largest departure of `brightness` from a straight line in `wanted`, as a share of its range."""
    line = np.polyval(np.polyfit(wanted, brightness, 1), wanted)
    return float(np.abs(brightness - line).max() / np.ptp(line))
