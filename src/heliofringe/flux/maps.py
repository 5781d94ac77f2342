"""Flux maps, and the figures read from them."""

from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_axes
from heliofringe.tracing.map_frame import MapFrame, map_frame
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tally import Losses, Tally
from heliofringe.workers import SERIAL, Workers

Outline = Literal["circle", "square"]
_MOST_CELLS = 4096  # along a side


@dataclass(frozen=True, eq=False)
class FluxMap:
    """Sunlight on a receiver, row 0 at the top: a flat one seen from its front, or a tube unrolled along u."""

    size_m: Array  # (2,) along u and v
    is_tube: bool
    flux_w_m2: Array  # (rows, columns)
    power_w: float
    power_stderr_w: float
    centroid_m: Array  # (3,) site frame; centroids and widths come from the rays, not the cells
    centroid_uv_m: Array
    rms_width_uv_m: Array
    losses_w: Losses
    rays: int
    setup_seconds: float
    trace_seconds: float
    warnings: tuple[str, ...] = ()

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the columns and v of the rows."""
        return cell_axes(self.size_m, *self.flux_w_m2.shape)

    @property
    def cell_m(self) -> Array:
        return self.size_m / self.flux_w_m2.shape[::-1]

    @property
    def is_linear(self) -> bool:
        """A tube or a long strip, on which circles about the centre mean nothing."""
        return self.is_tube or bool(self.size_m.max() > 4 * self.size_m.min())

    @property
    def peak_w_m2(self) -> float:
        return float(self.flux_w_m2.max())

    @property
    def sent_w(self) -> float:
        """The power that a large enough receiver would get."""
        return self.power_w + self.losses_w.spillage

    def profiles(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """(u, flux) and (v, flux) along the two lines through the centroid."""
        (u, v), (centre_u, centre_v) = self.axes_m, np.nan_to_num(self.centroid_uv_m)
        rows = np.maximum(1 - np.abs(v - np.clip(centre_v, v[-1], v[0])) / self.cell_m[1], 0)
        columns = np.maximum(1 - np.abs(u - np.clip(centre_u, u[0], u[-1])) / self.cell_m[0], 0)
        return (u, rows @ self.flux_w_m2), (v[::-1], (self.flux_w_m2 @ columns)[::-1])

    def intercept(self, width_m: float, outline: Outline = "circle") -> float:
        """The share of the light leaving the mirrors that a circle or square of this width catches.

        It is centred on the receiver, and cannot catch what misses the receiver.
        """
        widths, shares = self.intercept_curve(outline)
        return float(np.interp(width_m, widths, shares))

    def width_for(self, intercept: float, outline: Outline = "circle") -> float:
        """The diameter or side that has this intercept; NaN if the receiver is too small for it."""
        widths, shares = self.intercept_curve(outline)
        return float(np.interp(intercept, shares, widths, right=np.nan))

    def spot_radius(self, share: float = 0.95) -> float:
        """Of the circle on the receiver's centre that holds this share of the received power."""
        return (
            self.width_for(share * self.power_w / self.sent_w) / 2
            if self.power_w > 0 and not self.is_linear
            else np.nan
        )

    def intercept_curve(self, outline: Outline = "circle") -> tuple[Array, Array]:
        """Rising widths, and the intercept of each."""
        (u, v), step = self.axes_m, self.cell_m.min() / 8
        power = (self.flux_w_m2 * self.cell_m.prod()).ravel()
        rings = np.zeros(int(np.linalg.norm(self.size_m) / 2 / step) + 2)
        # Each cell is split into a lattice of points, no two of which share a row or a column.
        for index in range(13):
            across = np.abs(u + ((index + 0.5) / 13 - 0.5) * self.cell_m[0])
            up = np.abs(v + ((5 * index + 2) % 13 + 0.5 - 6.5) / 13 * self.cell_m[1])[:, None]
            reach = np.hypot(across, up) if outline == "circle" else np.maximum(across, up)
            rings += np.bincount((reach / step).astype(int).ravel() + 1, power, len(rings)) / 13
        return 2 * step * np.arange(len(rings)), np.cumsum(rings) / max(self.sent_w, 1e-300)


def grid_shape(size_m: Array, cell_m: float) -> tuple[int, int]:
    """Rows and columns that cover a receiver with cells of about this size."""
    if not (np.isfinite(cell_m) and cell_m * _MOST_CELLS >= size_m.max()):
        raise InputError(f"must be at least {size_m.max() / _MOST_CELLS:.2g} m on this receiver", place="cell size")
    columns, rows = np.maximum(np.rint(size_m / cell_m), 1).astype(int).tolist()
    return rows, columns


def usual_shape(receiver: MapFrame) -> tuple[int, int]:
    """About a hundred cells across, of a round size; on a tube, 5° by a fiftieth of its length."""
    if receiver.radius_m:
        return 50, 72
    sizes = np.outer(10.0 ** np.arange(-7, 4), [1, 2, 5]).ravel()
    cell = sizes[np.abs(np.log(sizes * 110 / receiver.size_m.max())).argmin()]
    rows, columns = grid_shape(receiver.size_m, cell)
    return max(rows, 40), max(columns, 40)


def map_shape(receiver: MapFrame, cells: float | tuple[int, int] | None) -> tuple[int, int]:
    """`cells` is their size in metres, their (rows, columns), or None for the usual."""
    shape = (
        usual_shape(receiver)
        if cells is None
        else cells
        if isinstance(cells, tuple)
        else grid_shape(receiver.size_m, cells)
    )
    if not 1 <= min(shape) <= max(shape) <= _MOST_CELLS:
        raise InputError(f"must be from 1 to {_MOST_CELLS} along each side", place="cells")
    return shape


def trace_flux(
    scene: Scene, cells: float | tuple[int, int] | None, rays: int, seed: int, workers: Workers = SERIAL
) -> FluxMap:
    """`cells` is as for `map_shape`."""
    # Importing numba takes a while, and commands that only measure also use this module's types.
    from heliofringe.tracing.tracer import trace

    receiver = map_frame(scene)
    return flux_map(trace(scene, receiver, map_shape(receiver, cells), rays, seed, workers), receiver, scene.warnings)


def flux_map(tally: Tally, receiver: MapFrame, warnings: tuple[str, ...] = ()) -> FluxMap:
    return FluxMap(
        receiver.size_m,
        receiver.radius_m > 0,
        tally.cell_power_w * tally.cell_power_w.size / receiver.size_m.prod(),
        tally.power_w,
        tally.power_stderr_w,
        tally.centroid_m,
        tally.centroid_uv_m,
        tally.rms_width_uv_m,
        tally.losses_w,
        tally.rays,
        tally.setup_seconds,
        tally.seconds,
        warnings + tally.warnings,
    )


def added(first: FluxMap, second: FluxMap) -> FluxMap:
    """The light of two independent traces on one receiver."""
    lit = [flux for flux in (first, second) if flux.power_w > 0] or [first]
    weights = [flux.power_w or 1.0 for flux in lit]
    centroid = np.average([flux.centroid_uv_m for flux in lit], 0, weights)
    variance = np.average([flux.rms_width_uv_m**2 + (flux.centroid_uv_m - centroid) ** 2 for flux in lit], 0, weights)
    return FluxMap(
        first.size_m,
        first.is_tube,
        first.flux_w_m2 + second.flux_w_m2,
        first.power_w + second.power_w,
        float(np.hypot(first.power_stderr_w, second.power_stderr_w)),
        np.average([flux.centroid_m for flux in lit], 0, weights),
        centroid,
        np.sqrt(variance),
        Losses(*np.add(astuple(first.losses_w), astuple(second.losses_w)).tolist()),
        first.rays + second.rays,
        first.setup_seconds + second.setup_seconds,
        first.trace_seconds + second.trace_seconds,
        tuple(dict.fromkeys(first.warnings + second.warnings)),
    )
