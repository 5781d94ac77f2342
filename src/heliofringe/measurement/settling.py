"""Alternate between locating the facets, orienting them and checking the screen map, for each depends on the others."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.finding.numbering import renumbered
from heliofringe.measurement.locating import grid_checks
from heliofringe.measurement.locating.location import Location, refine
from heliofringe.measurement.screen import look_checks
from heliofringe.measurement.screen.closures import overlaps_and_circulations
from heliofringe.measurement.screen.fringe_order import unwrap_by_geometry
from heliofringe.measurement.screen.screen_check import UNCHECKED, ScreenCheck, check_screen
from heliofringe.measurement.screen.target_edges import find_target_edges
from heliofringe.measurement.surfaces.normals import solve_normals
from heliofringe.measurement.surfaces.quadric import fit_quadric
from heliofringe.measurement.surfaces.sampling import Samples, sample_facets
from heliofringe.measurement.view import View
from heliofringe.workers import Workers

_ORIENTING_SPFS = 32  # enough to find the poses
_SCREEN_ROUNDS = 3  # a corrected map puts the target's edge elsewhere, and so changes the pixels that count


@dataclass(frozen=True, eq=False)
class Sight:
    """What is known so far of what the pixels show."""

    location: Location
    views: list[View]
    screen: ScreenMap
    check: ScreenCheck = UNCHECKED
    samples: Samples | None = None  # the coarse ones from which the location was last oriented


def settle(capture: Capture, sight: Sight, workers: Workers, diagnostics: Diagnostics) -> Sight:
    workers.report("Locating facets", 0, 3)
    sight = _placed(capture, sight, workers, diagnostics)
    if (elsewhere := renumbered(capture, sight.location, sight.views)) is not None:
        sight = _placed(capture, replace(sight, location=elsewhere), workers, diagnostics)
    workers.report("Locating facets", 1, 3)
    sight = _oriented(capture, _refined(capture, sight, diagnostics, poses_known=True), workers, diagnostics)
    workers.report("Locating facets", 2, 3)
    # On a bench the target is no more than the projected image, and the mirror's roll is free.
    if not isinstance(capture.centre, BenchDistance):
        sight = _with_checked_screen(capture, sight, workers, diagnostics)
    sight = _refined(capture, sight, diagnostics, poses_known=True)
    grid_checks.check_grid(capture, sight.location, sight.views)
    workers.report("Locating facets", 3, 3)
    return sight


def _placed(capture: Capture, sight: Sight, workers: Workers, diagnostics: Diagnostics) -> Sight:
    sight = _refined(capture, sight, diagnostics, poses_known=False)
    location, views = sight.location, sight.views
    grid_checks.check_grid(capture, location, views)
    if not capture.fringes.is_absolute:
        views = [
            unwrap_by_geometry(capture, location, *each, sight.screen)
            for each in enumerate(view.decoded for view in views)
        ]
    return _oriented(capture, replace(sight, views=views), workers, diagnostics)


def _refined(capture: Capture, sight: Sight, diagnostics: Diagnostics, *, poses_known: bool) -> Sight:
    location = refine(capture, sight.location, sight.views, poses_known=poses_known, passes=1 if poses_known else 3)
    diagnostics.location = location
    return replace(sight, location=location)


def _oriented(capture: Capture, sight: Sight, workers: Workers, diagnostics: Diagnostics) -> Sight:
    """With the poses, canting and curvature that the views give."""
    location = sight.location
    samples = sample_facets(
        location, sight.views, sight.screen, _ORIENTING_SPFS, workers, average=location.layout is not None
    )
    diagnostics.samples = samples
    look_checks.check_looks(capture, location, samples, sight.views, sight.screen)
    solution = solve_normals(location.placement, samples, capture.target)
    curvature = location.placement.curvature.copy()
    for facet in np.flatnonzero(samples.share(solution.known) > 0.25):
        known = solution.known[facet]
        curvature[facet] = fit_quadric(samples.xy[facet][known], solution.slopes[facet][:, known].T)[2:]
    placement = replace(solution.placement, curvature=curvature)
    return replace(sight, location=replace(location, placement=placement), samples=samples)


def _with_checked_screen(capture: Capture, sight: Sight, workers: Workers, diagnostics: Diagnostics) -> Sight:
    target, given = capture.target, sight.screen
    known_to_m = float(np.hypot(given.corner_std_m, capture.survey.screen_m))
    for _ in range(_SCREEN_ROUNDS):
        assert sight.samples is not None
        closures = overlaps_and_circulations(sight.location.placement, sight.samples, target)
        edges = find_target_edges(sight.location, sight.views, sight.screen, target)
        check = check_screen(*closures, edges, target, sight.check, known_to_m)
        if not check.moved:
            return replace(sight, check=check)
        screen = given.moved(target.size_m, check.shifts_m.reshape(4, 2))
        sight = Sight(sight.location, [view.on(screen, target) for view in sight.views], screen, check)
        sight = _oriented(capture, _refined(capture, sight, diagnostics, poses_known=True), workers, diagnostics)
    return sight
