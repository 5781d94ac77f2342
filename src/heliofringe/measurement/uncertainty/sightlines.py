"""How the canting would change if the camera, the lens, the screen map or a surveyed point were a little otherwise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import bisector, unit
from heliofringe.geometry.homography import apply_homography
from heliofringe.geometry.target import Target
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.locating.adjustment import adjust_to_points
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.surfaces.normals import reference_normal
from heliofringe.measurement.surfaces.quadric import hessian
from heliofringe.measurement.surfaces.sampling import Samples
from heliofringe.measurement.view import View


@dataclass(frozen=True, eq=False)
class Sightlines:
    """One pixel and its target point for each facet and pose: enough to see how canting answers a change."""

    placement: Placement
    seen: Array
    weights: Array  # (pose, facet)
    pixels: Array  # (pose, facet, 2)
    looks: Array  # (pose, facet, 3) site frame

    @classmethod
    def of(cls, capture: Capture, placement: Placement, samples: Samples) -> "Sightlines":
        points = placement.origins[:, None] + placement.facet_centres @ placement.frames.transpose(0, 2, 1)
        normals = placement.canting @ placement.frames.transpose(0, 2, 1)
        arriving = unit(points - placement.camera.position)
        leaving = arriving - 2 * np.sum(arriving * normals, axis=-1, keepdims=True) * normals
        looks = capture.target.to_site(np.nan_to_num(capture.target.intersect(points, leaving)))
        cells = samples.valid.sum(axis=2) + 1e-9
        pixels = np.array([placement.project(pose, each) for pose, each in enumerate(points)])
        return cls(placement, samples.seen, cells / cells.sum(axis=0), pixels, looks)

    def spread(self, trials: Iterable["Sightlines"]) -> Array:
        """Root sum of squares of the canting's changes."""
        base = self._canting()
        changes = [np.sum((trial._canting() - base) ** 2, axis=1) for trial in trials]
        return np.sqrt(np.sum(changes, axis=0)) if changes else np.zeros(len(base))

    def _canting(self) -> Array:
        placement, looks, total = self.placement, self.looks, np.zeros((len(self.seen), 2))
        for pose, frame in enumerate(placement.frames):
            xy = placement.plane_hits(pose, self.pixels[pose]) * placement.scale
            points = placement.origins[pose] + np.column_stack([xy, xy @ placement.plane_tilt]) @ frame.T
            normals = bisector(points, placement.camera.position, looks[pose]) @ frame
            # The pixel no longer shows the facet's centre, whose normal differs by the curvature.
            normals[:, :2] += np.einsum("fij,fj->fi", hessian(placement.curvature), xy - placement.facet_centres[:, :2])
            normals -= reference_normal(placement.heliostat, normals, self.seen)
            total += self.weights[pose][:, None] * normals[:, :2]
        return total


def survey_trials(capture: Capture, lines: Sightlines) -> Iterator[Sightlines]:
    """Each surveyed coordinate moved by its standard uncertainty."""
    survey, still = capture.survey, np.zeros(3)
    for step in np.eye(3):
        if survey.camera_m:
            yield replace(lines, placement=_relocated(capture, lines.placement, survey.camera_m * step, still))
        if survey.heliostat_m:
            yield replace(lines, placement=_relocated(capture, lines.placement, still, survey.heliostat_m * step))
        if survey.target_m:
            yield replace(lines, looks=lines.looks + survey.target_m * step)
    yield from corner_trials(capture.target, lines, survey.screen_m * np.eye(8))


def corner_trials(target: Target, lines: Sightlines, shifts_m: Array) -> Iterator[Sightlines]:
    """The screen map's corners moved across the target by each row of `shifts_m` (n, 8)."""
    axes = target.frame[:, :2]
    influence = axes @ target.corner_influence((lines.looks - target.centre_m) @ axes)
    return (replace(lines, looks=lines.looks + influence @ shift) for shift in shifts_m if shift.any())


def lag_trials(target: Target, lines: Sightlines, views: list[View], screen: ScreenMap) -> Iterator[Sightlines]:
    """In each pose, one axis's fringes recorded with the look elsewhere along the other."""
    fractions = screen.rough_fractions((lines.looks - target.centre_m) @ target.frame[:, :2])
    for pose, axis in np.argwhere([view.decoded.movement.lag_std for view in views]):
        shift = views[pose].decoded.movement.lag_std[axis] * np.eye(2)[1 - axis]
        change = (apply_homography(screen.translation(shift), fractions[pose]) - fractions[pose])[:, [axis]]
        looks = lines.looks.copy()
        looks[pose] += change * screen.image_size_m[axis] * target.frame[:, axis]
        yield replace(lines, looks=looks)


def lens_trials(capture: Capture, lines: Sightlines) -> Iterator[Sightlines]:
    """The camera's aim, roll and scale are fitted to the facets, and so take up most of a lens's error."""
    lens = lines.placement.camera.lens
    rays = lens.from_pixels(lines.pixels)
    places = lines.pixels @ np.array([1, 1j])
    similar = np.stack([np.ones(places.size), places.ravel() - places.mean()], axis=1)
    for error in capture.camera.lens_errors:
        distortion = np.pad(lens.distortion, (0, 8 - len(lens.distortion))) + np.pad(error[4:], (0, 3))
        other = Lens(lens.focal_px + error[:2], lens.principal_px + error[2:4], distortion)
        moved = ((other.to_pixels(rays) - lines.pixels) @ np.array([1, 1j])).ravel()
        left = (moved - similar @ np.linalg.lstsq(similar, moved)[0]).reshape(places.shape)
        yield replace(lines, pixels=lines.pixels + np.stack([left.real, left.imag], axis=-1))


def _relocated(capture: Capture, placement: Placement, camera_shift: Array, centre_shift: Array) -> Placement:
    """The placement that the same images give with the camera or the heliostat surveyed elsewhere."""
    target, before = capture.target.centre_m, placement.camera.position
    position, centre = before + camera_shift, placement.centre + centre_shift
    if isinstance(capture.centre, BenchDistance):
        distance = capture.centre.distance_m + float(centre_shift @ unit(placement.centre - target))
        capture = replace(capture, centre=replace(capture.centre, distance_m=distance))
        centre = placement.centre + camera_shift
    capture = replace(capture, camera=replace(capture.camera, position_m=position))
    turn = bisector(centre, position, target) - bisector(placement.centre, before, target)
    camera = replace(placement.camera, position=position)
    trial = replace(placement, camera=camera, centre=centre, pose_normals=unit(placement.pose_normals + turn))
    outer = placement.heliostat.box_corners_m
    return adjust_to_points(capture, trial, outer, {0: placement.plane_pixels(0, outer)}, 0.01, "camera").placement
