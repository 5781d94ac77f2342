"""Locate the facets in the images."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.footage import Footage
from heliofringe.geometry.grids import corners
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.finding.heliostat import BY_HAND, Finding, find_heliostat, layout_keys
from heliofringe.measurement.locating.adjustment import Adjusted, Freedom, adjust, adjust_to_points, one_sigma_trials
from heliofringe.measurement.locating.edges import Edges, measure_edges
from heliofringe.measurement.locating.layout import Layout, fit_layout
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.locating.stretches import stretches_of
from heliofringe.measurement.view import View

_HAND_STD_PX = 1.0  # of a corner that the user clicked
_FEWEST_STRETCHES = 8  # two on each side of a facet; fewer do not fix a pose


@dataclass(frozen=True, eq=False)
class Location:
    placement: Placement
    covariance: Array  # of `adjustment`'s parameter vector
    blur_px: float
    scatter_px: float = 0.0  # of the edges about the fitted grid
    edges: tuple[Edges, ...] = ()  # by pose
    layout: Layout | None = None
    others_px: tuple[Array, ...] = ()  # outlines (facet, corner, 2) of the other heliostats that were found
    anchored: bool = False  # other heliostats of known place leave no doubt of which facet is which

    def rim_px(self) -> Array:
        """(facet, 2) how far inside a facet's edges, along x and y, pixels are free of the next facet's light."""
        placement = self.placement
        stretches, depths = stretches_of(placement.heliostat), placement.heliostat.facet_centres_m[:, 2]
        # Seen from the side, a step between two facets narrows their gap or widens it.
        to_camera = (placement.camera.position - placement.origins[0]) @ placement.frames[0]
        step = depths[stretches.neighbours] - depths[stretches.facets]
        gap_m = stretches.gap_m - step * (stretches.outward @ to_camera[:2]) / to_camera[2]
        narrowest = np.full((len(depths), 2), np.inf)
        np.minimum.at(narrowest, stretches.facets, np.where(np.abs(stretches.outward) > 0.3, gap_m[:, None], np.inf))
        gap_px = narrowest * placement.pixels_per_metre
        return np.maximum(1.2 * self.blur_px, 2.7 * self.blur_px - gap_px) + self.scatter_px

    def corner_std_px(self, capture: Capture) -> float:
        """Standard uncertainty of the worst-known outer corner."""
        xy = self.placement.outer_corners
        base = self.placement.plane_pixels(0, xy)
        trials = one_sigma_trials(capture, self.placement, self.covariance)
        return float(
            np.sqrt(np.sum(np.square([trial.plane_pixels(0, xy) - base for trial in trials]), axis=(0, 2)).max())
        )


def with_frame_corners(capture: Capture, footages: list[Footage]) -> Capture:
    """Rectified images whose light reaches their border were cropped to the heliostat."""
    if not capture.camera.rectified or capture.corners_given:
        return capture
    size = np.array(footages[0].frame_shape[::-1])
    lit = np.concatenate([footage.lit_pixels(most=10**9) for footage in footages])
    if np.mean(np.any((lit < 1) | (lit > size - 2), axis=1)) < 0.1 / size.max():
        return capture
    outer = corners(size) * [1, -1] + (size - 1) / 2
    return replace(capture, poses=tuple(replace(pose, corners_px=outer) for pose in capture.poses))


def locate_roughly(capture: Capture, guess: Placement, footages: list[Footage]) -> Location:
    """From the corners given by hand, or else from a search for the facets' outlines."""
    if capture.corners_given:
        fitted = _fit_given_corners(capture, guess)
        return Location(fitted.placement, fitted.covariance, max(1.5, 0.006 * fitted.placement.facet_size_px.min()))
    return located_at(capture, guess, find_heliostat(guess, footages, size_known=capture.camera.focal_px is not None))


def located_at(capture: Capture, guess: Placement, finding: Finding) -> Location:
    """`finding` says where the images have what the `guess` expected."""
    outer = guess.heliostat.box_corners_m
    pixels = {pose: finding.warped(guess.plane_pixels(pose, outer)) for pose in range(len(capture.poses))}
    precision_px = 0.6 + 0.6 * finding.lines.cell_px
    fitted = adjust_to_points(capture, guess, outer, pixels, precision_px / 3)
    return Location(fitted.placement, fitted.covariance, precision_px, others_px=tuple(finding.others_px))


def refine(capture: Capture, location: Location, views: list[View], *, poses_known: bool, passes: int) -> Location:
    """Fit to every gap and lit edge. Once the poses are known, the camera and the facets' own places are free."""
    for _ in range(passes):
        placement, layout = location.placement, None
        edges = tuple(
            measure_edges(placement, pose, view, location.blur_px, blur_known=poses_known)
            for pose, view in enumerate(views)
        )
        counts = [np.count_nonzero(part.found) for part in edges]
        if sum(counts) < _FEWEST_STRETCHES and not capture.corners_given:
            raise InputError(
                f"no straight facet edges were found; check {layout_keys(capture.heliostat)}, {BY_HAND}",
                place="[heliostat]",
            )
        if poses_known and sum(counts) >= _FEWEST_STRETCHES:
            tilted = _fit_edges(capture, placement, edges, "tilt")
            layout = fit_layout(capture, tilted, edges)
            placement = replace(tilted.placement, plane_tilt=layout.plane_tilt, offsets=layout.offsets)
        fitted = _fit_edges(capture, placement, edges, "camera" if poses_known else "poses")
        location = replace(
            location,
            placement=fitted.placement,
            covariance=fitted.covariance,
            blur_px=float(np.average([part.blur_px for part in edges], weights=np.add(counts, 1e-9))),
            scatter_px=fitted.scatter_px,
            edges=edges,
            layout=layout,
        )
    return location


def _fit_given_corners(capture: Capture, guess: Placement) -> Adjusted:
    outer = guess.outer_corners
    given = {index: pose.corners_px for index, pose in enumerate(capture.poses) if pose.corners_px is not None}
    fitted = adjust_to_points(capture, guess, outer, given, _HAND_STD_PX)
    for index, pixels in given.items():
        worst = np.linalg.norm(fitted.placement.plane_pixels(index, outer) - pixels, axis=1).max()
        if worst > 3 * _HAND_STD_PX + 0.01 * np.ptp(pixels, axis=0).max():
            raise InputError(
                f"no view of the described heliostat has these corners (one is {worst:.0f} px off); they stand for the "
                f"places {', '.join(f'({x:.2f}, {y:.2f})' for x, y, _ in outer)} m of the heliostat frame",
                place=f"[[poses]] {index + 1}, corners_px",
            )
    return fitted


def _fit_edges(capture: Capture, placement: Placement, edges: tuple[Edges, ...], freedom: Freedom) -> Adjusted:
    outer = placement.outer_corners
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
