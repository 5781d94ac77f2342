"""Find the part of the frames that shows fringes."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.phase import decode_phase

SAMPLE_SIZE = 4000  # pixels that stand for a frame in statistics
_LIT_SHARE = 0.15  # of the well-lit pixels' modulation


@dataclass(frozen=True, eq=False)
class Window:
    """The lit part of the frames, and what the first sequence says of the light in it."""

    rows: slice
    columns: slice
    sample: Array  # flat indices of well-lit pixels in the window
    dark: float  # counts without fringe light
    noise: float  # counts, in one pixel of one frame
    bright: float  # modulation of a well-lit pixel
    threshold: float  # least modulation of a lit pixel


def find_window(frames: Array, name: str) -> Window:
    stride = max(1, round(np.sqrt(frames[0].size / 3e5)))
    phase = decode_phase(frames[:, ::stride, ::stride])
    smooth = cv2.medianBlur(phase.modulation, 3)  # hot pixels must not set the scale
    bright = _well_lit_level(smooth)
    unlit = smooth < _LIT_SHARE * bright
    # Noise alone gives a Rayleigh-distributed modulation, which unlike a fringe's jumps from pixel to pixel.
    floor = float(np.median(phase.modulation[unlit])) if unlit.any() else 0.0
    threshold = max(_LIT_SHARE * bright, 3 * floor)
    square = np.ones((3, 3), np.uint8)
    lit = cv2.morphologyEx((smooth > threshold).view(np.uint8), cv2.MORPH_OPEN, square)
    y, x = np.nonzero(cv2.erode(lit, square) & (smooth > 0.4 * bright))
    if len(y) < 50 or np.median(np.abs(phase.modulation[y, x] - phase.modulation[y, x - 1])) > 0.25 * bright:
        raise InputError(
            "no fringes show: the projector was off, the mirror does not see the target, or the frames are equal",
            file=name,
        )
    left, top, width, height = np.array(cv2.boundingRect(lit)) * stride
    pad = 12 + max(width, height) // 25
    rows = slice(max(top - pad, 0), top + height + pad)
    columns = slice(max(left - pad, 0), left + width + pad)
    chosen = np.random.default_rng(0).integers(len(y), size=SAMPLE_SIZE)
    sample = (y[chosen] * stride - rows.start) * frames[0, 0, columns].size + x[chosen] * stride - columns.start
    dark = float(np.median(phase.mean[unlit])) if unlit.any() else 0.0
    noise = max(floor * np.sqrt(len(frames) / 2) / 1.177, 0.005 * bright)
    return Window(rows, columns, sample, dark=dark, noise=float(noise), bright=bright, threshold=threshold)


def _well_lit_level(modulation: Array) -> float:
    """The modulation of a typical lit pixel, whatever share of the frame is lit."""
    values = np.sort(modulation, axis=None).astype(float)
    # Weighting by the square lets a small bright mirror outweigh a large dark frame, but not a few lamps.
    energy = np.cumsum(np.minimum(values, values[-min(200, len(values))]) ** 2)
    return float(values[np.searchsorted(energy, 0.6 * energy[-1])])
