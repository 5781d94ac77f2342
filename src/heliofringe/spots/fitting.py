"""Fit one or two physical parameters to half the photos, and score them on the other half."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.prediction import Beam, FluxSettings
from heliofringe.spots.comparison import Comparison, Fitted, by_sun, compare_spot, overlay
from heliofringe.spots.daylight import NoSpot
from heliofringe.spots.patches import find_patches
from heliofringe.spots.photos import TargetCells
from heliofringe.spots.spot import Spot
from heliofringe.workers import Workers

Parameter = Literal["gamma", "specularity_mrad", "circumsolar_ratio"]

# The values that are tried, and where the search starts. The photos determine nothing finer.
_LADDERS: dict[str, tuple[Array, int]] = {
    "gamma": (np.linspace(0.4, 4.0, 37).round(1), 6),
    "specularity_mrad": (np.linspace(0.0, 8.0, 81).round(1), 0),
    "circumsolar_ratio": (np.linspace(0.01, 0.6, 60).round(2), 4),
}
_SEARCH_RAYS = 300_000
_MOST_FITTED = 48  # photos; more add time and no knowledge


@dataclass(frozen=True, eq=False)
class Exposure:
    """A photo, and the beam that it shows."""

    cells: Callable[[float | None], TargetCells]  # for a gamma, or for the camera as it is known
    beam: Beam
    near_uv_m: Array | None

    def compared(self, values: dict[str, float]) -> Comparison:
        cells = self.cells(values.get("gamma"))
        try:
            return compare_spot(find_patches(cells), _beam_with(self.beam, values), self.near_uv_m)
        except NoSpot as error:
            return Comparison.unscored(Spot.absent(cells.photo, error.cause))


def check_fit(names: Sequence[str], photos: int) -> None:
    if unknown := [name for name in names if name not in _LADDERS]:
        raise InputError(f"can be {', '.join(_LADDERS)}, not {unknown[0]!r}", place="fit")
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError("takes one or two different parameters", place="fit")
    if names and photos < 2:
        raise InputError("needs at least two photos with a spot: one to fit and one to score", place="fit")


def with_fit(
    comparisons: list[Comparison], exposures: list[Exposure], names: Sequence[str], workers: Workers
) -> list[Comparison]:
    """Every other photo is fitted, from the first; those with an estimated sun only if there are no others."""
    check_fit(names, sum(map(len, by_sun(comparisons))))
    fitted = by_sun(comparisons)[0][::2][:_MOST_FITTED]
    scores = [_scorer(exposure, each) for exposure, each in zip(exposures, comparisons, strict=True) if each in fitted]
    ladders = [_LADDERS[name][0] for name in names]

    def values_at(rungs: tuple[int, ...]) -> dict[str, float]:
        return {name: float(ladder[rung]) for name, ladder, rung in zip(names, ladders, rungs, strict=True)}

    @cache
    def merit(rungs: tuple[int, ...]) -> float:
        if not all(0 <= rung < len(ladder) for rung, ladder in zip(rungs, ladders, strict=True)):
            return -np.inf
        return float(np.mean([score(values_at(rungs)) for score in scores]))

    best, strides = tuple(_LADDERS[name][1] for name in names), (8, 4, 2, 1)
    for done, stride in enumerate(strides):
        workers.report("Fitting", done, len(strides))
        moves, before = list(product((0, -stride, stride), repeat=len(names))), None
        while best != before:
            before, best = best, max((tuple(np.add(best, move).tolist()) for move in moves), key=merit)
    workers.report("Fitting", len(strides), len(strides))
    values = values_at(best)
    warnings = tuple(
        f"The fitted {name} of {values[name]:g} is the end of its range; the cause is probably another."
        for name, ladder, rung in zip(names, ladders, best, strict=True)
        if rung == len(ladder) - 1 or (rung == 0 and name == "gamma")
    )

    def rescored(pair: tuple[Exposure, Comparison]) -> Comparison:
        if (old := pair[1]).spot.absence:
            return old
        new = pair[0].compared(values)
        return replace(
            old,
            fitted=Fitted(
                parameters=values,
                held_out=old not in fitted,
                r2=new.r2,
                r2_core=new.r2_core,
                r2_core_ideal=new.r2_core_ideal,
                warnings=warnings,
            ),
        )

    pairs = zip(exposures, comparisons, strict=True)
    return list(workers.at_most(1).map(rescored, pairs, "Scoring the fit", len(comparisons)))


def _scorer(exposure: Exposure, unfitted: Comparison) -> Callable[[dict[str, float]], float]:
    """The photo's r2_core for any values. Each gamma is worked out once, and each beam traced once."""
    rough = replace(exposure.beam, settings=replace(exposure.beam.settings, rays=_SEARCH_RAYS))

    @cache
    def flux(settings: FluxSettings) -> Array:
        return replace(rough, settings=settings).trace(unfitted.pointing_error_uv_m).flux_w_m2

    @cache
    def spot(gamma: float | None) -> Spot:
        return (
            unfitted.spot
            if gamma is None
            else find_patches(exposure.cells(gamma)).spot(exposure.near_uv_m, flux(rough.settings))
        )

    def score(values: dict[str, float]) -> float:
        try:
            return overlay(spot(values.get("gamma")), flux(_beam_with(rough, values).settings)).r2_core
        except NoSpot:  # at this gamma the spot is lost
            return -np.inf

    return score


def _beam_with(beam: Beam, values: dict[str, float]) -> Beam:
    settings = replace(beam.settings, specularity_mrad=values.get("specularity_mrad", beam.settings.specularity_mrad))
    if "circumsolar_ratio" in values:
        settings = replace(settings, sun="buie", sun_width_mrad=None, circumsolar_ratio=values["circumsolar_ratio"])
    return replace(beam, settings=settings)
