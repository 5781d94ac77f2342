"""The highest flux of a noisy map, and the finer cells that a narrow spot needs.

The brightest cell reads high, because it is the luckiest, and a mean over many cells reads low, because it reaches
down the spot's flanks. So every box of 1, 2, 4, … cells along each side is tried, at every place, and the one with
the highest lower confidence bound is taken: a wide box on a flat top, a narrow one on a sharp focus.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.layers import Layer
from heliofringe.tracing.tally import Window

_CAUTION = 1.5  # standard errors, beyond those that the luckiest of a box's places is expected to gain
_UNEVEN = 0.8  # further standard errors by which a box must beat the mean of the map, or the map counts as even
_LUCK = 0.7  # standard errors that the chosen box still reads high, on simulated spots
_LEAST_FILLED = 0.3  # of a box; the area of a thinner sliver is too uncertain
_MOST_CURVED = 6.0, 0.03  # of the error and of the flux; a larger drop round the box is an edge, and not a curved top
# A spot is narrow if the mean over so many cells is below this share of its peak. The first holds for a Gaussian with
# σ under three cells, whose peak is then 1 % low; the second for a flat top under ten cells, whose width is 5 % high.
_NARROW = {4: 0.93, 16: 0.65}
_SIGNIFICANT = 3.0  # standard errors
_WANTED_CELLS, _MOST_FACTOR, _MOST_CELLS = 40, 16, 512  # across the spot; of one refinement; along a window's side
_LEFT_OUT = 1e-3  # of the power, on each side of a window


@dataclass(frozen=True, eq=False)
class Peak:
    flux_w_m2: float
    stderr_w_m2: float
    place_m: Array  # (2,) u and v
    bound_w_m2: float  # the lower confidence bound, by which peaks are compared
    narrow_cells: Array  # (2,) along u and v: the spot's width where the cells are too coarse for it, else infinite

    @property
    def is_resolved(self) -> bool:
        return not np.isfinite(self.narrow_cells).any()


class _Box(NamedTuple):
    middle: Array  # in cells, down and across
    size: Array
    power_w: Any
    area_m2: Any
    caution: float


class _Boxes:
    """Sums over boxes of cells, from summed-area tables."""

    def __init__(self, power_w: Array, areas_m2: Array) -> None:
        self.shape, self._sums = np.array(power_w.shape), np.zeros((2, *np.add(power_w.shape, 1)))
        self._sums[:, 1:, 1:] = np.cumsum(np.cumsum([power_w, areas_m2], axis=1), axis=2)

    def everywhere(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each size of box: that size, the first rows and columns of its places, and its (power, area) there."""
        columns = list(_places(self.shape[1]))
        for height, tops in _places(self.shape[0]):
            bands = self._sums[:, tops + height] - self._sums[:, tops]
            for width, lefts in columns:
                yield np.array([height, width]), tops, lefts, bands[:, :, lefts + width] - bands[:, :, lefts]

    def mean(self, middle: Array, size: Array) -> float:
        """Over the part of a box that lies on the map."""
        first = np.floor(middle - size / 2 + 0.25).astype(int)
        (top, left), (bottom, right) = np.clip([first, first + size], 0, self.shape)
        sums = self._sums
        power, area = sums[:, bottom, right] - sums[:, top, right] - sums[:, bottom, left] + sums[:, top, left]
        return float(power / area)


def _places(cells: int) -> Iterator[tuple[int, Array]]:
    for size in sorted({*(2 ** np.arange(int(cells).bit_length())).tolist(), int(cells)}):
        yield size, np.append(np.arange(0, cells - size, max(size // 4, 1)), cells - size)


def find_peak(layer: Layer, ray_w: float, finer: Sequence[Window] = ()) -> Peak | None:
    """Outside the `finer` windows; None if no light falls there. `ray_w` is the power of one ray."""
    open_power = layer.power_w.copy()
    for window in finer:
        open_power[layer.covered_by(window)] = 0
    if (total := open_power.sum()) <= 0:
        return None
    boxes, areas = _Boxes(open_power, layer.areas_m2), layer.areas_m2
    least_area = _LEAST_FILLED * areas.max() if areas.any() else np.inf
    even = _Box(boxes.shape / 2, boxes.shape, total, areas.sum() or layer.window.size_m.prod(), _CAUTION)
    best, bound = even, 0.0  # where no box holds enough rays for a bound, the whole map is the box
    for size, tops, lefts, (power, area) in boxes.everywhere():
        caution, least = _CAUTION + np.sqrt(2 * np.log(max(total / power.max(), 1.0))), least_area * size.prod()
        bounds = _lower_bound(power, caution, ray_w) / np.maximum(area, least)
        at = row, column = np.unravel_index(bounds.argmax(), bounds.shape)
        if bounds[at] > bound and area[at] >= least:
            middle = np.array([tops[row], lefts[column]]) + size / 2
            best, bound = _Box(middle, size, power[at], area[at], caution), float(bounds[at])
    is_lucky = _lower_bound(best.power_w, best.caution + _UNEVEN, ray_w) / best.area_m2 < total / even.area_m2
    middle, size, power, area, _ = even if is_lucky and best.size.prod() < even.size.prod() / 4 else best
    whole = _Boxes(layer.power_w, np.maximum(areas, 1e-300)) if finer or not areas.all() else boxes
    return _peak(layer, whole, middle, size, power / area, np.sqrt(power * ray_w) / area, bound)


def _lower_bound(power_w: Any, errors: float, ray_w: float) -> Any:
    """The root of a count has a standard deviation of one half."""
    return np.maximum(np.sqrt(np.abs(power_w)) - errors / 2 * np.sqrt(ray_w), 0) ** 2


def _peak(layer: Layer, boxes: _Boxes, middle: Array, size: Array, mean: float, noise: float, bound: float) -> Peak:
    # On a parabolic top, a box three times as wide falls nine times as far below the peak.
    rise = max(mean - boxes.mean(middle, 3 * size), 0.0) / 8
    if rise > _MOST_CURVED[0] * noise:
        rise = min(rise, _MOST_CURVED[1] * mean) if size.min() == 1 else 0.0
    widths = np.full(2, np.inf)
    for axis in range(2):
        means = {
            cells: boxes.mean(middle, np.where(np.arange(2) == axis, max(cells, size[axis]), size)) for cells in _NARROW
        }
        is_narrow = any(
            means[cells] < min(share * mean, mean - _SIGNIFICANT * noise) for cells, share in _NARROW.items()
        )
        if is_narrow:
            widths[1 - axis] = min(16, boxes.shape[axis]) * means[16] / mean
    place = layer.window.middle_m + (middle / boxes.shape - 0.5)[::-1] * [1, -1] * layer.window.size_m
    luck = _LUCK * noise * (1 - size.prod() / boxes.shape.prod())
    return Peak(float(mean + rise - luck), float(np.hypot(noise, rise / 2)), place, bound, widths)


def finer_window(layer: Layer, peak: Peak) -> Window:
    """Whole cells of the layer, divided so as to resolve the peak: round all of the light if they are not too many."""
    factors = np.where(
        np.isfinite(peak.narrow_cells), np.ceil(_WANTED_CELLS / peak.narrow_cells).clip(2, _MOST_FACTOR), 1
    )
    middle, size, counts = np.zeros(2), np.zeros(2), [0, 0]
    for axis, powers in enumerate([layer.power_w.sum(axis=0), layer.power_w.sum(axis=1)[::-1]]):
        first, last = np.searchsorted(np.cumsum(powers), np.array([_LEFT_OUT, 1 - _LEFT_OUT]) * powers.sum())
        cell, low = layer.cell_m[axis], layer.window.middle_m[axis] - layer.window.size_m[axis] / 2
        own, reach = int((peak.place_m[axis] - low) / cell), int(_MOST_CELLS / factors[axis]) // 2
        first, end = max(min(first, own) - 1, own - reach, 0), min(max(last, own) + 2, own + reach, len(powers))
        middle[axis], size[axis], counts[axis] = (
            low + cell * (first + end) / 2,
            cell * (end - first),
            int((end - first) * factors[axis]),
        )
    return Window(middle, size, (counts[1], counts[0]))
