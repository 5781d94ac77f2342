"""What changed between two measurements of one heliostat."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import angle_between, azimuth_elevation_deg, unit
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import COVERAGE_SPFS, Measurement
from heliofringe.measurement.surfaces.quadric import fit_quadric, quadric_slopes
from heliofringe.measurement.surfaces.resampling import any_in_cell
from heliofringe.studies.relative_canting import keeping_the_majority, keeping_the_normal, reference_facet

# Three, not two: among 25 facets, one would often pass two uncertainties by chance.
COVERAGE_FACTOR = 3.0
_FEWEST_CELLS = 12
# Two descriptions of one heliostat may differ by a tape measure's error, and by the gaps that they assume.
_SAME_OUTLINE = 0.015  # of a facet's side
_SAME_PLACE = 0.1  # of a facet's side, or of its distance from the axis if that is more
_SAME_DESIGN = 1e-6  # rad; what rounding leaves in listed normals


@dataclass(frozen=True, eq=False)
class Difference:
    """The second measurement less the first, in radians. Values are NaN unless both saw the facet.

    Attributes
    ----------
    leans : array (facet, 2)
        The change of the canting normal's x and y.
    angles : array (facet,)
        Its size.
    uncertainty : array (facet,)
        One standard uncertainty of that; NaN if either measurement states none.
    moved : array (facet,) of bool
        Whether the change is beyond what the uncertainty explains.
    bending, ripple : array (facet,)
        The RMS change of slope: its second-order part, and the rest.
    warnings : sequence of str
        What the user should know.
    """

    first: Measurement
    second: Measurement
    leans: Array  # (facet, 2) change of the canting normal's x and y
    uncertainty: Array  # (facet,) of that change; NaN if either measurement states none
    slopes: Array  # (facet, row, column, 2) change of slope less its mean, in the cells that both measured
    bending: Array  # (facet,) RMS of that change's second-order part
    ripple: Array  # (facet,) RMS of the rest
    warnings: tuple[str, ...]

    @property
    def common(self) -> Array:
        return np.isfinite(self.leans[:, 0])

    @property
    def angles(self) -> Array:
        return np.hypot(*self.leans.T)

    @property
    def judged(self) -> Array:
        return np.isfinite(self.uncertainty)

    @property
    def moved(self) -> Array:
        return self.angles > np.maximum(COVERAGE_FACTOR * self.uncertainty, 1e-9)

    @property
    def only_reference_moved(self) -> bool:
        """A turn of the centre facet shows as the opposite turn of all the others."""
        apart = np.hypot(*keeping_the_majority(self.leans).T) > COVERAGE_FACTOR * self.uncertainty
        reference = reference_facet(self.first.heliostat, self.common)
        return bool(np.count_nonzero(self.moved) > 1 and np.flatnonzero(apart).tolist() == [reference])

    @property
    def elevations_deg(self) -> tuple[float, float]:
        """Of the heliostat's normal while it was recorded; NaN where that is not known."""
        first, second = (
            azimuth_elevation_deg(unit(poses.sum(axis=0)))[1] if len(poses) else np.nan
            for poses in (self.first.pose_normals, self.second.pose_normals)
        )
        return first, second


def compare_measurements(first: Measurement, second: Measurement) -> Difference:
    _check_same_glass(first.heliostat, second.heliostat)
    common = first.seen & second.seen
    if not common.any():
        raise InputError("no facet was seen in both measurements", place="facets")
    # Each took its normal from the facets that it saw, and those may differ.
    leans = keeping_the_normal(first.heliostat, (second.canting_normals - first.canting_normals)[:, :2])
    uncertainty = np.hypot(*(_uncertainty(measurement, common) for measurement in (first, second)))

    spfs = min(COVERAGE_SPFS, first.surfaces.spfs, second.surfaces.spfs)
    before, after = first.resampled(spfs), second.resampled(spfs)
    filled = any_in_cell(~first.surfaces.measured, spfs) | any_in_cell(~second.surfaces.measured, spfs)
    filled |= ~(before.inside & after.inside)
    slopes = np.where((~filled & common[:, None, None])[..., None], after.slopes - before.slopes, np.nan)
    # A mean over part of a facet is a tilt of its frame, which depends on how the rest was filled in.
    cells = np.maximum(np.count_nonzero(~filled, axis=(1, 2)), 1)[:, None]
    slopes -= (np.nansum(slopes, axis=(1, 2)) / cells)[:, None, None]
    bending, ripple = np.array(list(map(_bending_and_ripple, before.facet_xy_m, slopes))).T
    difference = Difference(
        first=first,
        second=second,
        leans=leans,
        uncertainty=uncertainty,
        slopes=slopes,
        bending=bending,
        ripple=ripple,
        warnings=(),
    )
    return replace(difference, warnings=_doubts(difference))


def _check_same_glass(first: Heliostat, second: Heliostat) -> None:
    """Facet by facet, however each was described."""

    def refuse(cause: str) -> InputError:
        return InputError(f"{cause}, so it is not the same kind of heliostat", place="heliostat")

    if first.facet_count != second.facet_count:
        raise refuse(f"has {second.facet_count} facets, and the first measurement has {first.facet_count}")
    for number, (one, other) in enumerate(zip(first.facets, second.facets, strict=True), start=1):
        side = one.outline.size_m.max()
        if one.outline.shape.hausdorff_distance(other.outline.shape) > _SAME_OUTLINE * side:
            here, there = ("{:.4g} × {:.4g} m".format(*facet.outline.size_m) for facet in (other, one))
            raise refuse(f"facet {number}, within {here}, has another outline than the first's, within {there}")
        if np.hypot(*(other.centre_m - one.centre_m)[:2]) > _SAME_PLACE * max(side, np.hypot(*one.centre_m[:2])):
            here, there = ("x = {:.4g}, y = {:.4g} m".format(*facet.centre_m) for facet in (other, one))
            raise refuse(f"facet {number} is at {here}, and in the first measurement at {there}")


def _uncertainty(measurement: Measurement, common: Array) -> Array:
    """Against the normal that the common facets define, which adds their mean's error if it is a new one."""
    stated = np.where(common, measurement.canting_uncertainty, np.nan)
    if reference_facet(measurement.heliostat, common) is not None or np.array_equal(common, measurement.seen):
        return stated
    return np.sqrt(stated**2 + np.nansum(stated**2) / np.count_nonzero(common) ** 2)


def _bending_and_ripple(xy: Array, slopes: Array) -> tuple[float, float]:
    known = np.isfinite(slopes[..., 0])
    if np.count_nonzero(known) < _FEWEST_CELLS:
        return np.nan, np.nan
    smooth = quadric_slopes(fit_quadric(xy[known], slopes[known]), xy[known])
    bending, ripple = (float(np.sqrt(part.var(axis=0).sum())) for part in (smooth, slopes[known] - smooth))
    return bending, ripple


def _in_reverse(first: datetime | None, second: datetime | None) -> bool:
    """A time without an offset cannot be set against one that has it."""
    if first is None or second is None or (first.tzinfo is None) != (second.tzinfo is None):
        return False
    return second < first


def _doubts(difference: Difference) -> tuple[str, ...]:
    first, second, doubts = difference.first.heliostat, difference.second.heliostat, []
    if first.id != second.id:
        doubts.append(f"These are two heliostats, by their ids: {first.id} and {second.id}.")
    if (apart := angle_between(first.design_normals, second.design_normals).max()) > _SAME_DESIGN:
        doubts.append(
            f"The two designs' normals differ by up to {1e3 * apart:.3f} mrad, "
            "so the canting errors count from different designs."
        )
    if _in_reverse(difference.first.record.taken, difference.second.record.taken):
        doubts.append("The second measurement's frames were taken before the first's, so the change runs backwards.")
    if not difference.common.all():
        missing = facet_numbers(~difference.common)
        doubts.append(f"These facets were not seen both times, and are left out: {missing}.")
    if unjudged := np.count_nonzero(difference.common & ~difference.judged):
        doubts.append(f"For {unjudged} of the facets an uncertainty is not stated, so their change cannot be judged.")
    return tuple(doubts)
