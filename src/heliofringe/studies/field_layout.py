"""Where a field's heliostats stand, and whose measurement each one has."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import normals_from_slopes, slopes_from_normals, unit
from heliofringe.geometry.sun import sun_direction
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement
from heliofringe.tracing.fields import range_canting, tracked

Key = TypeVar("Key", bound=Hashable)

MOST_HELIOSTATS = 200_000
_FARTHEST_M = 10_000


@dataclass(frozen=True, eq=False)
class Layout:
    centres_m: Array  # (heliostat, 3) the pivots, in the site frame
    ids: Sequence[str]
    groups: Sequence[str]  # empty where none is named
    aims_uv_m: Array  # (heliostat, 2) on the receiver
    sources: Sequence[Any]  # a measurement, or its file, or None
    borrowed: Array  # (heliostat,) whether that is another heliostat's

    @classmethod
    def at(cls, centres_m: Array) -> "Layout":
        count = len(centres_m)
        ids = [str(number + 1) for number in range(count)]
        return cls(centres_m, ids, [""] * count, np.zeros((count, 2)), [None] * count, np.zeros(count, bool))

    def borrowing(self, lender: Any) -> "Layout":
        """With the lender's measurement for every heliostat that has none."""
        lacking = np.array([source is None for source in self.sources])
        sources = [lender if source is None else source for source in self.sources]
        return replace(self, sources=sources, borrowed=self.borrowed | lacking)

    def sharing(self) -> dict[Any, Array]:
        return rows_by(self.sources)

    def canting(self, rows: Array, measurement: Measurement, aims: Array, error_scale: float = 1.0) -> Array:
        """(heliostat, seen facet, 3) normals of the `rows` that have this measurement.

        Its canting errors go on top of its own design; or, where it is borrowed, of that design for the new place.
        """
        heliostat, seen = measurement.heliostat, measurement.seen
        measured = slopes_from_normals(measurement.canting_normals[seen])
        own = slopes_from_normals(heliostat.design_normals[seen])
        if not heliostat.has_design_canting:
            # Whatever focus it has without a design must not be lent as an error.
            xy = heliostat.facet_centres_m[seen, :2]
            own = xy * np.sum(xy * measured) / max(np.sum(xy * xy), 1e-12)
        design = np.tile(own, (len(rows), 1, 1))
        if (moved := self.borrowed[rows]).any():
            design[moved] = slopes_from_normals(_canted_at(measurement, self.centres_m[rows][moved], aims[moved]))[
                :, seen
            ]
        return normals_from_slopes(design + error_scale * (measured - own))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, place=f"heliostat {self.ids[row]}")

    def _refuse(self, faulty: Array, cause: str) -> None:
        if faulty.any():
            raise self.error(int(faulty.argmax()), cause)

    def check_facing(self, receiver: Target) -> None:
        behind = (self.centres_m - receiver.centre_m) @ receiver.normal <= 0
        self._refuse(behind, "stands behind the receiver or in its plane; the columns are east, north and up")
        self._refuse(receiver.margin(self.aims_uv_m) < 0, "is aimed beyond the receiver's edge")

    def check_places(self, receiver_centre_m: Array, mirror_side_m: float) -> None:
        """Refuse what no real field looks like."""
        ranges = np.linalg.norm(self.centres_m - receiver_centre_m, axis=1)
        self._refuse(ranges > _FARTHEST_M, "stands over 10 km from the receiver; are both in metres, and in one frame?")
        self._refuse(ranges < mirror_side_m, "stands at the receiver; is that the tower's row?")
        distances, nearest = KDTree(self.centres_m).query(self.centres_m, 2)
        if distances[row := int(distances[:, 1].argmin()), 1] < mirror_side_m / 2:
            other = self.ids[next(each for each in nearest[row] if each != row)]
            raise self.error(row, f"stands {distances[row, 1]:.3g} m from heliostat {other}, so their mirrors overlap")

    def grouped(self, receiver: Target) -> dict[str, Array]:
        """The rows of each named group; without names, of the nearer and the farther half."""
        if any(self.groups):
            return rows_by(name or "others" for name in self.groups)
        order = np.argsort(np.linalg.norm(self.centres_m - receiver.centre_m, axis=1), kind="stable")
        halves = zip(("near", "far"), np.array_split(order, 2), strict=True)
        return {name: np.sort(rows) for name, rows in halves if len(rows)}


def _canted_at(lender: Measurement, centres_m: Array, aims_m: Array) -> Array:
    """(heliostat, facet, 3) by the lender's off-axis rule if it has one, and else on axis for each range."""
    design, facets = lender.heliostat, lender.heliostat.facet_centres_m
    if design.off_axis is None or lender.site is None:
        return range_canting(design, np.linalg.norm(aims_m - centres_m, axis=1))
    sun = sun_direction(lender.site, design.off_axis.time)
    origins, frames = tracked(design.mount, centres_m, sun, aims_m)
    return unit((sun @ frames)[:, None] + unit((aims_m - origins)[:, None] @ frames - facets))


def rows_by(keys: Iterable[Key]) -> dict[Key, Array]:
    rows: dict[Key, list[int]] = {}
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    return {key: np.array(own) for key, own in rows.items()}


def unseen_in_field(measurements: int) -> tuple[str, ...]:
    warning = f"Facets that were not seen, in {measurements:,} of the measurements, send no light and cast no shadow."
    return (warning,) if measurements else ()
