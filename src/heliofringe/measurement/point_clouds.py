"""Canting and surfaces from points and normals that were measured elsewhere."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import (
    angle_between,
    normals_from_slopes,
    shortest_rotation,
    slopes_from_normals,
    unit,
)
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.filling import fill_slopes, kin_of
from heliofringe.measurement.gridding import cell_index, grid_slopes
from heliofringe.measurement.integration import integrate_least_squares
from heliofringe.measurement.result import COVERAGE_SPFS, Surfaces
from heliofringe.workers import Workers

MOST_POINTS = 20_000_000
_FEWEST_POINTS = 9  # on a facet
_MOST_SPFS = 144
_OVERHANG = 0.01  # of a facet's side, that a point may lie beyond its edge
_STEEPEST = np.radians(45)
_MOST_TILT = 0.05  # of the heliostat's normal from the cloud's z axis


@dataclass(frozen=True, eq=False)
class Mirror:
    """The part of a measurement that describes the glass. Unseen facets have NaN normals and surfaces."""

    facet_centres_m: Array
    canting_normals: Array
    surfaces: Surfaces
    warnings: tuple[str, ...] = ()


def mirror_from_points(heliostat: Heliostat, points: Array, normals: Array, workers: Workers) -> Mirror:
    """`points` and `normals` (n, 3) are in the heliostat frame, but for any offset along z, and include the canting."""
    points, normals, warnings = _usable(points, normals)
    owners = _facet_of(heliostat, points, warnings)
    order = np.argsort(owners, kind="stable")
    members = np.split(order, np.searchsorted(owners[order], np.arange(heliostat.facet_count + 1)))[1:-1]
    side = np.sqrt(max(map(len, members)))
    spfs = int(np.clip(COVERAGE_SPFS * np.ceil(side / COVERAGE_SPFS), COVERAGE_SPFS, _MOST_SPFS))
    size_m, count = heliostat.facet_size_m, heliostat.facet_count
    centres, frames = heliostat.facet_centres_m.copy(), np.full((count, 3, 3), np.nan)
    slopes = np.full((count, spfs, spfs, 2), np.nan)
    known, measured = np.zeros((2, count, spfs, spfs), bool)

    def grid(facet: int) -> None:
        own = members[facet]
        frame = frames[facet] = shortest_rotation(unit(normals[own].mean(axis=0)))
        centres[facet, 2] = np.median((points[own] - centres[facet]) @ frame[:, 2]) / frame[2, 2]
        xy = (points[own] - centres[facet]) @ frame[:, :2]
        slopes[facet], known[facet], measured[facet] = grid_slopes(
            xy, slopes_from_normals(normals[own] @ frame), size_m, spfs
        )

    facets = [facet for facet in range(count) if len(members[facet]) >= _FEWEST_POINTS]
    list(workers.map(grid, facets, "Gridding the facets", len(facets)))
    seen = known.sum(axis=(1, 2)) >= _FEWEST_POINTS
    if not seen.any():
        raise InputError(f"no facet has {_FEWEST_POINTS} or more points spread over it")
    kin = kin_of(slopes, known & seen[:, None, None], size_m, heliostat.design_curvature)
    canting, heights = np.full((count, 3), np.nan), np.full(known.shape, np.nan, np.float32)

    def complete(facet: int) -> None:
        whole = normals_from_slopes(fill_slopes(slopes[facet], known[facet], size_m, kin).slopes) @ frames[facet].T
        canting[facet] = unit(whole.mean(axis=(0, 1)))
        slopes[facet] = slopes_from_normals(whole @ shortest_rotation(canting[facet]))
        heights[facet] = integrate_least_squares(slopes[facet], size_m / spfs, known[facet])

    facets = np.flatnonzero(seen).tolist()
    list(workers.map(complete, facets, "Filling in", len(facets)))
    slopes[~seen], measured[~seen] = np.nan, False
    frame = _heliostat_frame(heliostat, canting)
    steps = centres @ frame[:, 2]
    centres[:, 2] = np.where(seen, steps - steps[seen].mean(), 0.0)
    surfaces = Surfaces(heliostat.outlines, heights, slopes.astype(np.float32), measured)
    return Mirror(centres, canting @ frame, surfaces, tuple(warnings))


def _usable(points: Array, normals: Array) -> tuple[Array, Array, list[str]]:
    """Without the rows that stand for no measurement, and with unit normals that leave the glass."""
    # The bound also catches NaN, and keeps the squares finite.
    valid = np.all((np.abs(points) < 1e9) & (np.abs(normals) < 1e9), axis=1)
    valid[valid] = np.abs(normals[valid]).max(axis=1) > 1e-9
    if not valid.any():
        raise InputError("holds no point with a normal")
    points, normals = points[valid].astype(float), unit(normals[valid])
    normals *= np.sign(normals[:, 2:])
    level = normals[:, 2] > np.cos(_STEEPEST)
    if level.mean() < 0.5:
        raise InputError(
            "the normals do not point along z; give them in the heliostat's frame, with z out of the glass"
        )
    dropped = len(valid) - np.count_nonzero(level)
    warnings = [f"{dropped:,} of {len(valid):,} points have no usable normal and were left out."] if dropped else []
    return points[level], normals[level], warnings


def _facet_of(heliostat: Heliostat, points: Array, warnings: list[str]) -> Array:
    """Each point's facet, or -1."""
    x, y = heliostat.column_x_m, heliostat.row_y_m
    column = np.searchsorted((x[1:] + x[:-1]) / 2, points[:, 0])
    row = np.searchsorted(-(y[1:] + y[:-1]) / 2, -points[:, 1])
    facets = row * heliostat.columns + column
    offsets = np.abs(points[:, :2] - heliostat.facet_centres_m[facets, :2])
    on_glass = np.all(offsets <= (0.5 + _OVERHANG) * heliostat.facet_size_m, axis=1)
    spans = np.ptp(points[:, :2], axis=0)
    if on_glass.mean() < 0.9 or np.all(spans < 0.05 * heliostat.facet_size_m):
        (left, bottom), (right, top) = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        raise InputError(
            f"the points span x from {left:.4g} to {right:.4g} and y from {bottom:.4g} to {top:.4g}, which does not "
            f"fit a heliostat of {heliostat.size_m[0]:.4g} m × {heliostat.size_m[1]:.4g} m; "
            "are they in metres from its centre?"
        )
    if (depth := np.ptp(np.percentile(points[on_glass, 2], [5, 95]))) > heliostat.size_m.max() / 4:
        raise InputError(f"the points span {depth:.4g} along z, too much for this heliostat; is z in metres?")
    if on_glass.mean() < 0.99:
        warnings.append(f"{np.count_nonzero(~on_glass):,} points lie beside the facets and were left out.")
    return np.where(on_glass, facets, -1)


def _heliostat_frame(heliostat: Heliostat, canting: Array) -> Array:
    """Its normal is the centre facet's, or else the one about which the canting errors average zero."""
    centre = heliostat.centre_facet
    if centre is not None and np.isfinite(canting[centre, 0]):
        normal = canting[centre]
    else:
        normal = unit(np.nanmean(canting - heliostat.design_normals, axis=0) + np.array([0.0, 0.0, 1.0]))
    if (tilt := angle_between(normal, np.array([0.0, 0.0, 1.0]))) > _MOST_TILT:
        raise InputError(f"the mirror leans {np.degrees(tilt):.1f}° from z; give the points in the heliostat's frame")
    return shortest_rotation(normal)


def mirror_from_facets(
    heliostat: Heliostat,
    canting: Array,
    facets: Array,
    points: Array,
    normals: Array,
    measured: Array,
    workers: Workers,
) -> Mirror:
    """`points` and `normals` (n, 3) are each in the frame of their one of `facets`, which has its `canting` normal.

    Whole square grids of cells are kept as they are. Anything else is gridded anew.
    """
    seen = np.bincount(facets, minlength=heliostat.facet_count) > 0
    if len(uncanted := np.flatnonzero(seen & np.isnan(canting[:, 0]))):
        raise InputError(f"facet {uncanted[0] + 1} has a surface here, but was given no canting normal")
    surfaces = _as_cells(heliostat, facets, points, normals, measured)
    if surfaces is not None:
        return Mirror(heliostat.facet_centres_m, np.where(seen[:, None], canting, np.nan), surfaces)
    points, normals = points.copy(), normals.copy()
    for facet in np.flatnonzero(seen):
        own, frame = facets == facet, shortest_rotation(canting[facet])
        points[own], normals[own] = points[own] @ frame.T + heliostat.facet_centres_m[facet], normals[own] @ frame.T
    return mirror_from_points(heliostat, points[measured], normals[measured], workers)


def _as_cells(heliostat: Heliostat, facets: Array, points: Array, normals: Array, measured: Array) -> Surfaces | None:
    counts, size_m = np.bincount(facets), heliostat.facet_size_m
    spfs = round(np.sqrt(counts.max()))
    plausible = np.all(np.abs(points) < size_m.max()) and np.all(normals[:, 2] > np.cos(_STEEPEST))
    if not plausible or np.any(counts[counts > 0] != spfs**2):
        return None
    xy, cells = cell_centres(size_m, spfs, spfs), cell_index(points[:, :2], size_m, spfs)
    centred = np.all(np.abs(points[:, :2] - xy.reshape(-1, 2)[cells]) < 0.05 * size_m / spfs)
    if not centred or np.bincount(facets * spfs**2 + cells).max() > 1:
        return None
    maps = np.full((heliostat.facet_count, spfs, spfs, 4), np.nan, np.float32)
    maps[facets, cells // spfs, cells % spfs] = np.column_stack([points[:, 2], slopes_from_normals(normals), measured])
    heights = maps[..., 0] - maps[..., 0].mean(axis=(1, 2), keepdims=True)
    return Surfaces(heliostat.outlines, heights, maps[..., 1:3].copy(), maps[..., 3] == 1)
