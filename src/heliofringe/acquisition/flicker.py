"""The period of the projector's light.

A DLP projector makes each grey from flashes, and some lamps follow the mains. Frames then differ in brightness, by
when each began, unless the exposure lasts a whole number of periods. So the period is an exposure at which that
scatter vanishes, and no clock has to be read.
"""

from dataclasses import dataclass

import numpy as np

from heliofringe.acquisition.station import SATURATED, Station
from heliofringe.arrays import Array

_SCAN_S = np.geomspace(0.011, 0.023, 16)  # holds a multiple of any period of 44 Hz or more, to 2.5 %
_USUAL_S = (1 / 50, 1 / 60)
_FRAMES = 6
_STEADY = 0.002  # RMS over the mean; it leaves under 0.002 rad in a phase
_VANISHED = 0.35  # of the typical scatter; random light stays above it
_ROUNDS, _NARROWING = 8, 0.6  # slow enough to make good an unlucky round
_TELLING = 0.15  # of a period: a mismatch that shows in most frames, and still in proportion
_MOST_PIXELS = 200_000


@dataclass(frozen=True, eq=False)
class _Probe:
    station: Station
    pixels: Array  # flat indices

    def scatter(self, exposure_s: float, frames: int = _FRAMES) -> float:
        """RMS of the light from frame to frame over its mean, without what the pixels' own noise explains."""
        camera, counts = self.station.camera, []
        if exposure_s != camera.settings.exposure_s:
            camera.set_exposure(exposure_s)
        for frame in range(frames):
            self.station.clock.sleep(_SCAN_S[-1] * (0.618 * frame**2 % 1))  # out of step with any period
            counts.append(camera.grab().take(self.pixels).astype(np.float32))
        # A rolling shutter starts each row at another time, so bands of rows are judged apart.
        bands = np.array_split(np.array(counts), 4, axis=1)
        variance = np.mean([band.mean(axis=1, dtype=float).var(ddof=1) for band in bands])
        noise = np.mean(np.square(np.diff(np.diff(counts, axis=0), axis=1))) / 4 / bands[0].shape[1]
        return float(np.sqrt(max(variance - 3 * noise, 0.0)) / max(np.mean(counts), 1e-9))


def measure_period(station: Station, lit: Array) -> float:
    """Zero if the light is steady, or varies without a period. The camera's exposure is put back."""
    camera, pixels = station.camera, _thinned(lit)
    if (exposure_s := camera.settings.exposure_s) is None:
        return 0.0
    try:
        camera.set_exposure(_SCAN_S[-1])
        for grey in (160, 80, 40, 20):  # a grey flickers more than white
            sound = station.glimpse(grey).take(pixels) < 0.7 * SATURATED * camera.settings.full_scale
            if sound.mean() > 0.5:
                return _period_s(_Probe(station, pixels[sound]), station.light_period_s, exposure_s)
        # All is too bright at these exposures. A shorter one still shows whether the light flickers.
        camera.set_exposure(exposure_s)
        return station.light_period_s if light_scatter(station, lit) > _STEADY else 0.0
    finally:
        camera.set_exposure(exposure_s)


def light_scatter(station: Station, lit: Array) -> float:
    """RMS over the mean, of a middling grey at the present exposure."""
    station.show(160)
    return _Probe(station, _thinned(lit)).scatter(station.camera.settings.exposure_s or 0.0)


def whole_periods(exposure_s: float, period_s: float) -> float:
    """Rounded down, but to no less than one."""
    return period_s * max(int(exposure_s / period_s + 0.05), 1)


def _thinned(lit: Array) -> Array:
    pixels = np.flatnonzero(lit)
    return pixels[:: 1 + len(pixels) // _MOST_PIXELS]


def _period_s(probe: _Probe, stated_s: float, working_s: float) -> float:
    stated_s = whole_periods(_SCAN_S[-1], stated_s)
    if probe.scatter(stated_s) < _STEADY and probe.scatter(0.37 * stated_s) < _STEADY:
        return 0.0
    for likely_s in dict.fromkeys((stated_s, *_USUAL_S)):
        # A few frames may each catch the same number of flashes by chance.
        if probe.scatter(likely_s, 3) < _STEADY and probe.scatter(likely_s, 3 * _FRAMES) < _STEADY:
            return likely_s
    scatters = np.array([probe.scatter(exposure_s) for exposure_s in _SCAN_S])
    # Six frames may agree by chance, but then those at the exposures on either side do not.
    valley = np.convolve(np.pad(scatters, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    period_s = float(_SCAN_S[valley.argmin()])
    if probe.scatter(period_s, 2 * _FRAMES) > 2 * _VANISHED * np.median(scatters):
        return 0.0
    period_s = _narrowed(probe, period_s, working_s)
    return period_s if probe.scatter(period_s, 2 * _FRAMES) < _VANISHED * np.median(scatters) else 0.0


def _narrowed(probe: _Probe, period_s: float, working_s: float) -> float:
    """Near whole periods, the scatter grows with the distance from them. Many periods magnify a small error."""
    reach = 0.08  # as a share of the period; it spans the scan's step to either side
    for _ in range(_ROUNDS):
        count = max(1, min(round(_TELLING / reach), int(working_s / period_s)))
        below, above = (probe.scatter(count * period_s * (1 + side * reach), 2 * _FRAMES) for side in (-1, 1))
        if max(below, above) < _STEADY / 2:
            break
        period_s, reach = period_s * (1 + _NARROWING * reach * (below - above) / (below + above)), _NARROWING * reach
    return period_s
