"""Locate the facets in the images."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import corners
from heliofringe.measurement.adjustment import TILT, Adjusted, Freedom, adjust, adjust_to_points, moved
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.edges import Edges, measure_edges
from heliofringe.measurement.grid_search import search_grid
from heliofringe.measurement.placement import Placement
from heliofringe.measurement.view import View

BY_HAND = "or give the heliostat's outer corners as [[poses]] corners_px"
_HAND_STD_PX = 1.0
_LARGEST_PLANE_TILT = 0.08  # beyond it, a wrong description is the likelier cause


@dataclass(frozen=True, eq=False)
class Location:
    placement: Placement
    covariance: Array  # of `adjustment`'s parameter vector
    blur_px: float
    scatter_px: float = 0.0  # of the edges about the fitted grid
    edges: tuple[Edges, ...] = ()  # by pose

    def rim_px(self) -> Array:
        """How far inside a facet's edges, along x and y, pixels are free of the next facet's light."""
        heliostat = self.placement.heliostat
        pitches = (
            np.abs(np.diff(centres)).min(initial=np.inf) for centres in (heliostat.column_x_m, heliostat.row_y_m)
        )
        gap_px = (np.fromiter(pitches, float) - heliostat.facet_size_m) * self.placement.pixels_per_metre
        return np.maximum(1.2 * self.blur_px, 2.7 * self.blur_px - gap_px) + self.scatter_px

    def corner_std_px(self, capture: Capture) -> float:
        """Standard uncertainty of the worst-known outer corner."""
        xy = corners(self.placement.heliostat.size_m)
        base = self.placement.plane_pixels(0, xy)
        shifts = [trial.plane_pixels(0, xy) - base for trial in self.one_sigma_trials(capture)]
        return float(np.sqrt(np.sum(np.square(shifts), axis=(0, 2)).max()))

    def one_sigma_trials(self, capture: Capture) -> list[Placement]:
        """Placements one standard deviation away, along each independent direction."""
        spread = np.sqrt(np.diag(self.covariance))
        free = np.flatnonzero(spread)
        variances, directions = np.linalg.eigh(
            (self.covariance / np.outer(spread, spread).clip(1e-300))[np.ix_(free, free)]
        )
        changes = np.zeros((len(free), len(spread)))
        changes[:, free] = (directions * np.sqrt(variances.clip(0))).T * spread[free]
        return [moved(capture, self.placement, change) for change in changes]


def with_frame_corners(capture: Capture, views: list[View]) -> Capture:
    """Rectified images whose light reaches their border were cropped to the heliostat."""
    if not capture.camera.rectified or capture.corners_given:
        return capture
    size = np.array(views[0].decoded.frame_shape[::-1])
    lit = np.concatenate([view.lit_pixels(most=10**9) for view in views])
    if np.mean(np.any((lit < 1) | (lit > size - 2), axis=1)) < 0.1 / size.max():
        return capture
    outer = corners(size) * [1, -1] + (size - 1) / 2
    return replace(capture, poses=tuple(replace(pose, corners_px=outer) for pose in capture.poses))


def locate_roughly(capture: Capture, guess: Placement, views: list[View]) -> Location:
    """From the corners given by hand, or else from a search for the grid."""
    outer = corners(capture.heliostat.size_m)
    if capture.corners_given:
        fitted = _fit_given_corners(capture, guess)
        return Location(fitted.placement, fitted.covariance, max(1.5, 0.006 * fitted.placement.facet_size_px.min()))
    matrix, offset, precision_px = search_grid(guess, views, scale_known=capture.camera.focal_px is not None)
    pixels = {pose: guess.plane_pixels(pose, outer @ matrix.T + offset) for pose in range(len(views))}
    fitted = adjust_to_points(capture, guess, outer, pixels, precision_px / 3)
    return Location(fitted.placement, fitted.covariance, precision_px)


def refine(capture: Capture, location: Location, views: list[View], *, poses_known: bool, passes: int) -> Location:
    """Fit to every gap and lit edge. Once the poses are known, only the camera and the plane's tilt are free."""
    for _ in range(passes):
        placement = location.placement
        edges = tuple(measure_edges(placement, pose, view, location.blur_px) for pose, view in enumerate(views))
        counts = [np.count_nonzero(part.found) for part in edges]
        if sum(counts) < 8 and not capture.corners_given:
            raise InputError(
                f"no straight facet edges were found; check rows, columns and facet_size_m, {BY_HAND}",
                place="[heliostat]",
            )
        if poses_known:
            fitted = _fit_with_or_without_tilt(capture, placement, edges)
        else:
            fitted = _fit_edges(capture, placement, edges, "poses")
        blur_px = float(np.average([part.blur_px for part in edges], weights=np.add(counts, 1e-9)))
        location = Location(fitted.placement, fitted.covariance, blur_px, fitted.scatter_px, edges)
    return location


def _fit_given_corners(capture: Capture, guess: Placement) -> Adjusted:
    outer = corners(capture.heliostat.size_m)
    given = {index: pose.corners_px for index, pose in enumerate(capture.poses) if pose.corners_px is not None}
    fitted = adjust_to_points(capture, guess, outer, given, _HAND_STD_PX)
    for index, pixels in given.items():
        worst = np.linalg.norm(fitted.placement.plane_pixels(index, outer) - pixels, axis=1).max()
        if worst > 3 * _HAND_STD_PX + 0.01 * np.ptp(pixels, axis=0).max():
            raise InputError(
                f"no view of the described heliostat has these corners (one is {worst:.0f} px off)",
                place=f"[[poses]] {index + 1}, corners_px",
            )
    return fitted


def _fit_with_or_without_tilt(capture: Capture, placement: Placement, edges: tuple[Edges, ...]) -> Adjusted:
    """The plane's own tilt is kept only where the images prove it; else it would just add noise."""
    if placement.rectified:
        return _fit_edges(capture, placement, edges, "camera")
    tilted = _fit_edges(capture, placement, edges, "tilt")
    tilt, covariance = tilted.placement.plane_tilt, tilted.covariance[TILT, TILT]
    # Perspective shows a tilt as a keystone; lens errors of a twentieth of a pixel would mimic one.
    radius = placement.heliostat.size_m.max() / 2
    keystone_px = (
        radius**2 * placement.pixels_per_metre.max() / np.linalg.norm(placement.centre - placement.camera.position)
    )
    covariance = covariance + np.eye(2) * (0.05 / keystone_px) ** 2
    determined = np.sqrt(np.trace(covariance)) < 0.02 and placement.heliostat.facet_count > 1
    # At a tower the plane square to the normal is the default; on a bench nothing holds the facets to it.
    proven = isinstance(capture.centre, BenchDistance) or tilt @ np.linalg.solve(covariance, tilt) > 12
    if determined and proven and np.linalg.norm(tilt) < _LARGEST_PLANE_TILT:
        return tilted
    return _fit_edges(capture, replace(placement, plane_tilt=np.zeros(2)), edges, "camera")


def _fit_edges(capture: Capture, placement: Placement, edges: tuple[Edges, ...], freedom: Freedom) -> Adjusted:
    outer = corners(capture.heliostat.size_m)
    given = [(index, pose.corners_px) for index, pose in enumerate(capture.poses) if pose.corners_px is not None]

    def residuals(trial: Placement, inset: float) -> Array:
        parts = []
        for pose, part in enumerate(edges):
            kept = part.found
            expected = np.sum(trial.facet_pixels(pose, part.facets[kept], part.xy[kept]) * part.outward[kept], axis=1)
            parts.append(expected - inset * part.lone[kept] - part.position_px[kept])
        return np.concatenate(parts + [(trial.plane_pixels(pose, outer) - pixels).ravel() for pose, pixels in given])

    std_px = np.concatenate([*(part.std_px[part.found] for part in edges), np.full(8 * len(given), _HAND_STD_PX)])
    return adjust(capture, placement, freedom, residuals, std_px)
