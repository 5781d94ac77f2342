"""Score a predicted spot against a photographed one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap
from heliofringe.flux.photos import spot_window
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.grids import cell_axes
from heliofringe.geometry.target import Target

CONTOUR_LEVELS = np.linspace(0.1, 0.8, 8)
_CORE_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Comparison:
    """One photo against the measured heliostat and its design. The maps cover the spot and sum to one."""

    image: str
    r2: float
    r2_core: float
    r2_ideal: float
    r2_core_ideal: float
    contour_area_difference_percent: float
    pointing_error_uv_m: Array  # (2,) where the heliostat was aimed, from the target's centre
    pointing_error_mrad: float  # of the beam; the mirror's normal was off by about half of it
    power_w: float  # predicted on the target
    axes_m: tuple[Array, Array]  # u of the columns, v of the rows
    measured: Array
    predicted: Array
    ideal: Array
    warnings: tuple[str, ...] = ()


def compare_spot(
    image: str, spot: Array, target: Target, heliostat_centre: Array, predict: Callable[[Array, bool], FluxMap]
) -> Comparison:
    """`spot` is on the flux map's cells; `predict(aim_uv_m, design)` traces the heliostat."""
    window = spot_window(spot)
    measured = spot[window] / spot[window].sum()
    if min(measured.shape) < 3:
        raise InputError("the spot is less than three cells wide; use smaller cells")
    u, v = cell_axes(target.size_m, *spot.shape)
    axes = u[window[1]], v[window[0]]
    aim = np.array([measured.sum(axis=0) @ axes[0], measured.sum(axis=1) @ axes[1]])
    flux = predict(aim, False)
    predicted, (down, right) = align(flux.flux_w_m2, measured, window)
    ideal, _ = align(predict(aim, True).flux_w_m2, measured, window)
    aim = aim + np.array([right, -down]) * flux.cell_m
    core = measured > _CORE_LEVEL * measured.max()
    at_edge = min(window[0].start, window[1].start, len(v) - window[0].stop, len(u) - window[1].stop) <= 2
    return Comparison(
        image,
        determination(measured, predicted),
        determination(measured[core], predicted[core]),
        determination(measured, ideal),
        determination(measured[core], ideal[core]),
        100 * float(np.mean(np.abs(contour_areas(predicted) / contour_areas(measured) - 1))),
        aim,
        1e3 * float(angle_between(target.to_site(aim) - heliostat_centre, target.centre_m - heliostat_centre)),
        flux.power_w,
        axes,
        measured,
        predicted,
        ideal,
        flux.warnings + ((f"{image}: the spot reaches the target's edge.",) if at_edge else ()),
    )


def all_warnings(comparisons: list[Comparison]) -> list[str]:
    return list(dict.fromkeys(warning for spot in comparisons for warning in spot.warnings))


def determination(measured: Array, predicted: Array) -> float:
    return float(1 - np.var(measured - predicted) / np.var(measured))


def contour_areas(spot: Array) -> Array:
    """Cells within each contour, to a fraction of a cell."""
    fine = ndimage.zoom(spot, 4, order=1, grid_mode=True, mode="nearest")
    return np.array([np.count_nonzero(fine >= level * spot.max()) for level in CONTOUR_LEVELS]) / 16


def align(flux: Array, measured: Array, window: tuple[slice, slice]) -> tuple[Array, Array]:
    """The window of `flux`, of unit sum, shifted until its centroid is that of `measured`; and the shift in cells."""
    coefficients = ndimage.spline_filter(flux, mode="nearest")
    cells = np.mgrid[window].astype(float)
    wanted, shift = np.sum(cells * measured, axis=(1, 2)), np.zeros(2)
    for _ in range(50):
        moved = ndimage.map_coordinates(coefficients, cells - shift[:, None, None], mode="nearest", prefilter=False)
        if not moved.sum() > 0:
            raise InputError("no predicted light falls where the photo has its spot")
        moved /= moved.sum()
        error = wanted - np.sum(cells * moved, axis=(1, 2))
        if np.abs(error).max() < 1e-3:
            break
        shift += error
    return moved, shift
