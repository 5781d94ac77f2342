"""The cells of one window on a receiving element, and the true area of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_axes, cell_centres
from heliofringe.tracing.charts import Chart
from heliofringe.tracing.tally import Window

_POINTS = 16  # along each side of a cell that an edge cuts; its area is then right to about 1 %
_FEW_CELLS = 400  # among so few, an edge may pass between a cell's corners


@dataclass(frozen=True, eq=False)
class Layer:
    """Row 0 is at the top."""

    chart: Chart
    window: Window
    power_w: Array  # (rows, columns) incident

    @property
    def cell_m(self) -> Array:
        return self.window.cell_m

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the columns and v of the rows."""
        (u, v), middle = cell_axes(self.window.size_m, *self.window.shape), self.window.middle_m
        return u + middle[0], v + middle[1]

    @property
    def flux_w_m2(self) -> Array:
        """A cell on the element's edge has the mean over all of itself, and so reads low."""
        return self.power_w / (self.cell_m.prod() * self._surface[0])

    @property
    def areas_m2(self) -> Array:
        """Of the element's surface in each cell."""
        return self.cell_m.prod() * self._surface[0] * self._surface[1]

    def covered_by(self, window: Window) -> Array:
        """Which cells have their centres in another window."""
        across, up = (
            np.abs(axis - middle) < size / 2
            for axis, middle, size in zip(self.axes_m, window.middle_m, window.size_m, strict=True)
        )
        return up[:, None] & across

    @cached_property
    def _surface(self) -> tuple[Array, Array]:
        """For each cell: its true area over its nominal one, and the share of it that lies on the element."""
        window, (rows, columns) = self.window, self.window.shape
        if self.chart.is_filled:
            return (np.broadcast_to(1.0, window.shape),) * 2
        centres = window.middle_m + cell_centres(window.size_m, rows, columns)
        _, stretch, inside = self.chart.on_surface(centres)
        corners = self.chart.on_surface(
            window.middle_m + cell_centres(window.size_m + self.cell_m, rows + 1, columns + 1)
        )[2]
        cut = np.full(window.shape, inside.size <= _FEW_CELLS)
        for part in (corners[1:, 1:], corners[1:, :-1], corners[:-1, 1:], corners[:-1, :-1]):
            cut |= part != inside
        shares, stretch = inside.astype(float), np.where(inside, stretch, 1.0)
        _, stretches, on = self.chart.on_surface(
            centres[cut, None] + cell_centres(self.cell_m, _POINTS, _POINTS).reshape(-1, 2)
        )
        counts = on.sum(axis=1)
        shares[cut] = counts / _POINTS**2
        stretch[cut] = np.where(counts > 0, np.sum(stretches * on, axis=1) / np.maximum(counts, 1), 1.0)
        return stretch, shares


def resampled(
    layer: Layer, offset_m: Array, size_m: Array, shape: tuple[int, int]
) -> tuple[tuple[slice, slice], Array]:
    """The cells of a sheet that the layer covers, lying `offset_m` from the middle; and its flux on them."""
    spans, shares = [], []
    for axis, sign, count, own in ((1, -1, shape[0], layer.window.shape[0]), (0, 1, shape[1], layer.window.shape[1])):
        edges = (
            sign * (offset_m + layer.window.middle_m)[axis]
            + np.linspace(-0.5, 0.5, own + 1) * layer.window.size_m[axis]
        )
        edges = ((edges / size_m[axis] + 0.5) * count).clip(0, count)
        cells = np.arange(int(edges[0]), int(np.ceil(edges[-1])))[:, None]
        spans.append(slice(cells[0, 0], cells[-1, 0] + 1))
        shares.append((np.minimum(edges[1:], cells + 1) - np.maximum(edges[:-1], cells)).clip(0))
    return (spans[0], spans[1]), shares[0] @ layer.flux_w_m2 @ shares[1].T
