"""A measurement against the limits of its description."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from heliofringe.measurement.result import Measurement
from heliofringe.studies import acceptance_figures as figures
from heliofringe.studies.acceptance_figures import UNKNOWN, Figure
from heliofringe.studies.shape_uncertainty import once_each

SHEET = "acceptance.html"
Result = Literal["pass", "undecided", "fail"]
RESULTS: tuple[Result, ...] = ("pass", "undecided", "fail")  # each outweighs those before it


@dataclass(frozen=True)
class Criterion:
    """What a key of [heliostat.limits] means."""

    name: str
    unit: str
    figures: Callable[[Measurement], list[Figure]]  # each must lie within the limit
    allowed: Callable[[Any], tuple[float, float]] = lambda most: (-np.inf, most)
    if_none: str = ""  # why there may be no figure


CRITERIA = {
    "canting_rms_mrad": Criterion("Canting error, RMS", "mrad", figures.canting_rms),
    "canting_max_mrad": Criterion("Canting error of each facet", "mrad", figures.facet_canting),
    **{
        f"slope_{word}_canting_{'xy'[axis]}_mrad": Criterion(
            f"Slope deviation {'xy'[axis]}, {word} canting",
            "mrad",
            partial(figures.slope_deviation, axis=axis, with_canting=word == "with"),
        )
        for word in ("with", "without")
        for axis in range(2)
    },
    "focal_length_m": Criterion(
        "Focal length of the canting",
        "m",
        figures.canting_focal_length,
        tuple,
        "It takes two facets or more; a single facet's limit is facet_focal_length_m.",
    ),
    "facet_focal_length_m": Criterion("Focal length of each facet", "m", figures.facet_focal_lengths, tuple),
    "facet_focal_length_percent": Criterion(
        "Focal length of each facet, from its design",
        "%",
        figures.facet_focal_departures,
        lambda percent: (-percent, percent),
        "No measured facet has a design focal length.",
    ),
    "coverage": Criterion("Share evaluated", "share", figures.coverage, lambda least: (least, np.inf)),
}


@dataclass(frozen=True, kw_only=True)
class Check:
    key: str
    criterion: Criterion
    figure: Figure  # of several, the one that decides
    limit: Any  # as the description states it
    least: float
    most: float
    result: Result
    failing_facets: tuple[int, ...] = ()
    reason: str = ""  # why it is undecided


@dataclass(frozen=True)
class Acceptance:
    checks: tuple[Check, ...]

    @property
    def result(self) -> Result:
        return _worst(check.result for check in self.checks)

    def having(self, result: str) -> list[Check]:
        return [check for check in self.checks if check.result == result]


@once_each
def acceptance(measurement: Measurement) -> Acceptance | None:
    """None if the description states no limits."""
    limits = measurement.heliostat.limits
    keys = [*(key for key in CRITERIA if key in limits), *(key for key in limits if key not in CRITERIA)]
    return Acceptance(tuple(_check(measurement, key, limits[key]) for key in keys)) if keys else None


def _check(measurement: Measurement, key: str, limit: Any) -> Check:
    newer = Criterion(key, "", lambda _: [], lambda _: (np.nan, np.nan), "This limit needs a newer heliofringe.")
    criterion = CRITERIA.get(key, newer)
    (least, most), each = criterion.allowed(limit), criterion.figures(measurement)
    results = [decide(figure, least, most) for figure in each]
    result = _worst(results) if each else "undecided"
    deciding = [figure for figure, own in zip(each, results, strict=True) if own == result]
    figure = max(deciding, key=lambda one: np.fmax(least - one.value, one.value - most), default=UNKNOWN)
    # A facet often goes unseen just because it is far out of line.
    is_partial = key != "coverage" and not measurement.seen.all()
    if is_partial and result == "pass":
        result = "undecided"
    reasons = {
        criterion.if_none: not each,
        "The measurement states no uncertainty.": np.isnan(figure.low),
        "Not every facet was seen.": is_partial,
        "The limit lies within the interval.": True,
    }
    return Check(
        key=key,
        criterion=criterion,
        figure=figure,
        limit=limit,
        least=least,
        most=most,
        result=result,
        failing_facets=tuple(sorted({one.facet for one in deciding if one.facet and result == "fail"})),
        reason=next(text for text, holds in reasons.items() if holds) if result == "undecided" else "",
    )


def decide(figure: Figure, least: float, most: float) -> Result:
    """Only an interval that lies wholly within the limits passes, and only one wholly outside them fails."""
    if least <= figure.low and figure.high <= most:
        return "pass"
    return "fail" if figure.high < least or figure.low > most else "undecided"


def _worst(results: Iterable[Result]) -> Result:
    return max(results, key=RESULTS.index)
