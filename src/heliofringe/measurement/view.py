"""One pose's images, with what has been learnt of them."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.fringes.decoding import Decoded, Level
from heliofringe.fringes.unwrapping import Unwrapped
from heliofringe.geometry.target import Target

_NEAR_EDGE = 0.012  # of the target's size
_SOME_WALL = 0.004  # of the lit mirror; fewer pixels decode beyond the edge by chance
_MOST_MAPPED = 1e5  # pixels that are enough to outline the target


@dataclass(frozen=True, eq=False)
class View:
    decoded: Decoded
    fractions: Array | None = None  # (row, column, 2) place in the projected image; NaN where not valid
    finest: tuple[Level, ...] = ()  # by axis, the level that set them
    near_target_edge: Array | None = None  # where the light ends because the target does, not the mirror
    beside_target: Array | None = None  # the light there fell on a wall, or whatever else stands behind the target
    warnings: tuple[str, ...] = ()

    def sample(self, image: Array, pixels: Array, outside: float = 0.0) -> Array:
        """Bilinear values of one of this view's maps at frame pixels (rows, columns, 2)."""
        where = (pixels - self.decoded.origin_px).astype(np.float32)
        image = image.view(np.uint8) if image.dtype == bool else image
        return cv2.remap(image, where, None, cv2.INTER_LINEAR, borderValue=(outside,) * 4)

    def on(self, screen: ScreenMap, target: Target) -> "View":
        """With the target's edge where this screen map puts it."""
        assert self.fractions is not None
        stride = max(1, round(np.sqrt(self.decoded.lit.size / _MOST_MAPPED)))
        coarse = self.fractions[::stride, ::stride]
        valid = np.isfinite(coarse[..., 0])
        margin = target.margin(screen(*np.moveaxis(np.nan_to_num(coarse), -1, 0))) / target.size_m.min()

        def full_size(mask: Array, grown_px: int) -> Array:
            # Pixels that straddle two facets decode to anything; they come alone or in thin lines.
            mask = (mask & valid).view(np.uint8)
            mask &= cv2.boxFilter(mask, -1, (3, 3), normalize=False) > 2
            mask = cv2.resize(mask, None, fx=stride, fy=stride, interpolation=cv2.INTER_NEAREST)
            mask = cv2.dilate(mask, np.ones((2 * grown_px + 1,) * 2, np.uint8))
            return np.ascontiguousarray(mask[: self.decoded.lit.shape[0], : self.decoded.lit.shape[1]]).view(bool)

        # Light that only just passes the target may land far away, so beside a wall the edge itself is in doubt.
        beside = margin < -_NEAR_EDGE / 2
        brightness, own = self.decoded.brightness[::stride, ::stride], valid & self.decoded.fitted[::stride, ::stride]
        walled = np.count_nonzero(beside & own) > _SOME_WALL * np.count_nonzero(own)
        dim = brightness < 0.6 * np.median(brightness[own]) if own.any() else own
        beside |= (margin < _NEAR_EDGE / 2) & (walled | cv2.erode(dim.view(np.uint8), None).view(bool))
        near, beside = full_size(margin < _NEAR_EDGE, 1 + stride), full_size(beside, stride // 2)
        return replace(self, near_target_edge=near, beside_target=beside)


def unwrapped_view(decoded: Decoded, unwrapped: Unwrapped, screen: ScreenMap, target: Target) -> View:
    fractions = cv2.merge(unwrapped.fractions)
    if decoded.movement.lag.any():
        # Under a keystone, a look that lags along one axis reads differently along the other.
        for axis, lag in enumerate(decoded.movement.lag):
            undone = screen.translation(-lag * np.eye(2)[1 - axis])
            fractions[..., axis] = cv2.perspectiveTransform(fractions, undone)[..., axis]
    fractions.view(np.complex64)[..., 0][~unwrapped.valid] = complex(np.nan, np.nan)
    return View(decoded, fractions, unwrapped.finest, warnings=unwrapped.warnings).on(screen, target)
