"""The figures that limits can be set for, each with the interval in which its true value should lie.

Errors of different facets are taken to go the same way, because many do: an interval's ends are the figure worked out
with every facet moved by `COVERAGE_FACTOR` standard uncertainties at once.
"""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import slopes_from_normals
from heliofringe.measurement.result import Measurement
from heliofringe.studies.shape_uncertainty import curvature_uncertainty, slope_std_uncertainty

COVERAGE_FACTOR = 2.0  # about 95 %
_ENDS = np.array([-COVERAGE_FACTOR, COVERAGE_FACTOR])


@dataclass(frozen=True)
class Figure:
    """In the unit of its limit. NaN is not known; an end may be infinite."""

    value: float
    uncertainty: float  # standard
    low: float
    high: float
    facet: int | None = None  # numbered from 1, where the figure is one facet's
    axis: str | None = None


UNKNOWN = Figure(np.nan, np.nan, np.nan, np.nan)


def coverage(measurement: Measurement) -> list[Figure]:
    """Counted, and so without uncertainty."""
    share = mirror_coverage(measurement)
    return [Figure(share, 0.0, share, share)]


def mirror_coverage(measurement: Measurement) -> float:
    return float(np.average(measurement.coverage, weights=measurement.heliostat.areas_m2))


def canting_rms(measurement: Measurement) -> list[Figure]:
    angles = _moved(measurement.canting_error, measurement.canting_uncertainty)
    return [_rms_mrad(angles, np.ones(len(measurement.seen)), measurement.seen)]


def facet_canting(measurement: Measurement) -> list[Figure]:
    doubt = measurement.canting_uncertainty
    value, low, high = 1e3 * _moved(measurement.canting_error, doubt)
    return [
        Figure(value[facet], 1e3 * doubt[facet], low[facet], high[facet], facet + 1)
        for facet in np.flatnonzero(measurement.seen).tolist()
    ]


def slope_deviation(measurement: Measurement, *, axis: int, with_canting: bool) -> list[Figure]:
    """The RMS over the glass of the slope less the design's."""
    slopes = _moved(measurement.slope_std[:, axis], slope_std_uncertainty(measurement)[:, axis])
    if with_canting:
        leans = (measurement.canting_normals - measurement.heliostat.design_normals)[:, axis]
        slopes = np.hypot(slopes, _moved(np.abs(leans), measurement.canting_uncertainty / np.sqrt(2)))
    return [_rms_mrad(slopes, measurement.heliostat.areas_m2, measurement.seen)]


def canting_focal_length(measurement: Measurement) -> list[Figure]:
    """Of the on-axis canting that best fits the facets' normals, whichever way it points. None for a lone facet."""
    seen = measurement.seen
    if np.count_nonzero(seen) < 2:
        return []
    slopes, centres = slopes_from_normals(measurement.canting_normals[seen]), measurement.facet_centres_m[seen]
    areas, arms = measurement.heliostat.areas_m2[seen], centres[:, :2] + slopes * centres[:, 2:]
    arms = arms - np.average(arms, axis=0, weights=areas)
    influence = areas[:, None] * arms / (areas @ np.sum(arms**2, axis=1))
    doubt = np.linalg.norm(influence, axis=1) @ measurement.canting_uncertainty[seen]
    return [_focal_length(float(np.sum(influence * slopes)), doubt)]


def facet_focal_lengths(measurement: Measurement) -> list[Figure]:
    curvatures, doubt = 0.5 / measurement.focal_lengths_m, curvature_uncertainty(measurement)
    return [
        _focal_length(curvatures[facet, axis], doubt[facet, axis], facet + 1, "xy"[axis])
        for facet in np.flatnonzero(measurement.seen).tolist()
        for axis in range(2)
    ]


def facet_focal_departures(measurement: Measurement) -> list[Figure]:
    """In per cent of each facet's design focal length. Facets that are flat by design have none."""
    departures = []
    for figure in facet_focal_lengths(measurement):
        assert figure.facet is not None
        if design := measurement.heliostat.facets[figure.facet - 1].focal_length_m:
            value, *ends = (100 * (length / design - 1) for length in (figure.value, figure.low, figure.high))
            doubt = 100 * figure.uncertainty / abs(design)
            departures.append(
                Figure(
                    value=value, uncertainty=doubt, low=min(ends), high=max(ends), facet=figure.facet, axis=figure.axis
                )
            )
    return departures


def _moved(sizes: Array, doubt: Array) -> Array:
    """(3, facet): `sizes`, and the least and the most that they may be."""
    return np.vstack([sizes, (sizes + _ENDS[:, None] * doubt).clip(0)])


def _rms_mrad(angles: Array, weights: Array, seen: Array) -> Figure:
    """Over the seen facets. The others may be perfect, or anything."""
    value, low, high = 1e3 * np.sqrt(np.average(angles[:, seen] ** 2, axis=1, weights=weights[seen]))
    least = low * np.sqrt(weights[seen].sum() / weights.sum())
    return Figure(value, (high - value) / COVERAGE_FACTOR, least, high if seen.all() else np.inf)


def _focal_length(curvature: float, doubt: float, facet: int | None = None, axis: str | None = None) -> Figure:
    """Where the mirror may be concave or flat, the interval runs from its shortest focal length to infinity."""
    least, most = curvature + _ENDS * doubt
    with np.errstate(divide="ignore", invalid="ignore"):
        value, low, high = 0.5 / np.array([curvature, most, least])
        return Figure(
            value=value,
            uncertainty=2 * value**2 * doubt,
            low=low,
            high=np.inf if least <= 0 <= most else high,
            facet=facet,
            axis=axis,
        )
