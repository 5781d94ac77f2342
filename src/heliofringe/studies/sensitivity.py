"""What slope errors, canting errors and the focal distance each do to a heliostat's spot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap
from heliofringe.flux.prediction import FluxSettings
from heliofringe.measurement.result import Measurement
from heliofringe.studies.receiver import (
    Suns,
    check_light,
    focus_doubts,
    received_power,
    receiver_width,
    spot_on_square,
    whole_spot_grid,
)
from heliofringe.studies.variants import canted_to, design_focal_length_m, refocused, with_slope_errors
from heliofringe.workers import Workers

USUAL_SCALES = (0.5, 2.0, 4.0)
Series = Literal["design", "slope", "canting", "focal"]
_LARGEST_SCALE, _MOST_SCALES = 20.0, 32


@dataclass(frozen=True)
class Change:
    """Factors on the heliostat as it was measured."""

    slope: float = 1.0
    canting: float = 1.0  # 0 is the design's canting
    focal_length: float = 1.0  # of the canting
    range: float = 1.0  # moves the heliostat along its line to the target


AS_MEASURED, DESIGN = Change(), Change(slope=0.0, canting=0.0)


@dataclass(frozen=True, eq=False)
class Outcome:
    flux: FluxMap  # wide enough for the whole spot
    power_w: float  # on the receiver
    intercept: float
    diameter_95_m: float


@dataclass(frozen=True)
class LossSplit:
    """Power that the design heliostat would put on the receiver and the measured one does not.

    Errors hide one another, so what one kind costs depends on whether the other is there. Each kind's part is the mean
    of the two cases (its Shapley value), and the parts then add up to the total.
    """

    canting_w: float
    shape_w: float
    gain_from_recanting_w: float  # with the shapes as they are
    gain_from_design_shapes_w: float  # with the canting as it is

    @property
    def total_w(self) -> float:
        return self.canting_w + self.shape_w


@dataclass(frozen=True, eq=False)
class SensitivityStudy:
    """What a heliostat's errors cost.

    Attributes
    ----------
    receiver_width_m : float
        Of the receiver on which the power is counted, in metres.
    loss : object
        It has the watts that are lost to canting and to the facets' shapes: `canting_w`, `shape_w` and `total_w`.
    warnings : sequence of str
        What the user should know.
    """

    receiver_width_m: float
    series: dict[Series, list[Change]]
    outcomes: dict[Change, Outcome]
    warnings: tuple[str, ...]

    @property
    def loss(self) -> LossSplit:
        design, measured, recanted, reshaped = (
            self.outcomes[change].power_w for change in (DESIGN, AS_MEASURED, Change(canting=0.0), Change(slope=0.0))
        )
        canting = (design - reshaped + recanted - measured) / 2
        return LossSplit(canting, design - measured - canting, recanted - measured, reshaped - measured)


def vary_errors(
    measurement: Measurement,
    sun: Array,
    scales: Sequence[float],
    focal_factor: float,
    receiver_width_m: float | None,
    settings: FluxSettings,
    workers: Workers,
) -> SensitivityStudy:
    """Errors are scaled by 0, 1 and each of `scales`. Every case has the same receiver and the same rays."""
    if len(scales) > _MOST_SCALES or not all(0 <= scale <= _LARGEST_SCALE for scale in scales):
        raise InputError(f"give at most {_MOST_SCALES}, each from 0 to {_LARGEST_SCALE:g}", place="scales")
    if not 0.1 <= focal_factor <= 10:
        raise InputError(f"must be from 0.1 to 10, not {focal_factor}", place="focal factor")
    if np.nanmax(measurement.canting_error) * max([1.0, *scales]) > 0.5:
        raise InputError("the scaled canting errors would exceed 500 mrad; use smaller scales", place="scales")
    check_light(settings)
    suns, steps = Suns.alike(sun), sorted({0.0, 1.0, *map(float, scales)})
    width = receiver_width(receiver_width_m, measurement, suns, settings, workers)
    moved = Change(focal_length=focal_factor, range=focal_factor)
    series: dict[Series, list[Change]] = {
        "design": [DESIGN],
        "slope": [Change(slope=scale) for scale in steps],
        "canting": [Change(canting=scale) for scale in steps],
        "focal": [Change(focal_length=focal_factor), moved, replace(moved, canting=0.0), replace(moved, slope=0.0)],
    }
    changes = list(dict.fromkeys(change for changes in series.values() for change in changes))

    def outcome(change: Change) -> Outcome:
        heliostat = _changed(measurement, change)
        side, cell = whole_spot_grid(heliostat, sun, settings, workers)
        flux = spot_on_square(heliostat, sun, side, settings, workers, cells=cell)
        # A map of its own, since a wide spot's cells would be too coarse for the receiver's rim.
        power, sent = received_power(heliostat, suns, width, settings, workers)
        return Outcome(flux, power, power / sent, flux.width_for(0.95))

    traced = workers.at_most(1).map(outcome, changes, "Tracing each case", len(changes))
    outcomes = dict(zip(changes, traced, strict=True))
    return SensitivityStudy(width, series, outcomes, outcomes[AS_MEASURED].flux.warnings + _doubts(measurement))


def _changed(measurement: Measurement, change: Change) -> Measurement:
    aim = measurement.target.centre_m
    canted = canted_to(measurement, refocused(measurement.heliostat, change.focal_length), change.canting)
    return replace(with_slope_errors(canted, change.slope), centre_m=aim + change.range * (measurement.centre_m - aim))


def _doubts(measurement: Measurement) -> tuple[str, ...]:
    heliostat = measurement.heliostat
    if not heliostat.has_design_canting and heliostat.facet_count > 1:
        return ("The design has no focal length, so canting errors count from a flat heliostat, at any distance.",)
    return focus_doubts(measurement, design_focal_length_m(heliostat))
