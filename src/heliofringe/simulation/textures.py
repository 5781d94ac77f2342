"""Maps on a plane, tabulated so that they can be read quickly for every frame."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_centres

_ROW = 2048  # OpenCV takes no side longer than 32,767, so a long list is folded into rows
_CELLS_PER_GRAIN = 16  # bilinear reading then shows no corners


@dataclass(frozen=True, eq=False)
class Texture:
    size_m: Array  # (2,) of the centred rectangle that it covers; beyond, its rim goes on
    values: Array  # (row, column) or (row, column, channel), row 0 at the top

    def at(self, xy: Array) -> Array:
        """The values at points (..., 2)."""
        rows, columns = self.values.shape[:2]
        x = xy[..., 0] * float(columns / self.size_m[0]) + (columns - 1) / 2
        y = xy[..., 1] * float(-rows / self.size_m[1]) + (rows - 1) / 2
        return look_up(self.values, x, y)


def tabulated(function: Callable[[Array], Array], size_m: Array, cell_m: float) -> Texture:
    columns, rows = np.ceil(size_m / cell_m).astype(int)
    return Texture(size_m, function(cell_centres(size_m, rows, columns)).astype(np.float32))


def smooth_noise(size_m: Array, grain_m: float, random: np.random.Generator) -> Texture:
    """White noise under a Gaussian of width `grain_m`, scaled to a mean of 0 and an RMS of 1."""
    columns, rows = np.ceil(_CELLS_PER_GRAIN * size_m / grain_m).astype(int)
    noise = gaussian_filter(random.standard_normal((rows, columns)), _CELLS_PER_GRAIN, mode="wrap")
    return Texture(size_m, ((noise - noise.mean()) / noise.std()).astype(np.float32))


def look_up(table: Array, x: Array, y: Array) -> Array:
    """Bilinear values of a table (row, column, ...) at columns `x` and rows `y` of any shape."""
    folded = np.zeros((2, (x.size // _ROW + 1) * _ROW), np.float32)
    folded[0, : x.size], folded[1, : x.size] = x.ravel(), y.ravel()
    columns, rows = folded.reshape(2, -1, _ROW)
    values = cv2.remap(table, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return values.reshape(-1, *table.shape[2:])[: x.size].reshape(x.shape + table.shape[2:])
