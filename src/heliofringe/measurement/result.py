"""A measured heliostat."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.measurement.quadric import fit_quadric
from heliofringe.measurement.resampling import any_in_cell, resample

COVERAGE_SPFS = 48


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Every facet on an even grid in its own frame, row 0 at the top. Unseen facets are NaN."""

    xy_m: Array  # (row, column, 2) cell centres
    z_m: Array  # (facet, row, column), zero mean
    slopes: Array  # (facet, row, column, 2) dz/dx, dz/dy
    measured: Array  # (facet, row, column); False where the value was filled in

    @property
    def spfs(self) -> int:
        """Samples per facet side."""
        return self.z_m.shape[1]


@dataclass(frozen=True, eq=False)
class Measurement:
    """Canting and shape of every facet, in metres and radians. Per-facet values are NaN where unseen."""

    site: Site | None
    target: Target
    heliostat: Heliostat
    centre_m: Array  # (3,) site frame
    facet_centres_m: Array  # (facet, 3) heliostat frame
    canting_normals: Array  # (facet, 3) heliostat frame
    canting_uncertainty: Array  # (facet,); also NaN where an import did not state it
    surfaces: Surfaces
    pose_normals: Array  # (pose, 3) the heliostat's normal in the site frame while it was recorded
    uncertainty_budget: dict[str, Array] = field(default_factory=dict)  # (facet,) by source
    warnings: tuple[str, ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)  # software version, settings, input hashes
    targets: dict[str, Target] = field(default_factory=dict)  # the tower's, by name; `target` is the usual one

    @property
    def simulated(self) -> bool:
        return bool(self.provenance.get("simulated", False))

    @property
    def night(self) -> dict[str, Any]:
        """What the frames showed of the wind and the light; empty for an import, or a file that does not say."""
        return dict(self.provenance.get("night", {}))

    @property
    def seen(self) -> Array:
        return np.isfinite(self.canting_normals[:, 0])

    @property
    def canting_error(self) -> Array:
        return angle_between(self.canting_normals, self.heliostat.design_normals)

    @property
    def coverage(self) -> Array:
        """The share of each facet's 48 × 48 cells that hold a measurement."""
        return any_in_cell(self.surfaces.measured, COVERAGE_SPFS).mean(axis=(1, 2))

    @property
    def slope_errors(self) -> Array:
        """(facet, row, column, 2) slopes less those of the design shape."""
        return self.surfaces.slopes - self.heliostat.design_curvature * self.surfaces.xy_m

    @cached_property
    def slope_std(self) -> Array:
        """(facet, 2) spread of the slope errors along x and y."""
        errors = self.slope_errors
        return np.column_stack([errors[..., axis].std(axis=(1, 2)) for axis in range(2)])

    @cached_property
    def focal_lengths_m(self) -> Array:
        """(facet, 2) along x and y, of the paraboloid that fits the measured cells. Positive is concave."""
        surfaces = self.surfaces
        curvatures = np.full((self.heliostat.facet_count, 2), np.nan)
        for facet in np.flatnonzero(self.seen):
            cells = surfaces.measured[facet].ravel()
            xy, slopes = (maps.reshape(-1, 2).compress(cells, 0) for maps in (surfaces.xy_m, surfaces.slopes[facet]))
            curvatures[facet] = fit_quadric(xy, slopes)[[2, 4]]
        with np.errstate(divide="ignore"):
            return 1 / (2 * curvatures)

    def resampled(self, spfs: int, *, sampling: Literal["mean", "point"] = "mean") -> Surfaces:
        """The surfaces at `spfs` samples per facet side: cell means, or values at the cells' centres."""
        surfaces = self.surfaces
        slopes = resample(np.moveaxis(surfaces.slopes, -1, 1), spfs, sampling)
        return Surfaces(
            cell_centres(self.heliostat.facet_size_m, spfs, spfs),
            resample(surfaces.z_m, spfs, sampling),
            np.moveaxis(slopes, 1, -1),
            any_in_cell(surfaces.measured, spfs),
        )


def named_target(targets: dict[str, Target], name: str) -> Target:
    if name not in targets:
        known = f"known: {', '.join(targets)}" if targets else "there are no named targets"
        raise InputError(f"none is called {name!r}; {known}", place="target")
    return targets[name]
