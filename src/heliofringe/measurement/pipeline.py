"""The steps from a capture to a measurement."""

from dataclasses import replace
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.calibration.screen_photos import screen_from_photos
from heliofringe.errors import InputError
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import absolute_fractions, decode
from heliofringe.listing import facet_numbers
from heliofringe.measurement import grid_checks, look_checks
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.filling import Filled, fill_slopes, kin_of
from heliofringe.measurement.first_guess import first_guess
from heliofringe.measurement.fringe_order import unwrap_by_geometry
from heliofringe.measurement.integration import integrate_least_squares, integrate_marching
from heliofringe.measurement.location import Location, locate_roughly, refine, with_frame_corners
from heliofringe.measurement.normals import solve_normals
from heliofringe.measurement.numbering import renumbered
from heliofringe.measurement.quadric import fit_quadric
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.measurement.sampling import Samples, sample_facets
from heliofringe.measurement.uncertainty import uncertainty_budget
from heliofringe.measurement.view import View, unwrapped_view
from heliofringe.workers import SERIAL, Workers

Integration = Literal["least-squares", "marching"]
DEFAULT_SPFS = 144
_ORIENTING_SPFS = 32  # enough to find the poses


def check_settings(spfs: int, integration: str) -> None:
    if spfs % 48 or not 48 <= spfs <= 480:
        raise InputError(f"must be a multiple of 48 up to 480, not {spfs}; `export` resamples to any", place="spfs")
    if integration not in ("least-squares", "marching"):
        raise InputError(f"must be 'least-squares' or 'marching', not {integration!r}", place="integration")


def measure_capture(
    capture: Capture,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    workers: Workers = SERIAL,
    diagnostics: Diagnostics | None = None,
) -> Measurement:
    """Solve a capture on `spfs` × `spfs` cells for each facet, `spfs` a multiple of 48."""
    diagnostics = diagnostics or Diagnostics()
    screen = _screen_map(capture, workers, diagnostics)
    views = _decode_poses(capture, screen, workers, diagnostics)
    capture = with_frame_corners(capture, views)
    location, views, warnings = _locate(capture, views, screen, workers, diagnostics)

    samples = diagnostics.samples = sample_facets(location, views, screen, spfs, workers)
    seen, size_m = samples.seen, capture.heliostat.facet_size_m
    partial = solve_normals(location.placement, samples, capture.target)
    known = partial.known.reshape(-1, spfs, spfs)
    slopes = _as_maps(partial.slopes, spfs)
    kin = kin_of(slopes, known, size_m, capture.heliostat.design_curvature)

    def fill(facet: int) -> Filled:
        return fill_slopes(slopes[facet], known[facet], size_m, kin)

    unseen_std = np.zeros(len(seen))
    facets = np.flatnonzero(seen).tolist()
    for facet, filled in zip(facets, workers.map(fill, facets, "Filling in", len(facets)), strict=True):
        slopes[facet], unseen_std[facet] = filled.slopes, filled.mean_std
    unseen_shift = slopes.mean(axis=(1, 2), dtype=float)
    solution = solve_normals(partial.placement, samples, capture.target, unseen_shift)
    diagnostics.iterations = partial.iterations + solution.iterations
    warnings += look_checks.check_solution(solution)
    slopes = np.where(
        known[..., None], _as_maps(solution.slopes, spfs), slopes - unseen_shift[:, None, None].astype(np.float32)
    )
    slopes[~seen] = np.nan

    def integrate(facet: int) -> Array:
        if integration == "marching":
            return integrate_marching(slopes[facet], size_m / spfs)
        return integrate_least_squares(slopes[facet], size_m / spfs, known[facet])

    heights = np.full(known.shape, np.nan, np.float32)
    heights[seen] = list(workers.map(integrate, facets, "Integrating", len(facets)))
    placement = solution.placement
    budget = uncertainty_budget(capture, location, views, samples, solution, screen, unseen_std)
    return Measurement(
        capture.site,
        capture.target,
        capture.heliostat,
        placement.centre,
        np.column_stack([capture.heliostat.facet_centres_m[:, :2], placement.facet_centres[:, 2]]),
        np.where(seen[:, None], placement.canting, np.nan),
        np.linalg.norm(list(budget.values()), axis=0),
        Surfaces(samples.xy.reshape(spfs, spfs, 2), heights, slopes, samples.touched.reshape(known.shape)),
        placement.pose_normals,
        budget,
        (*warnings, *_coverage_warnings(capture, views, seen)),
    )


def _as_maps(slopes: Array, spfs: int) -> Array:
    return np.ascontiguousarray(np.moveaxis(slopes, 1, 2)).reshape(-1, spfs, spfs, 2)


def _screen_map(capture: Capture, workers: Workers, diagnostics: Diagnostics) -> ScreenMap:
    if isinstance(capture.screen, ScreenMap):
        return capture.screen
    workers.report("Mapping the screen", 0, 1)
    # The response table belongs to the measuring camera, not to the one that took these photos.
    fringes = replace(capture.fringes, response=None)
    diagnostics.screen = decode(
        capture.screen.recording, fringes, None, workers=workers, on_frames=diagnostics.keep_frames
    )
    screen = screen_from_photos(diagnostics.screen, capture.screen, fringes, capture.target)
    diagnostics.screen_residual_m = screen.residual_m
    workers.report("Mapping the screen", 1, 1)
    return screen


def _decode_poses(capture: Capture, screen: ScreenMap, workers: Workers, diagnostics: Diagnostics) -> list[View]:
    views, fringes = [], capture.fringes
    workers.report("Decoding fringes", 0, len(capture.poses))
    for pose in capture.poses:
        decoded = decode(
            pose.recording, fringes, capture.camera.full_scale, workers=workers, on_frames=diagnostics.keep_frames
        )
        diagnostics.poses.append(decoded)
        if all(temporal.is_absolute(periods) for periods in fringes.periods):
            views.append(unwrapped_view(decoded, *absolute_fractions(decoded, fringes), screen, capture.target))
        else:
            views.append(View(decoded))
        workers.report("Decoding fringes", len(views), len(capture.poses))
    return views


def _locate(
    capture: Capture, views: list[View], screen: ScreenMap, workers: Workers, diagnostics: Diagnostics
) -> tuple[Location, list[View], list[str]]:
    """Alternate between locating the facets and orienting them, for each depends on the other."""
    repeating = views[0].fractions is None
    warnings: list[str] = []

    def refined(location: Location, *, poses_known: bool, passes: int) -> Location:
        diagnostics.location = refine(capture, location, views, poses_known=poses_known, passes=passes)
        return diagnostics.location

    def oriented(location: Location, *, unwrap: bool) -> Location:
        if unwrap:
            warnings.clear()
            for pose, view in enumerate(views):
                views[pose], doubts = unwrap_by_geometry(capture, location, pose, view.decoded, screen)
                warnings.extend(doubts)
        samples = diagnostics.samples = sample_facets(location, views, screen, _ORIENTING_SPFS, workers, average=False)
        look_checks.check_looks(capture, location, samples)
        return _oriented(capture, location, samples)

    def settled(location: Location) -> Location:
        location = refined(location, poses_known=False, passes=3)
        grid_checks.check_grid(capture, location, views)
        return oriented(location, unwrap=repeating)

    workers.report("Locating facets", 0, 3)
    diagnostics.location = locate_roughly(capture, first_guess(capture, views, screen), views)
    workers.report("Locating facets", 1, 3)
    location = settled(diagnostics.location)
    if (elsewhere := renumbered(capture, location, views)) is not None:
        location = settled(elsewhere)
    workers.report("Locating facets", 2, 3)
    location = oriented(refined(location, poses_known=True, passes=1), unwrap=False)
    location = refined(location, poses_known=True, passes=1)
    grid_checks.check_grid(capture, location, views)
    workers.report("Locating facets", 3, 3)
    assert diagnostics.samples is not None
    warnings += grid_checks.check_determined(capture, location)
    return location, views, warnings + look_checks.check_scale(capture, location, diagnostics.samples)


def _oriented(capture: Capture, location: Location, samples: Samples) -> Location:
    """The location with the poses, canting and curvature that these samples give."""
    solution = solve_normals(location.placement, samples, capture.target)
    curvature = location.placement.curvature.copy()
    for facet in np.flatnonzero(solution.known.mean(axis=1) > 0.25):
        known = solution.known[facet]
        curvature[facet] = fit_quadric(samples.xy[known], solution.slopes[facet][:, known].T)[2:]
    return replace(location, placement=replace(solution.placement, curvature=curvature))


def _coverage_warnings(capture: Capture, views: list[View], seen: Array) -> list[str]:
    warnings: list[str] = []
    centre = capture.heliostat.centre_facet
    for pose, view in enumerate(views, start=1):
        warnings += view.decoded.warnings
        share = np.count_nonzero(view.decoded.saturated & view.decoded.lit) / np.count_nonzero(view.decoded.lit)
        if share > 0.02:
            warnings.append(f"Pose {pose}: {share:.0%} of the lit pixels are saturated and were left out.")
    if not seen.all():
        warnings.append(f"Facets not seen: {facet_numbers(~seen)}.")
    if centre is not None and not seen[centre]:
        warnings.append("The centre facet was not seen, so canting is relative to the mean of the others.")
    return warnings
