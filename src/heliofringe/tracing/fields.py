"""Many heliostats as arrays, and which of their facets can stand in one another's light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import shortest_rotation
from heliofringe.geometry.heliostat import Heliostat, on_axis_normals
from heliofringe.geometry.mount import Mount
from heliofringe.tracing.scene import Copies, Element

MOST_FACETS = 4_000_000
_PAIRS_AT_ONCE = 2048


def check_facet_count(count: int) -> None:
    if count > MOST_FACETS:
        raise InputError(f"the field has {count:,} facets, and the limit is {MOST_FACETS:,}")


def range_canting(design: Heliostat, ranges_m: Array) -> Array:
    """(heliostat, facet, 3) the normals of spherical canting for each range."""
    # Canting for twice the range is that of a heliostat half the size.
    return on_axis_normals(design.facet_centres_m / ranges_m[:, None, None], 1.0)


def tracked(mount: Mount, centres: Array, sun_direction: Array, aims: Array) -> tuple[Array, Array]:
    """The origins (heliostat, 3) and frames (heliostat, 3, 3) of heliostats that track the sun."""
    places = [mount.track(centre, sun_direction, aim) for centre, aim in zip(centres, aims, strict=True)]
    return np.array([origin for origin, _ in places]), np.array([frame for _, frame in places])


def mounted(facets: Sequence[Element], centres: Array, normals: Array, origins: Array, frames: Array) -> Copies:
    """Each heliostat's facets in turn, at `centres` (facet, 3) and `normals` (heliostat, facet, 3) in its frame.

    `facets` holds one element for each centre, or one for all.
    """
    places = origins[:, None] + centres @ frames.transpose(0, 2, 1)
    axes = frames[:, None] @ shortest_rotation(normals)
    numbers = np.broadcast_to(np.arange(len(facets)), normals.shape[:2]).ravel()
    return Copies(tuple(facets), numbers, places.reshape(-1, 3), axes.reshape(-1, 3, 3))


@dataclass(frozen=True, eq=False)
class Boxes:
    centres: Array  # (box, 3)
    frames: Array  # (box, 3, 3)
    halves: Array  # (box, 3) half of each side

    def seen_along(self, chosen: Array, views: Array) -> tuple[Array, Array]:
        """The middles and half sides of the chosen boxes' bounds, each in its own view (box, 3, 3) of rows."""
        halves = np.einsum("bij,bj->bi", np.abs(views @ self.frames[chosen]), self.halves[chosen])
        return np.einsum("bij,bj->bi", views, self.centres[chosen]), halves


class Crowd:
    """The boxes about a field's heliostats and about their facets."""

    def __init__(self, heliostats: Boxes, facets: Boxes, facet_counts: Array) -> None:
        self._heliostats, self._facets, self._counts = heliostats, facets, facet_counts
        self._firsts, self._tree = np.cumsum(facet_counts) - facet_counts, KDTree(heliostats.centres)
        self._width = 2 * np.linalg.norm(heliostats.halves, axis=1).max()
        self._across = np.linalg.norm(self._tree.maxes - self._tree.mins) + self._width

    def in_the_way(self, starts: Array, directions: Array, spreads: Array) -> Array:
        """The facets of the other heliostats that cones of light may meet; none that they can meet is left out.

        A cone leaves the whole of its heliostat in `starts`, within the half-angle `spreads` of its direction.
        """
        centres, spreads = self._heliostats.centres[starts], np.minimum(spreads, 1.5)
        # Beyond this length a cone is above every heliostat.
        rises = np.sin(np.arcsin(directions[:, 2].clip(-1, 1)) - spreads).clip(1e-9)
        lengths = np.minimum((self._tree.maxes[2] - centres[:, 2] + self._width) / rises, self._across)
        middles, radii = centres + directions * lengths[:, None] / 2, lengths * (0.5 + spreads) + self._width
        near = [np.array(self._tree.query_ball_point(*ball), int) for ball in zip(middles, radii, strict=True)]
        cones, others = np.repeat(np.arange(len(starts)), [len(each) for each in near]), np.concatenate(near)
        views, slopes = _views(directions), np.tan(spreads)
        own_middles, own_halves = self._heliostats.seen_along(starts, views)

        def meets(boxes: Boxes, chosen: Array, cone: Array) -> Array:
            middles, halves = boxes.seen_along(chosen, views[cone])
            offsets, slack = middles - own_middles[cone], halves + own_halves[cone]
            farthest = offsets[:, 2] + slack[:, 2]
            return (farthest > 0) & ((np.abs(offsets) - slack)[:, :2].max(axis=1) < farthest * slopes[cone])

        found = np.zeros(len(self._facets.centres), bool)
        pairs = np.column_stack([cones, others])[~np.isin(others, starts)]
        for first in range(0, len(pairs), _PAIRS_AT_ONCE):
            cone, other = pairs[first : first + _PAIRS_AT_ONCE].T
            close = meets(self._heliostats, other, cone)
            cone, other, counts = cone[close], other[close], self._counts[other[close]]
            facets = np.arange(counts.sum()) + np.repeat(self._firsts[other] - (np.cumsum(counts) - counts), counts)
            found[facets[meets(self._facets, facets, np.repeat(cone, counts))]] = True
        return np.flatnonzero(found)


def _views(directions: Array) -> Array:
    """Rows that are level, upright and along each direction: the bounds of a heliostat are close in these."""
    azimuths = np.arctan2(directions[:, 1], directions[:, 0])
    level = np.column_stack([-np.sin(azimuths), np.cos(azimuths), np.zeros(len(azimuths))])
    return np.stack([level, np.cross(directions, level), directions], axis=1)
