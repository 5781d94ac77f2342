"""The steps from a capture to a measurement."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.errors import InputError
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.remarks import night_record, result_warnings, sight_warnings
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.measurement.screen import look_checks
from heliofringe.measurement.settling import settle
from heliofringe.measurement.sighting import Found, find_heliostats, first_sight, screen_map
from heliofringe.measurement.surfaces.completion import Integration, fill_facets, integrate_facets
from heliofringe.measurement.surfaces.normals import solve_normals
from heliofringe.measurement.surfaces.sampling import sample_facets
from heliofringe.measurement.uncertainty.budget import uncertainty_budget
from heliofringe.measurement.uncertainty.shared_curvature import shared_curvature_std
from heliofringe.workers import SERIAL, Workers

DEFAULT_SPFS = 144


def check_settings(spfs: int, integration: str) -> None:
    if spfs % 48 or not 48 <= spfs <= 480:
        raise InputError(f"must be a multiple of 48 up to 480, not {spfs}; `export` resamples to any", place="spfs")
    if integration not in ("least-squares", "marching"):
        raise InputError(f"must be 'least-squares' or 'marching', not {integration!r}", place="integration")


@dataclass(frozen=True, eq=False)
class Attempt:
    """What became of one heliostat."""

    capture: Capture
    result: Measurement | InputError
    diagnostics: Diagnostics

    @property
    def measurement(self) -> Measurement:
        if isinstance(self.result, InputError):
            raise self.result
        return self.result


def measure_captures(
    captures: Sequence[Capture],
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    workers: Workers = SERIAL,
    shared: Diagnostics | None = None,
    only: Collection[str] | None = None,
) -> Iterator[Attempt]:
    """Solve captures that differ only in their heliostat. A fault of the frames that they share is raised.

    `only` has the ids to solve; the others still help to find them.
    """
    shared = shared or Diagnostics()
    screen = screen_map(captures[0], workers, shared)
    sighted = find_heliostats(list(captures), screen, workers, shared)
    for capture in captures:
        found, diagnostics = sighted.pop(0), replace(shared, poses=[])
        if only is not None and capture.heliostat.id not in only:
            continue
        result: Measurement | InputError
        try:
            if isinstance(found, InputError):
                raise found
            result = _measured(found, screen, spfs, integration, workers, diagnostics)
        except InputError as error:
            result = error
        yield Attempt(capture, result, diagnostics)


def _measured(
    found: Found, screen: ScreenMap, spfs: int, integration: Integration, workers: Workers, diagnostics: Diagnostics
) -> Measurement:
    capture, sight = found.capture, first_sight(found, screen, workers, diagnostics)
    sight = settle(capture, sight, workers, diagnostics)
    location = sight.location
    warnings = [*found.warnings, *sight_warnings(capture, sight)]

    samples = diagnostics.samples = sample_facets(location, sight.views, sight.screen, spfs, workers)
    seen, heliostat = samples.seen, capture.heliostat
    partial = solve_normals(location.placement, samples, capture.target)
    known = partial.known.reshape(-1, spfs, spfs)
    slopes = _as_maps(partial.slopes, spfs)
    unseen_std = fill_facets(heliostat, slopes, known, workers)
    unseen_shift = np.array([outline.mean(own) for outline, own in zip(heliostat.outlines, slopes, strict=True)])
    solution = solve_normals(partial.placement, samples, capture.target, unseen_shift)
    diagnostics.iterations = partial.iterations + solution.iterations
    warnings += look_checks.check_solution(solution)
    slopes = np.where(
        known[..., None], _as_maps(solution.slopes, spfs), slopes - unseen_shift[:, None, None].astype(np.float32)
    )
    slopes[~seen] = np.nan
    heights = integrate_facets(heliostat, slopes, known, workers, integration)
    placement = solution.placement
    budget = uncertainty_budget(capture, sight, samples, solution, unseen_std)
    return Measurement(
        site=capture.site,
        target=capture.target,
        heliostat=capture.heliostat,
        centre_m=placement.centre,
        facet_centres_m=np.column_stack([capture.heliostat.facet_centres_m[:, :2], placement.facet_centres[:, 2]]),
        canting_normals=np.where(seen[:, None], placement.canting, np.nan),
        canting_uncertainty=np.linalg.norm(list(budget.values()), axis=0),
        surfaces=Surfaces(capture.heliostat.outlines, heights, slopes, samples.touched.reshape(known.shape)),
        pose_normals=placement.pose_normals,
        uncertainty_budget=budget,
        warnings=(*warnings, *result_warnings(capture, sight, samples, budget)),
        provenance={
            "night": night_record(capture, sight),
            "shared_curvature_std": shared_curvature_std(capture, sight, placement),
        },
    )


def _as_maps(slopes: Array, spfs: int) -> Array:
    return np.ascontiguousarray(np.moveaxis(slopes, 1, 2)).reshape(-1, spfs, spfs, 2)
