"""Which facet is which, when a whole outer row or column stayed dark and the grid fits in several places."""

from dataclasses import replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.heliostat import Grid
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.finding.heliostat import BY_HAND
from heliofringe.measurement.locating.adjustment import adjust_to_points
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.locating.placement import Placement, fill_outlines
from heliofringe.measurement.screen.design_looks import typical_looks
from heliofringe.measurement.view import View

_PROBES = 40  # across a facet
_SPECK, _MOST_UNPLACED = 0.001, 0.5  # of a facet's area


def renumbered(capture: Capture, location: Location, views: list[View]) -> Location | None:
    """The location moved by whole facets to where the heliostat must be, or None if it is there."""
    if capture.corners_given or location.anchored:
        return None
    placement, facets = location.placement, capture.heliostat.facets
    in_rows = sorted(facets, key=lambda facet: tuple(facet.centre_m[1::-1].round(3) * [-1, 1]))
    if (grid := replace(capture.heliostat, facets=tuple(in_rows)).grid) is None:
        shift = _shift_of_pattern(capture, location, views)
    else:
        shift = np.array([_shift_along(capture, location, views, grid, axis) for axis in range(2)])
    if not shift.any():
        return None
    outer = placement.heliostat.box_corners_m[:, :2]
    pixels = {pose: placement.plane_pixels(pose, outer + shift) for pose in range(len(views))}
    designed = replace(placement, canting=placement.heliostat.design_normals, plane_tilt=np.zeros(2))
    return replace(location, placement=adjust_to_points(capture, designed, outer, pixels, 0.3).placement)


def _shift_along(capture: Capture, location: Location, views: list[View], grid: Grid, axis: int) -> float:
    placement = location.placement
    lines = [grid.column_x_m, grid.row_y_m[::-1]]
    centres, count = lines[axis], len(lines[axis])
    if count == 1 or np.ptp(np.diff(centres)) > 0.02 * grid.facet_size_m[axis]:
        return 0.0  # an uneven grid fits in one place only
    pitch = float(np.diff(centres).mean())
    usable = [view.decoded.usable for view in views]
    probes = cell_centres(grid.facet_size_m * 0.94, _PROBES, _PROBES).reshape(-1, 2)

    def facets_of(line: int) -> tuple[Array, Array]:
        """Centres and probe points of a row or column, which may lie beyond the grid."""
        pair = [np.full(len(lines[1 - axis]), centres[0] + line * pitch), lines[1 - axis]]
        middles = np.column_stack(pair[:: 1 - 2 * axis])[:, None]
        return np.broadcast_to(middles, (len(middles), len(probes), 2)), middles + probes

    def light(line: int, masks: list[Array]) -> Array:
        """(facet, probe) whether any pose's mask holds there."""
        xy = facets_of(line)[1]
        shown = [view.sample(masks[pose], placement.plane_pixels(pose, xy)) for pose, view in enumerate(views)]
        return np.any(shown, axis=0)

    def lit(line: int) -> bool:
        """Whether steady fringes show there. The search has placed all but specks, so more is a neighbour's."""
        if 0 <= line < count:
            return bool(light(line, usable).sum() > max(3, _SPECK * len(probes)))
        masks = [mask & ~_neighbours(location, view) for mask, view in zip(usable, views, strict=True)]
        return bool(max(3, _SPECK * len(probes)) < light(line, masks).sum() < _MOST_UNPLACED * len(probes))

    def hidden_below(line: int) -> bool:
        """Whether this row's lower rim is dark all along, though it looks at the target: something stands in front."""
        lowest = probes[:, 1] < -0.35 * grid.facet_size_m[1]
        return axis == 1 and light(line, usable)[:, lowest].mean() < 0.25 * min(
            should_be_lit(line), light(line, usable).mean() * 2
        )

    def framed(line: int) -> float:
        """The share of a row that lies in the frame. One that hides below is likelier than one that the frame cuts."""
        pixels = placement.plane_pixels(0, facets_of(line)[1])
        return axis * float(np.mean(np.all((pixels >= 0) & (pixels < views[0].decoded.frame_shape[::-1]), axis=-1)))

    def should_be_lit(line: int) -> float:
        return _share_on_target(capture, placement, *(part[:, ::7].reshape(-1, 2) for part in facets_of(line)))

    if lit(0) and lit(count - 1):
        return 0.0
    showing = [line for line in range(-1, count + 1) if lit(line)]
    shifts = range(showing[-1] - count + 1, showing[0] + 1) if showing else range(0)
    if len(shifts) <= 1:
        return pitch * shifts[0] if shifts else 0.0
    # A dark line is explained if a facet there would look past the target.
    surprise = {line: should_be_lit(line) for line in range(shifts[0], shifts[-1] + count) if line not in showing}
    if hidden_below(showing[0]) or framed(shifts[0]) > 0.95 > 0.7 > framed(shifts[-1] + count - 1):
        surprise = {line: cost * (line > showing[0]) for line, cost in surprise.items()}
    costs = sorted((sum(surprise.get(shift + line, 0.0) for line in range(count)), shift) for shift in shifts)
    if costs[1][0] - costs[0][0] > 0.3 and costs[0][0] < 0.2 * (count - len(showing)):
        return pitch * costs[0][1]
    name = ("columns", "rows")[axis]
    raise InputError(
        f"only {len(showing)} of the {count} {name} show fringes, and the images do not tell which ones; "
        f"check their number, add a pose that lights the rest, {BY_HAND}",
        place="[heliostat]",
    )


def _shift_of_pattern(capture: Capture, location: Location, views: list[View]) -> Array:
    """For facets that are no full grid. A shift is possible if it lays a facet of the same outline on each lit one."""
    placement, heliostat = location.placement, capture.heliostat
    centres, outlines = heliostat.facet_centres_m[:, :2], heliostat.outlines
    probes = [each.cell_centres(_PROBES // 2)[each.inside(_PROBES // 2)] for each in outlines]
    probes = [xy[each.holds(xy, 0.03 * each.size_m)] for each, xy in zip(outlines, probes, strict=True)]

    def is_lit(facet: int) -> bool:
        pixels = (placement.facet_pixels(pose, np.array(facet), probes[facet][None]) for pose in range(len(views)))
        return any(view.sample(view.decoded.usable, own).sum() > 3 for view, own in zip(views, pixels, strict=True))

    lit = np.array([len(xy) > 0 and is_lit(facet) for facet, xy in enumerate(probes)])
    if lit.all() or not lit.any():
        return np.zeros(2)
    alike = np.array([[one == other for other in outlines] for one, shows in zip(outlines, lit, strict=True) if shows])
    costs = []
    for shift in centres[lit][0] - centres[alike[0]]:
        apart = np.linalg.norm(centres + shift - centres[lit][:, None], axis=-1)
        under = alike & (apart < 0.02 * heliostat.facet_sizes_m.min())
        if under.any(axis=1).all():
            # A dark facet is explained if it would look past the target.
            dark = [(centres[facet] + shift, probes[facet]) for facet in np.flatnonzero(~under.any(axis=0))]
            surprise = [_share_on_target(capture, placement, centre, centre + xy) for centre, xy in dark]
            costs.append((float(np.mean(surprise)), shift))
    (least, shift), *others = sorted(costs, key=lambda each: each[0])
    if not others or (others[0][0] - least > 0.3 and least < 0.2):
        return shift
    raise InputError(
        f"only {np.count_nonzero(lit)} of the {len(lit)} facets show fringes, and the images do not tell which ones; "
        f"add a pose that lights the rest, {BY_HAND}",
        place="[heliostat]",
    )


def _share_on_target(capture: Capture, placement: Placement, centres: Array, xy: Array) -> float:
    """Of the places `xy` on facets at `centres`, in the pose in which it is greatest."""
    looks = (typical_looks(capture.target, placement, pose, centres, xy) for pose in range(len(capture.poses)))
    return max(float(np.mean(capture.target.margin(look) > 0)) for look in looks)


def _neighbours(location: Location, view: View) -> Array:
    shape = view.decoded.lit.shape
    masks = [fill_outlines(outlines - view.decoded.origin_px, shape) for outlines in location.others_px]
    return cv2.dilate(np.any([np.zeros(shape, bool), *masks], axis=0).view(np.uint8), np.ones((9, 9), np.uint8)).view(
        bool
    )
