"""Standard uncertainties of a facet's slope spread and curvature, from what a stored measurement holds.

Whatever tilts a facet's mean normal wrongly (the screen map, relief, the survey, filling in) varies across the facet
by about as much, and may go with its true shape. Blur hides some of the finest detail, and noise adds to it.
"""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from heliofringe.arrays import Array
from heliofringe.measurement.result import Measurement
from heliofringe.measurement.surfaces.quadric import fit_quadric

_DETAIL_LAG = 1 / 24  # of a facet's side: two pixels at the coarsest resolution that a night is planned for
# Of the detail's variance. Noise adds all of it at most, and blur takes about as much at 32 px a facet.
_DOUBTED_DETAIL = 0.6

_Value = TypeVar("_Value")


def once_each(work: Callable[[Measurement], _Value]) -> Callable[[Measurement], _Value]:
    """Keeps the result for as long as the measurement lives."""
    done: WeakKeyDictionary[Measurement, _Value] = WeakKeyDictionary()

    @wraps(work)
    def kept(measurement: Measurement) -> _Value:
        if measurement not in done:
            done[measurement] = work(measurement)
        return done[measurement]

    return kept


@once_each
def slope_std_uncertainty(measurement: Measurement) -> Array:
    """(facet, 2) of `slope_std`; NaN where the canting's uncertainty is not known."""
    spread = measurement.slope_std
    from_detail = np.sqrt(spread**2 + _DOUBTED_DETAIL * _detail_variance(measurement)) - spread
    # What is filled in lacks the true waviness, so the unseen share counts in full along each axis.
    unseen = np.nan_to_num(measurement.uncertainty_budget.get("unseen", np.zeros(len(spread))))
    rest = (measurement.canting_uncertainty**2 - unseen**2).clip(0) / 2
    # Near the reference facet, errors of the whole heliostat cancel in the canting, but not in the shape.
    rest = np.maximum(rest, rest[measurement.seen].mean())
    shared = measurement.provenance.get("shared_curvature_std", 0.0) * measurement.heliostat.facet_sizes_m / np.sqrt(12)
    return np.sqrt(np.maximum(rest[:, None], shared**2) + unseen[:, None] ** 2 + from_detail**2)


@once_each
def curvature_uncertainty(measurement: Measurement) -> Array:
    """(facet, 2) of 1 / (2 `focal_lengths_m`), as the curvature of the whole facet."""
    surfaces, slope_doubt = measurement.surfaces, slope_std_uncertainty(measurement)
    doubt = np.full(slope_doubt.shape, np.nan)
    for facet in np.flatnonzero(measurement.seen):
        xy, inside = surfaces.facet_xy_m[facet], surfaces.inside[facet]
        # The focal lengths are fitted to the measured cells alone, and the rest may bend otherwise.
        whole = fit_quadric(xy[inside], surfaces.slopes[facet][inside])[[2, 4]]
        partial = whole - 0.5 / measurement.focal_lengths_m[facet]
        doubt[facet] = np.hypot(slope_doubt[facet] / xy[inside].std(axis=0).clip(1e-6), partial)
    return doubt


def _detail_variance(measurement: Measurement) -> Array:
    """(facet, 2): half the mean square difference between slopes a little apart. For noise alone, its variance."""
    errors, inside = measurement.slope_errors, measurement.surfaces.inside
    lag = max(round(_DETAIL_LAG * measurement.surfaces.spfs), 1)
    total = np.zeros((len(errors), 2))
    for maps, glass in ((errors, inside), (errors.swapaxes(1, 2), inside.swapaxes(1, 2))):
        maps, glass = maps[:, :, :: min(lag, 3)], glass[:, :, :: min(lag, 3)]  # neighbouring lines tell the same
        pairs = glass[:, lag:] & glass[:, :-lag]
        squares = np.where(pairs[..., None], maps[:, lag:] - maps[:, :-lag], 0.0) ** 2
        total += squares.sum(axis=(1, 2)) / np.maximum(pairs.sum(axis=(1, 2)), 1)[:, None]
    return total / 4
