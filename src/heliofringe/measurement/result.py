"""A measured heliostat."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import angle_between
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline, by_outline
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.measurement.surfaces.quadric import fit_quadric
from heliofringe.measurement.surfaces.resampling import any_in_cell, resample

COVERAGE_SPFS = 48


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Every facet in its own frame, on the cells of the box round its outline, with row 0 at the top.

    Unseen facets are NaN. Cells outside the outline continue the surface, and count in no mean.

    Attributes
    ----------
    xy_m : array (row, column, 2)
        The cells' centres in metres. Where the outlines differ, it is `facet_xy_m`.
    facet_xy_m : array (facet, row, column, 2)
        The same for each facet.
    z_m : array (facet, row, column)
        Heights in metres, with a mean of zero.
    slopes : array (facet, row, column, 2)
        dz/dx and dz/dy.
    measured : array (facet, row, column) of bool
        False where the value was filled in.
    inside : array (facet, row, column) of bool
        Whether the cell's centre lies on the glass.
    """

    outlines: tuple[Outline, ...]
    z_m: Array  # (facet, row, column), zero mean
    slopes: Array  # (facet, row, column, 2) dz/dx, dz/dy
    measured: Array  # (facet, row, column); False where the value was filled in

    @property
    def spfs(self) -> int:
        """Samples per facet side."""
        return self.z_m.shape[1]

    @cached_property
    def facet_xy_m(self) -> Array:
        """(facet, row, column, 2) cell centres."""
        return by_outline(self.outlines, lambda outline: outline.cell_centres(self.spfs))

    @property
    def xy_m(self) -> Array:
        """Cell centres: (row, column, 2) where all facets have the same outline, else `facet_xy_m`."""
        return self.facet_xy_m[0].copy() if len(set(self.outlines)) == 1 else self.facet_xy_m

    @cached_property
    def inside(self) -> Array:
        """(facet, row, column): whether the cell's centre lies on the glass."""
        return by_outline(self.outlines, lambda outline: outline.inside(self.spfs))

    def mean(self, maps: Array) -> Array:
        """(facet, ...) means over the glass of `maps` (facet, row, column, ...)."""
        return np.array([outline.mean(values) for outline, values in zip(self.outlines, maps, strict=True)])


@dataclass(frozen=True)
class Record:
    """The dates of a measurement. Each is None where it is not known.

    Attributes
    ----------
    capture : str
        The name of the capture's folder, or of an import's source.
    taken : datetime
        When the frames were taken.
    taken_from : str
        "description", "frames" (their own tags) or "file dates", which copying can change.
    measured : datetime
        When they were measured.
    """

    capture: str | None  # the name of the capture's folder, or of an import's source
    taken: datetime | None
    taken_from: str | None  # "description", "frames" (their own tags) or "file dates", which copying can change
    measured: datetime | None


@dataclass(frozen=True, eq=False)
class Measurement:
    """Canting and shape of every facet of one heliostat, in metres and radians.

    Facets are indexed from 0 here, and numbered from 1 in files. Their values are NaN where they were not seen.

    Attributes
    ----------
    canting_normals : array (facet, 3)
        Each facet's mean normal, in the heliostat's frame.
    canting_error : array (facet,)
        The angle from the design's normal.
    canting_uncertainty : array (facet,)
        One standard uncertainty of that angle; NaN where an import did not state it.
    uncertainty_budget : dict of str to array (facet,)
        The same, source by source.
    slope_std : array (facet, 2)
        The spread of the slopes about the design shape, along x and y.
    focal_lengths_m : array (facet, 2)
        Along x and y, of the paraboloid that fits best. Positive is concave.
    coverage : array (facet,)
        The share of the facet that holds a measurement.
    seen : array (facet,) of bool
        Whether any of it does.
    surfaces : Surfaces
        The maps, as stored.
    pose_normals : array (pose, 3)
        The heliostat's normal in the site frame while each pose was recorded.
    centre_m : array (3,)
        The heliostat's place in the site frame.
    record : Record
        When the frames were taken and measured.
    night : dict
        What the frames showed of the wind and the light; empty for an import.
    simulated : bool
        Whether the frames came from the virtual rig.
    provenance : dict
        The software's version, the settings, and the inputs' hashes.
    warnings : sequence of str
        What the user should know.
    """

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
    def record(self) -> Record:
        """When the frames were taken and measured. A file of an earlier release does not say."""
        record = self.provenance.get("record", {})
        taken, measured = (record.get(key) and datetime.fromisoformat(record[key]) for key in ("taken", "measured"))
        return Record(record.get("capture"), taken, record.get("taken_from"), measured)

    @property
    def seen(self) -> Array:
        return np.isfinite(self.canting_normals[:, 0])

    @property
    def canting_error(self) -> Array:
        return angle_between(self.canting_normals, self.heliostat.design_normals)

    @property
    def coverage(self) -> Array:
        """The share of each facet's 48 × 48 cells, of those within its outline, that hold a measurement."""
        inside = by_outline(self.surfaces.outlines, lambda outline: outline.inside(COVERAGE_SPFS))
        measured = any_in_cell(self.surfaces.measured, COVERAGE_SPFS) & inside
        return measured.sum(axis=(1, 2)) / np.maximum(inside.sum(axis=(1, 2)), 1)

    @property
    def slope_errors(self) -> Array:
        """(facet, row, column, 2) slopes less those of the design shape."""
        # The facet frame follows the mean normal, so the design's slopes are zero at the outline's centroid.
        centroids = np.array([outline.centroid_m for outline in self.surfaces.outlines])[:, None, None]
        curvatures = self.heliostat.design_curvatures[:, None, None, None]
        return self.surfaces.slopes - curvatures * (self.surfaces.facet_xy_m - centroids)

    @cached_property
    def slope_std(self) -> Array:
        """(facet, 2) spread of the slope errors along x and y."""
        errors = self.slope_errors
        return np.sqrt(self.surfaces.mean((errors - self.surfaces.mean(errors)[:, None, None]) ** 2))

    @cached_property
    def focal_lengths_m(self) -> Array:
        """(facet, 2) along x and y, of the paraboloid that fits the measured cells. Positive is concave."""
        surfaces = self.surfaces
        curvatures = np.full((self.heliostat.facet_count, 2), np.nan)
        for facet in np.flatnonzero(self.seen):
            cells = surfaces.measured[facet].ravel()
            xy, slopes = (
                maps[facet].reshape(-1, 2).compress(cells, 0) for maps in (surfaces.facet_xy_m, surfaces.slopes)
            )
            curvatures[facet] = fit_quadric(xy, slopes)[[2, 4]]
        with np.errstate(divide="ignore"):
            return 1 / (2 * curvatures)

    def resampled(self, spfs: int, *, sampling: Literal["mean", "point"] = "mean") -> Surfaces:
        """The surfaces on another number of cells.

        Parameters
        ----------
        spfs : int
            Samples per facet side.
        sampling : str
            "mean" takes the mean over each new cell, and "point" the value at its centre.

        Returns
        -------
        Surfaces
            In metres and radians.

        Raises
        ------
        InputError
            If `spfs` is below 1 or above 1024.
        """
        surfaces = self.surfaces
        slopes = resample(np.moveaxis(surfaces.slopes, -1, 1), spfs, sampling)
        return Surfaces(
            surfaces.outlines,
            resample(surfaces.z_m, spfs, sampling),
            np.moveaxis(slopes, 1, -1),
            any_in_cell(surfaces.measured, spfs),
        )


class Measurements(dict[str, Measurement]):
    """The heliostats of one capture that were measured: a dictionary of `Measurement` by id.

    Attributes
    ----------
    failures : dict of str to InputError
        Why each of the others was not.
    """

    def __init__(self, measured: Mapping[str, Measurement], failures: Mapping[str, InputError]) -> None:
        super().__init__(measured)
        self.failures = dict(failures)


def named_target(targets: dict[str, Target], name: str) -> Target:
    if name not in targets:
        known = f"known: {', '.join(targets)}" if targets else "there are no named targets"
        raise InputError(f"none is called {name!r}; {known}", place="target")
    return targets[name]
