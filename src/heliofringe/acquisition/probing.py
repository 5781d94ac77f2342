"""Measure how late, and how brightly, the projector shows what it is given."""

import numpy as np

from heliofringe.acquisition.flicker import whole_periods
from heliofringe.acquisition.patterns import plain_image
from heliofringe.acquisition.station import SATURATED, Station
from heliofringe.arrays import Array
from heliofringe.calibration.response import Response, fit_response, nonlinearity
from heliofringe.errors import InputError

_ARRIVED = 0.02  # of the way from black to white that may be left
_SHORT_EXPOSURE_S = 0.05
_WAIT_RATIO = 1.4
_SPARE = 1.25  # on the wait that was enough, beside one refresh
_CHANGES = 4  # in a row that must be complete, since the delay varies with the refresh
_LEVELS = np.linspace(0, 255, 33).round().astype(int)
_MOST_DRIFT = 0.02
_MOST_PIXELS = 200_000


def measure_delay(station: Station, lit: Array) -> float:
    """How long to wait between sending a pattern and starting an exposure."""
    camera, exposure_s = station.camera, station.camera.settings.exposure_s
    if exposure_s is None or exposure_s <= _SHORT_EXPOSURE_S:
        return _shortest_wait(station, lit)
    # A long one would average the change away.
    camera.set_exposure(min(whole_periods(max(exposure_s / 8, _SHORT_EXPOSURE_S), station.light_period_s), exposure_s))
    try:
        return _shortest_wait(station, lit)
    finally:
        camera.set_exposure(exposure_s)


def _shortest_wait(station: Station, lit: Array) -> float:
    projector, refresh_s = station.tables.projector, 1 / station.tables.projector.refresh_hz
    black, white = station.glimpse(0)[lit], station.glimpse(255)[lit]
    final = {0: _share(black, white), 255: 1.0}

    def arrives(grey: int, wait_s: float) -> bool:
        station.display.show(plain_image(station.display.size_px, grey))
        station.clock.sleep(wait_s)
        return bool(abs(_share(station.camera.grab()[lit], white) - final[grey]) < _ARRIVED * (final[255] - final[0]))

    wait_s = refresh_s / 2
    while wait_s < _WAIT_RATIO * projector.longest_delay_s:
        if all(arrives(255 * (change % 2), wait_s) for change in range(_CHANGES)):
            return _SPARE * wait_s + refresh_s
        wait_s *= _WAIT_RATIO
        station.show(255)
    raise InputError(
        f"the light does not follow the pattern within {projector.longest_delay_s:g} s: it flickers, the mirror "
        "sways, the projector's dynamic contrast is on, or [projector] longest_delay_s is too short"
    )


def measure_response(station: Station, lit: Array) -> Response:
    return fit_response(_LEVELS, _brightness(station, lit, _LEVELS))


def remaining_nonlinearity(station: Station, lit: Array, response: Response) -> float:
    """Measured anew, at greys that were not fitted."""
    wanted = np.linspace(0.02, 0.98, 12)
    return nonlinearity(wanted, _brightness(station, lit, response.levels_for(wanted)))


def _brightness(station: Station, lit: Array, greys: Array) -> Array:
    white = station.glimpse(255)
    unclipped = lit & (white < SATURATED * station.camera.settings.full_scale)
    if np.count_nonzero(unclipped) < 0.5 * np.count_nonzero(lit):
        raise InputError("most lit pixels are saturated; close the aperture or shorten the exposure")
    *seen, again = (_share(station.record(int(grey)).counts[unclipped], white[unclipped]) for grey in [*greys, 255])
    if (drift := abs(again - 1)) > _MOST_DRIFT:
        raise InputError(f"the light changed by {drift:.0%} while the projector's response was measured")
    return np.array(seen) * white[unclipped].mean(dtype=float)


def _share(counts: Array, white: Array) -> float:
    """The mean ratio of the middle half of the pixels, which leaves out those that wind slides off the target."""
    thin = np.s_[:: 1 + len(white) // _MOST_PIXELS]
    ratios = np.sort(counts[thin] / np.maximum(white[thin], 1, dtype=np.float32))
    return float(ratios[len(ratios) // 4 : len(ratios) - len(ratios) // 4].mean(dtype=float))
