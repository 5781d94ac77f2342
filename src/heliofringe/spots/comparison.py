"""Score a predicted spot against a photographed one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.optimize import least_squares

from heliofringe.arrays import Array
from heliofringe.flux.prediction import Beam
from heliofringe.geometry.frames import angle_between
from heliofringe.spots.daylight import NoSpot
from heliofringe.spots.patches import Patches
from heliofringe.spots.spot import CORE_LEVEL, Spot, spot_warnings

CONTOUR_LEVELS = np.linspace(0.1, 0.8, 8)
SCORES = ("r2", "r2_core", "r2_ideal", "r2_core_ideal", "contour_area_difference_percent")
_ROUGH_RAYS = 100_000  # enough to find the spot and the aim


@dataclass(frozen=True)
class Fitted:
    """A photo's scores once some parameters have been fitted, to it among others or only to others."""

    parameters: dict[str, float]
    held_out: bool
    r2: float
    r2_core: float
    r2_core_ideal: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """One photo against the measured heliostat and its design, with nothing fitted.

    For a photo without a spot the maps are empty, and every figure is NaN.

    Attributes
    ----------
    image : str
        The photo's name.
    r2, r2_core : float
        The share of the photo's variance that the prediction explains: over the whole spot, and above 10 % of its peak.
    r2_ideal, r2_core_ideal : float
        The same for the heliostat as designed.
    contour_area_difference_percent : float
        The mean relative difference in area, over eight contours.
    pointing_error_uv_m : array (2,)
        Where the heliostat was aimed, in metres from the target's centre.
    pointing_error_mrad : float
        That as an angle of the beam.
    power_w : float
        Predicted on the target, in watts.
    measured, predicted, ideal : array (row, column)
        The photo and the two predictions. Each sums to one over the cells that are scored.
    axes_m : (array, array)
        u of their columns and v of their rows, in metres.
    warnings : sequence of str
        What the user should know.
    """

    spot: Spot
    r2: float
    r2_core: float
    r2_ideal: float
    r2_core_ideal: float
    contour_area_difference_percent: float
    pointing_error_uv_m: Array  # (2,) where the heliostat was aimed, from the target's centre
    pointing_error_mrad: float  # of the beam; the mirror's normal was off by about half of it
    power_w: float  # predicted on the target
    measured: Array
    predicted: Array
    ideal: Array
    trace_warnings: tuple[str, ...] = ()
    sun_estimated: bool = False
    fitted: Fitted | None = None

    @classmethod
    def unscored(cls, spot: Spot) -> "Comparison":
        figures: dict[str, Any] = dict.fromkeys((*SCORES, "pointing_error_mrad", "power_w"), np.nan)
        maps: dict[str, Any] = dict.fromkeys(("measured", "predicted", "ideal"), spot.light)
        return cls(spot=spot, pointing_error_uv_m=np.full(2, np.nan), **figures, **maps)

    @property
    def image(self) -> str:
        return self.spot.image

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the maps' columns, v of their rows."""
        return self.spot.axes_m

    @property
    def scored(self) -> Array:
        return self.spot.scored[self.spot.window]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(all_warnings([self]))


@dataclass(frozen=True, eq=False)
class Overlay:
    """A prediction laid on a spot, over the spot's window."""

    measured: Array
    predicted: Array
    scored: Array
    shift: Array  # (2,) cells down and to the right

    @property
    def r2(self) -> float:
        return determination(self.measured[self.scored], self.predicted[self.scored])

    @property
    def r2_core(self) -> float:
        core = self.scored & (self.measured > CORE_LEVEL * self.measured.max())
        return determination(self.measured[core], self.predicted[core])


def compare_spot(patches: Patches, beam: Beam, near_uv_m: Array | None) -> Comparison:
    rough = replace(beam, settings=replace(beam.settings, rays=_ROUGH_RAYS))
    aim = patches.spot(near_uv_m).centroid_uv_m
    assert aim is not None
    expected = rough.trace(aim).flux_w_m2
    spot = patches.spot(near_uv_m, expected)
    # A spot's centroid is not its aim point, least of all where the target's edge cuts it.
    aim = aim + beam.offset_m(overlay(spot, expected).shift)
    flux = beam.trace(aim)
    ours, ideal = overlay(spot, flux.flux_w_m2), overlay(spot, beam.trace(aim, design=True).flux_w_m2)
    if not ours.predicted.any():
        raise NoSpot("no predicted light falls where the photo has its spot")
    aim, target, centre = aim + beam.offset_m(ours.shift), beam.target, beam.measurement.centre_m
    # A clipped photo's contours are levels of what it could show, so the prediction is clipped alike.
    clipped = spot.clipped[spot.window]
    visible = np.where(clipped, np.minimum(ours.predicted, ours.measured), ours.predicted) * (ours.measured != 0)
    return Comparison(
        spot=spot,
        r2=ours.r2,
        r2_core=ours.r2_core,
        r2_ideal=ideal.r2,
        r2_core_ideal=ideal.r2_core,
        contour_area_difference_percent=100
        * float(np.mean(np.abs(contour_areas(visible) / contour_areas(ours.measured) - 1))),
        pointing_error_uv_m=aim,
        pointing_error_mrad=1e3 * float(angle_between(target.to_site(aim) - centre, target.centre_m - centre)),
        power_w=beam.power_on_target(flux),
        measured=ours.measured,
        predicted=ours.predicted,
        ideal=ideal.predicted,
        trace_warnings=flux.warnings,
    )


def all_warnings(comparisons: list[Comparison]) -> list[str]:
    warnings = [warning for each in comparisons for warning in each.trace_warnings]
    warnings += [warning for each in comparisons if each.fitted for warning in each.fitted.warnings]
    return [*dict.fromkeys(warnings), *spot_warnings([each.spot for each in comparisons])]


def by_sun(comparisons: list[Comparison]) -> tuple[list[Comparison], list[Comparison]]:
    """The photos that the result rests on; and, if those have a recorded sun, the ones whose sun is estimated."""
    scored = [each for each in comparisons if not each.spot.absence]
    recorded, estimated = ([each for each in scored if each.sun_estimated == flag] for flag in (False, True))
    return (recorded, estimated) if recorded else (estimated, [])


def determination(measured: Array, predicted: Array) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(1 - np.var(measured - predicted) / np.var(measured))


def contour_areas(spot: Array) -> Array:
    """Cells within each contour, to a fraction of a cell."""
    fine = ndimage.zoom(spot, 4, order=1, grid_mode=True, mode="nearest")
    return np.array([np.count_nonzero(fine >= level * spot.max()) for level in CONTOUR_LEVELS]) / 16


def overlay(spot: Spot, flux: Array) -> Overlay:
    """`flux` is on the target's cells with an even margin round them.

    Over the scored cells of the spot's window, both get unit sum and the same centroid.
    """
    measured, scored = spot.light[spot.window], spot.scored[spot.window]
    if min(measured.shape) < 3:
        raise NoSpot("the spot is less than three cells wide; use smaller cells")
    if not min(measured[scored].sum(), spot.shape[spot.window][scored].sum()) > 0:
        raise NoSpot("no spot stands out from the background")
    measured = measured / measured[scored].sum()
    cells = np.mgrid[spot.window] + np.subtract(flux.shape, spot.light.shape)[:, None, None] / 2
    coefficients = ndimage.spline_filter(flux, mode="constant")

    def moved(shift: Array) -> Array:
        values = ndimage.map_coordinates(coefficients, cells - shift[:, None, None], mode="constant", prefilter=False)
        total = values[scored].sum()
        return values / total if total > 1e-9 * flux.sum() else np.zeros_like(values)

    def centroid(places: Array, weights: Array) -> Array:
        return np.sum(places * weights, axis=(1, 2)) / max(weights.sum(), 1e-300)

    start = centroid(cells, measured) - centroid(np.indices(flux.shape), flux)
    wanted = centroid(cells, (spot.shape[spot.window] if spot.is_faint else measured) * scored)
    # Hidden cells make the centroid move faster or slower than the map, so a plain iteration may not settle.
    step = least_squares(
        lambda step: centroid(cells, moved(start + step) * scored) - wanted,
        np.zeros(2),
        xtol=1e-4,
        gtol=1e-4,
        max_nfev=30,
    ).x
    return Overlay(measured, moved(start + step), scored, start + step)
