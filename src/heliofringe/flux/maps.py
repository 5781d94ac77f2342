"""Flux maps, and the figures read from them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_axes
from heliofringe.geometry.target import Target
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tally import Losses
from heliofringe.workers import SERIAL, Workers

Outline = Literal["circle", "square"]
_MOST_CELLS = 4096  # along a side


@dataclass(frozen=True, eq=False)
class FluxMap:
    """Sunlight on a flat receiver, seen from its front with row 0 at the top."""

    receiver: Target
    flux_w_m2: Array  # (rows, columns)
    power_w: float
    power_stderr_w: float
    centroid_uv_m: Array  # (2,); this and the widths come from the rays, not the cells
    rms_width_uv_m: Array
    losses_w: Losses
    rays: int
    trace_seconds: float
    warnings: tuple[str, ...] = ()

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the columns and v of the rows."""
        return cell_axes(self.receiver.size_m, *self.flux_w_m2.shape)

    @property
    def cell_m(self) -> Array:
        return self.receiver.size_m / self.flux_w_m2.shape[::-1]

    @property
    def peak_w_m2(self) -> float:
        return float(self.flux_w_m2.max())

    @property
    def centroid_m(self) -> Array:
        """In the site frame."""
        return self.receiver.to_site(self.centroid_uv_m)

    @property
    def sent_w(self) -> float:
        """The power that leaves the mirrors unblocked."""
        return self.power_w + max(self.losses_w.spillage, 0.0)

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

    def intercept_curve(self, outline: Outline = "circle") -> tuple[Array, Array]:
        """Rising widths, and the intercept of each."""
        (u, v), step = self.axes_m, self.cell_m.min() / 8
        power = (self.flux_w_m2 * self.cell_m.prod()).ravel()
        rings = np.zeros(int(np.linalg.norm(self.receiver.size_m) / 2 / step) + 2)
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


def trace_flux(scene: Scene, cell_m: float, rays: int, seed: int, workers: Workers = SERIAL) -> FluxMap:
    # Importing numba takes a while, and commands that only measure also use this module's types.
    from heliofringe.tracing.tracer import trace

    shape = grid_shape(scene.receiver.size_m, cell_m)
    tally = trace(scene, shape, rays, seed, workers)
    return FluxMap(
        scene.receiver,
        tally.cell_power_w * tally.cell_power_w.size / scene.receiver.size_m.prod(),
        tally.power_w,
        tally.power_stderr_w,
        tally.centroid_m,
        tally.rms_width_m,
        tally.losses_w,
        tally.rays,
        tally.seconds,
        scene.warnings,
    )
