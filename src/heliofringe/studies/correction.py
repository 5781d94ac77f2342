"""The screw movements that bring a measured heliostat to a canting goal, and what they gain."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings
from heliofringe.geometry.frames import shortest_rotation, slopes_from_normals
from heliofringe.geometry.heliostat import Screws
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement
from heliofringe.studies.canting_goals import best_normals, off_axis_normals, on_axis_normals
from heliofringe.studies.facet_light import FacetLight
from heliofringe.studies.receiver import (
    Suns,
    check_light,
    focus_doubts,
    on_axis_sun,
    received_power,
    receiver_width,
    slant_range_m,
    typical_suns,
    year_suns,
)
from heliofringe.studies.relative_canting import keeping_the_majority, keeping_the_normal, reference_facet, rms_angle
from heliofringe.studies.variants import at_density, leaning, recanted
from heliofringe.workers import Workers

Goal = Literal["on-axis", "off-axis", "year"]
Hold = Literal["normal", "majority"]
Period = Literal["year", "time", "on-axis"]
COVERAGE_FACTOR = 2.0  # a facet within this many standard uncertainties of its goal is left alone
_LARGEST_LEAN = 0.2
_UNUSUAL_LEAN = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    goal: Goal = "on-axis"
    sun_direction: Array | None = None  # the off-axis goal's; for the others, one more sun to state the gain for
    focal_length_m: float | None = None  # of the on-axis goal: the design's, or else the range
    hold: Hold = "normal"
    least_mrad: float = 0.05  # smaller corrections are not worth a visit
    receiver_width_m: float | None = None

    def __post_init__(self) -> None:
        for place, value, choices in (("goal", self.goal, get_args(Goal)), ("hold", self.hold, get_args(Hold))):
            if value not in choices:
                raise InputError(f"must be one of {', '.join(choices)}, not {value!r}", place=place)
        if self.goal == "off-axis" and self.sun_direction is None:
            raise InputError("off-axis canting needs a time or the sun's direction", place="goal")
        if self.focal_length_m is not None and self.goal != "on-axis":
            raise InputError("goes with the on-axis goal only", place="focal length")
        if self.focal_length_m is not None and not 1 <= self.focal_length_m <= 10_000:
            raise InputError(f"must be from 1 to 10,000 m, not {self.focal_length_m}", place="focal length")
        if not 0 <= self.least_mrad <= 100:
            raise InputError(f"must be from 0 to 100, not {self.least_mrad}", place="least_mrad")


@dataclass(frozen=True, eq=False)
class Adjustment:
    facet: int  # from 0
    lean: Array  # (2,) change of its normal's x and y
    travel_m: Array  # (screw,) of the mirror at each screw; positive is forwards, away from someone behind it
    gain_w: float


@dataclass(frozen=True)
class Gain:
    """Traced power on the receiver."""

    now_w: float
    after_w: float
    reaimed_w: float  # with no facet touched, once tracking makes up for their mean lean
    intercept_now: float
    intercept_after: float

    @property
    def gain_w(self) -> float:
        return self.after_w - self.now_w


@dataclass(frozen=True, eq=False)
class WorkOrder:
    measurement: Measurement
    request: Request  # with the focal length that was used
    screws: Screws
    goal_normals: Array  # (facet, 3)
    wanted: Array  # (facet, 2) change of each normal's x and y that would reach the goal; NaN where unseen
    adjustments: list[Adjustment]  # most valuable first
    receiver_width_m: float
    gains: dict[Period, Gain]  # the first is the one by which the adjustments are valued
    energy_gain_kwh: float  # in a year of clear skies; NaN without a site
    warnings: tuple[str, ...]

    @property
    def gain(self) -> Gain:
        return next(iter(self.gains.values()))

    @property
    def moves(self) -> Array:
        """`wanted`, with zero for the facets that are left alone."""
        moves = 0 * self.wanted
        for adjustment in self.adjustments:
            moves[adjustment.facet] = adjustment.lean
        return moves

    @property
    def error_now(self) -> float:
        """RMS angle from the goal."""
        return rms_angle(self.wanted)

    @property
    def error_after(self) -> float:
        return rms_angle(self.wanted - self.moves)

    @property
    def mean_turn(self) -> float:
        """By how much the work turns the mirror as a whole. The beam turns by up to twice this."""
        return float(np.linalg.norm(np.nanmean(self.moves, axis=0)))


def plan_correction(
    measurement: Measurement, screws: Screws, request: Request, settings: FluxSettings, workers: Workers
) -> WorkOrder:
    check_light(settings)
    periods, sunlight_kwh_m2 = _periods(measurement, request)
    if request.goal == "on-axis":
        focal_length = request.focal_length_m or measurement.heliostat.focal_length_m or slant_range_m(measurement)
        request = replace(request, focal_length_m=focal_length)
    now, suns = at_density(measurement, settings.spfs), next(iter(periods.values()))
    width = receiver_width(request.receiver_width_m, now, typical_suns(now), settings, workers)
    light = FacetLight(now, suns, width, settings)
    if request.focal_length_m is not None:
        goal = on_axis_normals(now, request.focal_length_m)
    elif request.goal == "off-axis":
        goal = off_axis_normals(now, suns.directions[0])
    else:
        goal = best_normals(now, suns, light, workers)

    normals = now.canting_normals
    to_goal = keeping_the_normal(now.heliostat, (goal - normals)[:, :2])
    if np.nanmax(np.abs(to_goal)) > _LARGEST_LEAN:
        raise InputError(f"a facet would have to turn by more than {1e3 * _LARGEST_LEAN:g} mrad", place="goal")
    wanted = to_goal if request.hold == "normal" else keeping_the_majority(to_goal)
    chosen = _worth_doing(now, wanted, request)
    # Holding the majority gives the heliostat a new normal, which tracking is then set to follow.
    unmoved = normals[:, :2] + to_goal - wanted
    before, after = leaning(unmoved), leaning(unmoved + wanted * chosen[:, None])
    adjustments = [
        Adjustment(
            facet,
            wanted[facet],
            screw_travel(normals[facet], leaning(normals[facet, :2] + wanted[facet]), screws),
            light.power_w(facet, after[facet]) - light.power_w(facet, before[facet]),
        )
        for facet in np.flatnonzero(chosen).tolist()
    ]
    states = [now, recanted(now, after), recanted(now, leaning(normals[:, :2] + np.nanmean(to_goal, axis=0)))]
    gains = {period: _gain(states, suns, width, settings, workers) for period, suns in periods.items()}
    return WorkOrder(
        measurement,
        request,
        screws,
        goal,
        wanted,
        sorted(adjustments, key=lambda adjustment: -adjustment.gain_w),
        width,
        gains,
        gains["year"].gain_w / settings.irradiance_w_m2 * sunlight_kwh_m2 if "year" in gains else np.nan,
        _doubts(measurement, request, wanted),
    )


def screw_travel(normal: Array, new_normal: Array, screws: Screws) -> Array:
    """(screw,) forwards, to tilt a facet about its centre. All lie in one plane, so the glass is not twisted."""
    return screws.positions_m @ slopes_from_normals(new_normal @ shortest_rotation(normal))


def _periods(measurement: Measurement, request: Request) -> tuple[dict[Period, Suns], float]:
    """The suns for which gains are stated, those that count first; and a year's direct sunlight in kWh/m²."""
    periods: dict[Period, Suns] = {}
    sunlight = np.nan
    if request.sun_direction is not None:
        periods["time"] = Suns.alike(request.sun_direction)
    if measurement.site is not None:
        periods["year"], sunlight = year_suns(measurement.site)
    elif request.goal == "year":
        raise InputError("the measurement has no site, so the sun's path over the year is not known", place="goal")
    if request.goal == "year":
        periods = {"year": periods["year"], **periods}
    return periods or {"on-axis": Suns.alike(on_axis_sun(measurement))}, sunlight


def _worth_doing(measurement: Measurement, wanted: Array, request: Request) -> Array:
    least = np.fmax(COVERAGE_FACTOR * measurement.canting_uncertainty, max(1e-3 * request.least_mrad, 1e-9))
    return np.hypot(*wanted.T) > least


def _gain(states: list[Measurement], suns: Suns, width_m: float, settings: FluxSettings, workers: Workers) -> Gain:
    settings = replace(settings, rays=max(settings.rays // len(suns.weights), 1), spfs=None)
    powers = workers.at_most(1).map(
        lambda state: received_power(state, suns, width_m, settings, workers), states, "Tracing the gain", len(states)
    )
    (now, sent_now), (after, sent_after), (reaimed, _) = powers
    return Gain(now, after, reaimed, now / sent_now, after / sent_after)


def _doubts(measurement: Measurement, request: Request, wanted: Array) -> tuple[str, ...]:
    seen, heliostat, doubts = measurement.seen, measurement.heliostat, []

    if not seen.all():
        doubts.append(f"These facets were not seen, and are in neither the order nor the gain: {facet_numbers(~seen)}.")
    if np.isnan(measurement.canting_uncertainty[seen]).any():
        doubts.append(
            "The measurement does not state every facet's uncertainty, so the order may hold corrections that are "
            f"only its error. Those below {request.least_mrad:g} mrad are left out."
        )
    if (unusual := np.hypot(*wanted.T) > _UNUSUAL_LEAN).any():
        doubts.append(
            f"These facets are to turn by more than {1e3 * _UNUSUAL_LEAN:g} mrad; check the goal, their fixings and "
            f"the screws' travel first: {facet_numbers(unusual)}."
        )
    doubts += focus_doubts(measurement, request.focal_length_m)
    count, fewer = (
        np.count_nonzero(_worth_doing(measurement, leans, request)) for leans in (wanted, keeping_the_majority(wanted))
    )
    if 0 < 2 * fewer <= count:
        culprit = "one facet" if reference_facet(heliostat, seen) is None else "the centre facet"
        doubts.append(
            f"Most facets agree with one another, as they do when {culprit} is off. "
            f"Holding the majority would take {fewer} in place of {count}."
        )
    return tuple(doubts)
