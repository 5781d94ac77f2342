"""Refuse a capture whose described facets contradict its images."""

import numpy as np

from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_centres
from heliofringe.measurement.capture import BenchDistance, Capture
from heliofringe.measurement.finding.heliostat import BY_HAND, layout_keys
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.view import View

_FEWEST_PIXELS = 8  # across a facet


def check_grid(capture: Capture, location: Location, views: list[View]) -> None:
    """The described gaps must be where the images have them."""
    placement, check = location.placement, f"check {layout_keys(capture.heliostat)}, and the positions"
    facet_px = placement.facet_size_px.min()
    if facet_px < _FEWEST_PIXELS:
        cause = f"a facet is {facet_px:.0f} px across in the images, and {_FEWEST_PIXELS} are needed; {check}"
        raise InputError(cause, place="[heliostat]")
    if location.scatter_px > max(1.0, 0.02 * np.sqrt(placement.facet_size_px.prod())):
        cause = f"the facets' edges lie {location.scatter_px:.1f} px from the described ones; {check}"
        raise InputError(cause, place="[heliostat]")
    for pose, (view, edges) in enumerate(zip(views, location.edges, strict=True)):
        where = f" in pose {pose + 1}" if len(views) > 1 else ""
        advice = check + (", and that the camera stayed still" if len(views) > 1 else "")
        expected, absent = (np.bincount(edges.line, flags) for flags in (edges.gap_expected, edges.gap_absent))
        # Two facets that are out of place may close their gap; a whole line of them does not.
        whole = np.bincount(edges.line)
        bordering = np.bincount(np.unique([edges.line, edges.facets], axis=1)[0])
        missing = (expected >= np.maximum(6, 0.55 * whole)) & (absent > 0.75 * expected)
        missing &= (bordering > 2) | (capture.heliostat.grid is not None)
        if missing.any() or absent.sum() > 0.4 * expected.sum() + 3:
            cause = f"the images show no gaps between facets where the description puts them{where}; {advice}"
            raise InputError(cause, place="[heliostat]")
        # The first check, before the facets' own places are fitted, settles this.
        if location.layout is None and _hides_gaps(location, pose, view):
            raise InputError(f"dark lines cross the described facets{where}; {check}", place="[heliostat]")


def _hides_gaps(location: Location, pose: int, view: View) -> bool:
    """Whether most facets have a thin dark line right across them, as when several were taken for one."""
    placement = location.placement
    facets = np.arange(placement.heliostat.facet_count)[:, None]
    crossed, judged = np.zeros((2, len(facets)), bool), np.zeros(len(facets), bool)
    for axis, size_px in enumerate(placement.facet_size_px):
        count = int(np.clip(size_px / location.blur_px, 8, 1500))
        xy = cell_centres(np.full(2, 0.85), 7, count)[..., :: 1 - 2 * axis].reshape(1, -1, 2)
        outlines = placement.heliostat.outlines
        xy = np.concatenate([each.middle_m + xy * each.size_m for each in outlines])
        on_glass = np.array([each.holds(own, 0.07 * each.size_m) for each, own in zip(outlines, xy, strict=True)])
        pixels = placement.facet_pixels(pose, facets, xy)
        lines = view.sample(view.decoded.brightness, pixels).reshape(len(facets), 7, count)
        beside = np.minimum(lines[..., :-6], lines[..., 6:])
        lit = ((view.sample(view.decoded.lit, pixels) > 0) & on_glass).reshape(lines.shape)
        dips = (lines[..., 3:-3] < 0.85 * beside) & lit[..., :-6] & lit[..., 6:]
        crossed[axis] = (dips.sum(axis=1) >= 4).any(axis=1)
        judged |= lit.sum(axis=(1, 2)) > 0.5 * on_glass.sum(axis=1)
    return bool(np.count_nonzero(crossed.any(axis=0) & judged) > 0.5 * np.count_nonzero(judged))


def check_determined(capture: Capture, location: Location) -> list[str]:
    """Enough edges must be lit to fix the mirror, and its size in the image must agree with a calibrated lens."""
    placement = location.placement
    if location.corner_std_px(capture) > max(2.0, 0.01 * placement.facet_size_px.min()) and not capture.corners_given:
        raise InputError(f"too few facet edges are lit to locate the mirror; add a pose, {BY_HAND}", place="[[poses]]")
    if capture.camera.focal_px is None:
        return []
    excess = placement.scale * placement.camera.lens.focal_px[0] / capture.camera.focal_px[0] - 1
    position = "distance_m" if isinstance(capture.centre, BenchDistance) else "centre_m"
    finding = (
        f"the mirror appears {abs(excess):.1%} {'larger' if excess > 0 else 'smaller'} than its "
        f"{layout_keys(capture.heliostat)}, with {position} and [camera] focal_px, predict"
    )
    if abs(excess) > 0.025:
        raise InputError(finding, place="[heliostat]")
    return [f"In the images {finding}; check them."] if abs(excess) > 0.008 else []
