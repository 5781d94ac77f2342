"""The steps from a capture to a measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.calibration.screen_photos import screen_from_photos
from heliofringe.errors import InputError, blame
from heliofringe.fringes.decoding import decode
from heliofringe.fringes.footage import read_footage
from heliofringe.fringes.unwrapping import absolute_fractions
from heliofringe.measurement import look_checks
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.filling import Filled, fill_slopes, kin_of
from heliofringe.measurement.first_guess import first_guess
from heliofringe.measurement.integration import integrate_least_squares, integrate_marching
from heliofringe.measurement.location import locate_roughly, with_frame_corners
from heliofringe.measurement.normals import solve_normals
from heliofringe.measurement.occlusion import without_foreign_light
from heliofringe.measurement.placement import fill_outlines
from heliofringe.measurement.remarks import night_record, result_warnings, sight_warnings
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.measurement.sampling import sample_facets
from heliofringe.measurement.settling import Sight, settle
from heliofringe.measurement.uncertainty import uncertainty_budget
from heliofringe.measurement.view import View, unwrapped_view
from heliofringe.workers import SERIAL, Workers

Integration = Literal["least-squares", "marching"]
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
) -> Iterator[Attempt]:
    """Solve captures that differ only in their heliostat. A fault of the frames that they share is raised."""
    for capture in captures:
        diagnostics = Diagnostics()
        result: Measurement | InputError
        try:
            result = measure_capture(
                capture, spfs=spfs, integration=integration, workers=workers, diagnostics=diagnostics
            )
        except InputError as error:
            result = error
        yield Attempt(capture, result, diagnostics)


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
    capture, sight = _first_sight(capture, workers, diagnostics)
    sight = settle(capture, sight, workers, diagnostics)
    location = sight.location
    warnings = sight_warnings(capture, sight)

    samples = diagnostics.samples = sample_facets(location, sight.views, sight.screen, spfs, workers)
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
        provenance={"night": night_record(capture, sight)},
    )


def _as_maps(slopes: Array, spfs: int) -> Array:
    return np.ascontiguousarray(np.moveaxis(slopes, 1, 2)).reshape(-1, spfs, spfs, 2)


def _screen_map(capture: Capture, workers: Workers, diagnostics: Diagnostics) -> ScreenMap:
    if isinstance(capture.screen, ScreenMap):
        return capture.screen
    workers.report("Mapping the screen", 0, 1)
    # The response table belongs to the measuring camera, not to the one that took these photos.
    fringes = replace(capture.fringes, response=None)
    footage = read_footage(capture.screen.recording, fringes, diagnostics.keep_frames)
    diagnostics.screen = decode(footage, None, workers=workers, on_frames=diagnostics.keep_frames)
    screen = screen_from_photos(diagnostics.screen, capture.screen, fringes, capture.target)
    diagnostics.screen_residual_m = screen.residual_m
    workers.report("Mapping the screen", 1, 1)
    return screen


def _first_sight(capture: Capture, workers: Workers, diagnostics: Diagnostics) -> tuple[Capture, Sight]:
    """The heliostat is found before its fringes are decoded, because each heliostat sways on its own."""
    screen, poses = _screen_map(capture, workers, diagnostics), len(capture.poses)
    workers.report("Finding the heliostat", 0, 1)
    footages = [read_footage(pose.recording, capture.fringes, diagnostics.keep_frames) for pose in capture.poses]
    capture = with_frame_corners(capture, footages)
    location = diagnostics.location = locate_roughly(capture, first_guess(capture, footages, screen), footages)
    workers.report("Finding the heliostat", 1, 1)
    views = []
    for pose in range(poses):
        workers.report("Decoding fringes", pose, poses)
        footage = footages.pop(0)  # its frames are let go with it
        region = fill_outlines(location.placement.outlines(pose, -1.0) - footage.origin_px, footage.lit.shape)
        with blame(place=f"[[poses]] {pose + 1}"):
            decoded = decode(
                footage, capture.camera.full_scale, region, workers=workers, on_frames=diagnostics.keep_frames
            )
        decoded = without_foreign_light(decoded, location.placement, pose)
        diagnostics.poses.append(decoded)
        absolute = capture.fringes.is_absolute
        views.append(
            unwrapped_view(decoded, absolute_fractions(decoded), screen, capture.target) if absolute else View(decoded)
        )
    workers.report("Decoding fringes", poses, poses)
    shake_std_px = np.array([view.decoded.movement.aim_std_px for view in views])
    return capture, Sight(
        replace(location, placement=replace(location.placement, shake_std_px=shake_std_px)), views, screen
    )
