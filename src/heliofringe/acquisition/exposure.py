"""Automatic exposure."""

from collections.abc import Callable

import cv2
import numpy as np

from heliofringe.acquisition.devices import Camera
from heliofringe.acquisition.flicker import light_scatter, measure_period, whole_periods
from heliofringe.acquisition.station import SATURATED, Station
from heliofringe.arrays import Array
from heliofringe.errors import InputError

_AIM = 0.8  # of full scale
_CONTENT = (0.65, 0.9)
_ROUNDS = 12
_LEAP = 6.0  # where a frame does not tell how far off it is
_FEWEST_LIT_PX = 100
_MOST_FLICKER = 0.01  # RMS; the projector's delay and response cannot be measured in more


def peak(counts: Array) -> float:
    """The brightest part of a frame, passing over hot pixels."""
    return float(cv2.medianBlur(counts, 3).max())


def settle_exposure(camera: Camera, brightness: Callable[[], float], longest_s: float, period_s: float = 0.0) -> None:
    """Bring `brightness`, in counts, near to full scale. An exposure longer than `period_s` is a multiple of it."""
    for _ in range(_ROUNDS):
        now = camera.settings.exposure_s
        if now is None:
            return
        share = brightness() / camera.settings.full_scale * camera.settings.colour_peak
        factor = 1 / _LEAP if share >= SATURATED else _AIM / max(share, _AIM / _LEAP**2)
        wanted = min(now if _CONTENT[0] <= share <= _CONTENT[1] else now * factor, longest_s)
        if 0 < period_s < wanted:
            wanted = whole_periods(wanted, period_s)
        if abs(wanted / now - 1) < 0.001:
            return
        camera.set_exposure(wanted)
        if camera.settings.exposure_s == now:  # the end of the camera's range
            return


def lit_pixels(white: Array, black: Array) -> Array:
    """Where the projector's light arrives in strength. Lamps and hot pixels show in both frames, and drop out."""
    swing = cv2.subtract(white, black, dtype=cv2.CV_32F)
    smooth = cv2.medianBlur(swing, 3)
    noise = 1.05 * np.median(np.abs(np.diff(swing[::4], axis=1)))
    strong = np.partition(smooth.ravel(), -_FEWEST_LIT_PX)[-_FEWEST_LIT_PX]
    return (smooth >= 0.4 * strong) & (strong > 4 * noise + 1)


def expose_for_fringes(station: Station, say: Callable[[str], None] = lambda text: None) -> Array:
    """Set the exposure, in whole periods of the light. Returns the pixels that the projector lights."""
    camera, device, lit = station.camera, station.tables.device, np.zeros(0, bool)

    def brightness() -> float:
        nonlocal lit
        black, white = station.glimpse(0), station.glimpse(255)
        lit = lit_pixels(white, black)
        if lit.any():
            return float(np.percentile(white[lit], 99.5))
        # Even the projector's black can saturate, and then the two frames are alike.
        full_scale = camera.settings.full_scale
        return full_scale if np.mean(black >= SATURATED * full_scale) > 0.02 else 0.0

    def settle() -> None:
        if device.exposure_s is None:
            settle_exposure(camera, brightness, device.longest_exposure_s, station.light_period_s)

    settle()
    if not lit.size:
        brightness()
    if not lit.any():
        raise InputError(
            "the camera sees none of the projector's light: check the lens cap, the aim of camera and heliostat, "
            "and [projector] monitor"
        )
    if station.period_s is None:
        station.period_s = measure_period(station, lit)
        if station.period_s:
            period = f"{1e3 * station.period_s:.2f} ms ({1 / station.period_s:.1f} Hz)"
            say(f"  The projector's light flickers with a period of {period}, so exposures last whole periods.")
            settle()
    if station.period_s:
        _keep_in_step(station, lit, station.period_s)
    return lit


def _keep_in_step(station: Station, lit: Array, period_s: float) -> None:
    """For an exposure that the profile fixes, or that is shorter than a period."""
    camera, asked_s = station.camera, station.camera.settings.exposure_s
    if asked_s is None or abs((whole_s := whole_periods(asked_s, period_s)) - asked_s) < 0.01 * period_s:
        return
    camera.set_exposure(whole_s)
    clips = whole_s > asked_s and np.mean(station.glimpse(255)[lit] >= SATURATED * camera.settings.full_scale) > 0.005
    if clips:
        camera.set_exposure(asked_s)
    held_s = camera.settings.exposure_s or whole_s
    if abs(held_s - whole_s) > 0.01 * period_s and (scatter := light_scatter(station, lit)) > _MOST_FLICKER:
        advice = "which saturates: close the aperture, or add a grey filter" if clips else "which the camera cannot do"
        raise InputError(
            f"the projector's light flickers by {scatter:.0%} in exposures of {1e3 * held_s:.3g} ms. They must last "
            f"whole periods of {1e3 * period_s:.2f} ms, {advice}"
        )
