"""Automatic exposure."""

from collections.abc import Callable

import cv2
import numpy as np

from heliofringe.acquisition.devices import Camera
from heliofringe.acquisition.station import SATURATED, Station
from heliofringe.arrays import Array
from heliofringe.errors import InputError

_AIM = 0.8  # of full scale
_CONTENT = (0.65, 0.9)
_ROUNDS = 12
_LEAP = 6.0  # where a frame does not tell how far off it is
_FEWEST_LIT_PX = 100


def peak(counts: Array) -> float:
    """The brightest part of a frame, passing over hot pixels."""
    return float(cv2.medianBlur(counts, 3).max())


def settle_exposure(camera: Camera, brightness: Callable[[], float], longest_s: float, period_s: float = 0.0) -> None:
    """Bring `brightness`, in counts, near to full scale. An exposure longer than `period_s` is a multiple of it."""
    for _ in range(_ROUNDS):
        now = camera.settings.exposure_s
        if now is None:
            return
        share = brightness() / camera.settings.full_scale
        factor = 1 / _LEAP if share >= SATURATED else _AIM / max(share, _AIM / _LEAP**2)
        wanted = min(now if _CONTENT[0] <= share <= _CONTENT[1] else now * factor, longest_s)
        if 0 < period_s < wanted:
            wanted = period_s * int(wanted / period_s + 0.05)
        if abs(wanted / now - 1) < 0.01:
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


def expose_for_fringes(station: Station) -> Array:
    """Set the exposure, unless the profile fixes it. Returns the pixels that the projector lights."""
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

    if device.exposure_s is None:
        # A projector makes its greys over one refresh, so a part of one gives a wrong grey.
        settle_exposure(camera, brightness, device.longest_exposure_s, 1 / station.tables.projector.refresh_hz)
    if not lit.size:
        brightness()
    if not lit.any():
        raise InputError(
            "the camera sees none of the projector's light: check the lens cap, the aim of camera and heliostat, "
            "and [projector] monitor"
        )
    return lit
