"""Refuse a capture whose description contradicts its images, rather than give a plausible wrong answer."""

from itertools import product

import numpy as np

from heliofringe.errors import InputError
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.fringe_order import design_looks
from heliofringe.measurement.location import BY_HAND, Location
from heliofringe.measurement.normals import Solution
from heliofringe.measurement.placement import fill_outlines
from heliofringe.measurement.sampling import Samples, off_target_share
from heliofringe.measurement.view import View

_GRID_ADVICE = "check rows, columns, facet_size_m, gap_m and the positions"
_FEWEST_PIXELS = 8  # across a facet


def check_grid(capture: Capture, location: Location, views: list[View]) -> None:
    """The described grid must hold the light, and its gaps must be where the images have them."""
    placement = location.placement
    facet_px = placement.facet_size_px.min()
    if facet_px < _FEWEST_PIXELS:
        cause = f"a facet is {facet_px:.0f} px across in the images, and {_FEWEST_PIXELS} are needed; {_GRID_ADVICE}"
        raise InputError(cause, place="[heliostat]")
    if location.scatter_px > max(1.0, 0.012 * facet_px):
        cause = f"the facets' edges lie {location.scatter_px:.1f} px from the described grid; {_GRID_ADVICE}"
        raise InputError(cause, place="[heliostat]")
    for pose, (view, edges) in enumerate(zip(views, location.edges, strict=True)):
        where = f" in pose {pose + 1}" if len(views) > 1 else ""
        advice = _GRID_ADVICE + (", and that the camera stayed still" if len(views) > 1 else "")
        expected = np.bincount(edges.line, edges.gap_expected)
        absent = np.bincount(edges.line, edges.gap_expected & ~edges.found)
        if np.any((expected >= 6) & (absent > 0.75 * expected)) or absent.sum() > 0.4 * expected.sum() + 3:
            cause = f"the images show no gaps between facets where the description puts them{where}; {advice}"
            raise InputError(cause, place="[heliostat]")
        lit = view.decoded.usable
        grown = placement.outlines(pose, -2.5 * location.blur_px - 0.01 * facet_px) - view.decoded.origin_px
        outside = np.count_nonzero(lit & ~fill_outlines(grown, lit.shape)) / (np.count_nonzero(lit) + 1)
        if outside > 0.015 and not capture.corners_given:
            cause = f"{outside:.0%} of the lit pixels lie outside the described facets{where}; {advice}, {BY_HAND}"
            raise InputError(cause, place="[heliostat]")


def check_determined(capture: Capture, location: Location) -> list[str]:
    """Enough edges must be lit to fix the grid, and its size in the image must agree with a calibrated lens."""
    placement = location.placement
    if location.corner_std_px(capture) > max(2.0, 0.01 * placement.facet_size_px.min()) and not capture.corners_given:
        raise InputError(f"too few facet edges are lit to locate the mirror; add a pose, {BY_HAND}", place="[[poses]]")
    if capture.camera.focal_px is None:
        return []
    excess = placement.scale * placement.camera.lens.focal_px[0] / capture.camera.focal_px[0] - 1
    position = "distance_m" if isinstance(capture.centre, BenchDistance) else "centre_m"
    finding = (
        f"the mirror appears {abs(excess):.1%} {'larger' if excess > 0 else 'smaller'} than its facet_size_m, "
        f"gap_m, {position} and [camera] focal_px predict"
    )
    if abs(excess) > 0.025:
        raise InputError(finding, place="[heliostat]")
    return [f"In the images {finding}; check them."] if abs(excess) > 0.008 else []


def check_looks(capture: Capture, location: Location, samples: Samples) -> None:
    """Lit pixels must look at the target, and sweep across it the way a mirror like this one does."""
    for pose in range(len(capture.poses)):
        place = f"[[poses]] {pose + 1}"
        _check_sweep(capture, location, samples, pose, place)
        share = off_target_share(samples, pose, capture.target)
        if share > 0.01:
            raise InputError(
                f"{share:.0%} of the lit mirror would be looking past the target's edge; check [target] size_m, "
                "[screen], the periods in [fringes] and the order of the frames",
                place=place,
            )


def _check_sweep(capture: Capture, location: Location, samples: Samples, pose: int, place: str) -> None:
    """Reversed steps, exchanged axes and a mirrored camera all pass for a strongly curved mirror."""
    sweeps = []
    for looks, valid in zip(samples.looks[pose], samples.valid[pose], strict=True):
        if valid.mean() > 0.15:
            xy = samples.xy[valid]
            sweeps.append(np.linalg.lstsq(xy - xy.mean(axis=0), looks[:2, valid].T)[0])
    if not sweeps:
        return
    sweep = np.median(sweeps, axis=0)
    probes = design_looks(capture, location.placement, pose, np.zeros(2), np.array([[0, 0], [0.01, 0], [0, 0.01]]))
    design = (probes[1:] - probes[0]) / 0.01
    signs = [np.diag(pair) for pair in product([1, -1], repeat=2)]
    misfits = [np.linalg.norm(sweep @ flip - design) for flip in signs + [sign[::-1] for sign in signs]]
    best = int(np.argmin(misfits))
    if misfits[0] > 1.5 and misfits[0] > 2 * misfits[best]:
        finding = (
            "",
            "the y fringes run backwards",
            "the x fringes run backwards",
            "both sets of fringes run backwards",
        )
        raise InputError(
            f"{finding[best] if best < 4 else 'the x and y fringes are exchanged'} on the mirror: frames are out of "
            "order, the camera is turned or mirrored, or [heliostat] facet_focal_length_m is far from the truth",
            place=place,
        )


def check_solution(solution: Solution) -> list[str]:
    """Poses must show the same mirror."""
    disagreement = solution.pose_disagreement
    if not np.isfinite(disagreement).any():
        return []
    worst = int(np.nanargmax(disagreement))
    finding = f"the poses disagree by {1e3 * disagreement[worst]:.2f} mrad on facet {worst + 1}"
    if np.nanmedian(disagreement) > 1e-3 or disagreement[worst] > 5e-3:
        cause = f"{finding}: they show different heliostats, frames are out of order, or [screen] is wrong"
        raise InputError(cause, place="[[poses]]")
    if disagreement[worst] > 2e-4:
        return [f"{finding.capitalize()}: wind, sag or a loose facet. The uncertainty includes it."]
    return []
