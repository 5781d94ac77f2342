"""One pose's images, with what has been learnt of them."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.fringes.decoding import Decoded
from heliofringe.geometry.target import Target

_NEAR_EDGE = 0.012  # of the target's size


@dataclass(frozen=True, eq=False)
class View:
    decoded: Decoded
    fractions: Array | None = None  # (row, column, 2) place in the projected image; NaN where not valid
    near_target_edge: Array | None = None  # where the light ends because the target does, not the mirror

    def sample(self, image: Array, pixels: Array, outside: float = 0.0) -> Array:
        """Bilinear values of one of this view's maps at frame pixels (rows, columns, 2)."""
        where = (pixels - self.decoded.origin_px).astype(np.float32)
        image = image.view(np.uint8) if image.dtype == bool else image
        return cv2.remap(image, where, None, cv2.INTER_LINEAR, borderValue=(outside,) * 4)

    def lit_pixels(self, most: int = 20_000) -> Array:
        """(n, 2) an even sample of the pixels that show fringes, without lone specks."""
        stride = max(1, round(np.sqrt(np.count_nonzero(self.decoded.lit) / most)))
        lit = cv2.morphologyEx(self.decoded.lit.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        return np.argwhere(lit[::stride, ::stride])[:, ::-1] * stride + self.decoded.origin_px


def unwrapped_view(decoded: Decoded, fractions: list[Array], valid: Array, screen: ScreenMap, target: Target) -> View:
    stride = max(1, round(np.sqrt(valid.size / 3e5)))
    coarse = np.s_[::stride, ::stride]
    points = screen(fractions[0][coarse], fractions[1][coarse])
    near = valid[coarse] & (target.margin(points) < _NEAR_EDGE * target.size_m.min())
    # Pixels that straddle two facets decode to anything; they come alone or in thin lines.
    near &= cv2.blur(near.astype(np.float32), (3, 3)) > 0.3
    grown = cv2.dilate(near.view(np.uint8), np.ones((5, 5), np.uint8))
    near = cv2.resize(grown, None, fx=stride, fy=stride, interpolation=cv2.INTER_NEAREST)
    both = cv2.merge([np.where(valid, fraction, np.float32(np.nan)) for fraction in fractions])
    return View(decoded, both, np.ascontiguousarray(near[: valid.shape[0], : valid.shape[1]]).view(bool))
