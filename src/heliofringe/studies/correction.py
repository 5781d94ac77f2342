"""The screw movements that bring a measured heliostat to a canting goal, and what they gain."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings
from heliofringe.geometry.sun import sun_direction
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement
from heliofringe.studies.canting_goals import goal_normals, settled
from heliofringe.studies.facet_light import FacetLight
from heliofringe.studies.receiver import (
    Suns,
    check_light,
    focus_doubts,
    on_axis_sun,
    received_power,
    receiver_width,
    typical_suns,
    year_suns,
)
from heliofringe.studies.relative_canting import keeping_the_majority, keeping_the_normal, reference_facet
from heliofringe.studies.screws import edge_marks_m, in_eighths, travel_m, turned_normal
from heliofringe.studies.variants import at_density, design_focal_length_m, leaning, recanted
from heliofringe.studies.work_order import Adjustment, Gain, Omission, Period, Request, WorkOrder
from heliofringe.workers import Workers

COVERAGE_FACTOR = 2.0  # a facet within this many standard uncertainties of its goal is left alone
_LARGEST_LEAN = 0.2  # rad; no screw travels so far, so the goal must be wrong
_UNUSUAL_LEAN = 0.02  # rad; some ten times a usual canting error
_MOST_LEFT = 2 / 3  # of a facet's error; a turn that leaves more only carries it to the other side of its goal


def plan_correction(measurement: Measurement, request: Request, settings: FluxSettings, workers: Workers) -> WorkOrder:
    check_light(settings)
    request = settled(request, measurement)
    periods, sunlight_kwh_m2 = _periods(measurement, request)
    now, suns = at_density(measurement, settings.spfs), next(iter(periods.values()))
    width = receiver_width(request.receiver_width_m, now, typical_suns(now), settings, workers)
    light = FacetLight(now, suns, width, settings)
    goal, normals = goal_normals(now, request, suns, light, workers), now.canting_normals[:, :2]
    to_goal = keeping_the_normal(now.heliostat, goal[:, :2] - normals)
    if np.nanmax(np.abs(to_goal)) > _LARGEST_LEAN:
        raise InputError(f"a facet would have to turn by more than {1e3 * _LARGEST_LEAN:g} mrad", place="goal")
    wanted = to_goal if request.hold == "normal" else keeping_the_majority(to_goal)
    # Holding the majority gives the heliostat a new normal, which tracking is then set to follow.
    steps = _Steps(now, request, light, wanted, unmoved=normals + to_goal - wanted)
    outcomes = [steps.outcome(facet) for facet in range(len(wanted))]
    adjustments = sorted((each for each in outcomes if isinstance(each, Adjustment)), key=lambda each: -each.gain_w)
    after = steps.unmoved.copy()
    for adjustment in adjustments:
        after[adjustment.facet] += adjustment.lean
    reaimed = normals + np.average(to_goal[now.seen], axis=0, weights=now.heliostat.areas_m2[now.seen])
    states = [now, recanted(now, leaning(after)), recanted(now, leaning(reaimed))]
    gains = {period: _gain(states, suns, width, settings, workers) for period, suns in periods.items()}
    year_w = gains["year"].gain_w if "year" in gains else np.nan
    return WorkOrder(
        measurement=measurement,
        request=request,
        goal_normals=goal,
        wanted=wanted,
        adjustments=adjustments,
        left_out={facet: each for facet, each in enumerate(outcomes) if not isinstance(each, Adjustment)},
        receiver_width_m=width,
        gains=gains,
        energy_gain_kwh=year_w / settings.irradiance_w_m2 * sunlight_kwh_m2,
        warnings=(*_doubts(measurement, request, wanted), *_screw_doubts(adjustments)),
    )


@dataclass(frozen=True, eq=False)
class _Steps:
    measurement: Measurement
    request: Request
    light: FacetLight
    wanted: Array  # (facet, 2)
    unmoved: Array  # (facet, 2) each normal's x and y if its facet is left alone

    def outcome(self, facet: int) -> Adjustment | Omission:
        if not self.measurement.seen[facet]:
            return "not_seen"
        if not _worth_doing(self.measurement, self.wanted, self.request)[facet]:
            return "near_goal"
        step, wanted = self._step(facet), self.wanted[facet]
        if np.linalg.norm(wanted - step.lean) > _MOST_LEFT * np.linalg.norm(wanted):
            return "too_small"
        return "loses_power" if step.gain_w < 0 and self.request.skip_losses else step

    def _step(self, facet: int) -> Adjustment:
        glass, normal = self.measurement.heliostat.facets[facet], self.measurement.canting_normals[facet]
        places = edge_marks_m(glass.outline) if glass.screws is None else glass.screws.positions_m
        lean, eighths = self.wanted[facet], None
        travel = travel_m(normal, leaning(normal[:2] + lean), places - glass.outline.centroid_m)
        if glass.screws is not None:
            eighths = in_eighths(travel, glass.screws)
            lean = (turned_normal(normal, eighths, glass.screws) - normal)[:2]
        before, after = (self.light.power_w(facet, leaning(self.unmoved[facet] + move)) for move in (0, lean))
        gain = after - before
        return Adjustment(facet=facet, lean=lean, places_m=places, travel_m=travel, eighths=eighths, gain_w=gain)


def _periods(measurement: Measurement, request: Request) -> tuple[dict[Period, Suns], float]:
    """The suns for which gains are stated, those that count first; and a year's direct sunlight in kWh/m²."""
    periods: dict[Period, Suns] = {}
    sunlight, rule = np.nan, measurement.heliostat.off_axis
    if request.sun_direction is not None:
        periods["time"] = Suns.alike(request.sun_direction)
    if measurement.site is not None:
        if request.goal == "design" and rule is not None:
            periods["design"] = Suns.alike(sun_direction(measurement.site, rule.time))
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


def _doubts(measurement: Measurement, request: Request, wanted: Array) -> list[str]:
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
    doubts += focus_doubts(
        measurement, design_focal_length_m(heliostat) if request.goal == "design" else request.focal_length_m
    )
    count, fewer = (
        np.count_nonzero(_worth_doing(measurement, leans, request)) for leans in (wanted, keeping_the_majority(wanted))
    )
    if 0 < 2 * fewer <= count:
        culprit = "one facet" if reference_facet(heliostat, seen) is None else "the centre facet"
        doubts.append(
            f"Most facets agree with one another, as they do when {culprit} is off. "
            f"Holding the majority would take {fewer} in place of {count}."
        )
    return doubts


def _screw_doubts(adjustments: list[Adjustment]) -> list[str]:
    bare = sorted(adjustment.facet + 1 for adjustment in adjustments if adjustment.eighths is None)
    which = "" if len(bare) == len(adjustments) else f" for facets {', '.join(map(str, bare))}"
    doubt = f"No screws are described{which}, so the order gives millimetres at the corners of the glass, and no turns."
    return [doubt] if bare else []
