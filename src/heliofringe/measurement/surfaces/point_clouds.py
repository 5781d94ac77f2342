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
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.result import COVERAGE_SPFS, Surfaces
from heliofringe.measurement.surfaces.cell_tables import surfaces_from_cells
from heliofringe.measurement.surfaces.completion import fill_facets, integrate_facets
from heliofringe.measurement.surfaces.gridding import grid_slopes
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


def mirror_from_points(
    heliostat: Heliostat, points: Array, normals: Array, workers: Workers, *, named: Array | None = None
) -> Mirror:
    """`points` and `normals` (n, 3) are in the heliostat frame, but for any offset along z, and include the canting.

    Where facets touch, a point on the edge goes to the facet whose index is `named` (n,) for it.
    """
    usable, normals, warnings = _usable(points, normals)
    points = points[usable].astype(float)
    owners = _facet_of(heliostat, points, np.full(len(points), -1) if named is None else named[usable])
    _check_fit(heliostat, points, owners)
    if np.mean(owners >= 0) < 0.99:
        warnings.append(f"{np.count_nonzero(owners < 0):,} points lie beside the facets and were left out.")
    members, count = _members(owners, heliostat.facet_count), heliostat.facet_count
    in_box = np.array(list(map(len, members))) * (heliostat.facet_sizes_m.prod(axis=1) / heliostat.areas_m2).round(9)
    spfs = int(np.clip(COVERAGE_SPFS * np.ceil(np.sqrt(in_box.max()) / COVERAGE_SPFS), COVERAGE_SPFS, _MOST_SPFS))
    centres, frames = heliostat.facet_centres_m.copy(), np.full((count, 3, 3), np.nan)
    slopes = np.full((count, spfs, spfs, 2), np.nan)
    known, measured = np.zeros((2, count, spfs, spfs), bool)

    def grid(facet: int) -> None:
        own, outline = members[facet], heliostat.outlines[facet]
        frame = frames[facet] = shortest_rotation(unit(normals[own].mean(axis=0)))
        centres[facet, 2] += np.median((points[own] - centres[facet]) @ frame[:, 2]) / frame[2, 2]
        xy = (points[own] - centres[facet]) @ frame[:, :2] - outline.middle_m
        slopes[facet], *masks = grid_slopes(xy, slopes_from_normals(normals[own] @ frame), outline.size_m, spfs)
        known[facet], measured[facet] = np.array(masks) & (outline.shares(spfs) > 0)

    facets = [facet for facet in range(count) if len(members[facet]) >= _FEWEST_POINTS]
    list(workers.map(grid, facets, "Gridding the facets", len(facets)))
    seen = known.sum(axis=(1, 2)) >= _FEWEST_POINTS
    if not seen.any():
        raise InputError(f"no facet has {_FEWEST_POINTS} or more points spread over it")
    slopes[~seen], known[~seen], measured[~seen] = np.nan, False, False
    fill_facets(heliostat, slopes, known, workers)
    canting = np.full((count, 3), np.nan)
    for facet in np.flatnonzero(seen):
        whole = normals_from_slopes(slopes[facet]) @ frames[facet].T
        canting[facet] = unit(heliostat.outlines[facet].mean(whole))
        slopes[facet] = slopes_from_normals(whole @ shortest_rotation(canting[facet]))
    heights = integrate_facets(heliostat, slopes, known, workers)
    frame, designed = _heliostat_frame(heliostat, canting), heliostat.facet_centres_m[:, 2]
    steps = centres @ frame[:, 2] - designed
    centres[:, 2] = designed + np.where(seen, steps - steps[seen].mean(), 0.0)
    surfaces = Surfaces(heliostat.outlines, heights, slopes.astype(np.float32), measured)
    return Mirror(centres, canting @ frame, surfaces, tuple(warnings))


def _members(owners: Array, count: int) -> list[Array]:
    """Each facet's rows."""
    order = np.argsort(owners, kind="stable")
    return np.split(order, np.searchsorted(owners[order], np.arange(count + 1)))[1:-1]


def _usable(points: Array, normals: Array) -> tuple[Array, Array, list[str]]:
    """The rows that stand for a measurement, their unit normals that leave the glass, and a warning of the others."""
    # The bound also catches NaN, and keeps the squares finite.
    valid = np.all((np.abs(points) < 1e9) & (np.abs(normals) < 1e9), axis=1)
    valid[valid] = np.abs(normals[valid]).max(axis=1) > 1e-9
    if not valid.any():
        raise InputError("holds no point with a normal")
    normals = unit(normals[valid])
    normals *= np.sign(normals[:, 2:])
    level = normals[:, 2] > np.cos(_STEEPEST)
    if level.mean() < 0.5:
        raise InputError(
            "the normals do not point along z; give them in the heliostat's frame, with z out of the glass"
        )
    dropped = len(valid) - np.count_nonzero(level)
    warnings = [f"{dropped:,} of {len(valid):,} points have no usable normal and were left out."] if dropped else []
    return np.flatnonzero(valid)[level], normals[level], warnings


def _facet_of(heliostat: Heliostat, points: Array, named: Array) -> Array:
    """Each point's facet, or -1: of those that it lies on as seen from the front, the named or else the deepest."""
    owners, best = np.full(len(points), -1), np.full(len(points), -np.inf)
    order = np.argsort(points[:, 0])
    x, y = points[order, 0], points[order, 1]
    for facet, frame in enumerate(shortest_rotation(heliostat.design_normals)):
        outline, front = heliostat.outlines[facet], heliostat.front_outlines_m[facet]
        slack = _OVERHANG * outline.size_m
        (left, bottom), (right, top) = front.min(axis=0) - slack, front.max(axis=0) + slack
        strip = slice(*np.searchsorted(x, [left, right]))
        near = order[strip][(bottom <= y[strip]) & (y[strip] <= top)]
        xy = (points[near, :2] - heliostat.facet_centres_m[facet, :2]) @ np.linalg.inv(frame[:2, :2]).T
        depths = outline.depth_m(xy)
        claims = np.where(named[near] == facet, np.inf, depths)
        won = (depths >= -slack.max()) & (claims > best[near])
        owners[near[won]], best[near[won]] = facet, claims[won]
    return owners


def _check_fit(heliostat: Heliostat, points: Array, owners: Array) -> None:
    on_glass, spans = owners >= 0, np.ptp(points[:, :2], axis=0)
    if on_glass.mean() < 0.9 or np.all(spans < 0.05 * heliostat.facet_sizes_m.min(axis=0)):
        (left, bottom), (right, top) = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        raise InputError(
            f"the points span x from {left:.4g} to {right:.4g} and y from {bottom:.4g} to {top:.4g}, which does not "
            f"fit a heliostat of {heliostat.size_m[0]:.4g} m × {heliostat.size_m[1]:.4g} m: {on_glass.mean():.0%} of "
            "them lie on its facets; are they in metres from its centre, as seen from the front?"
        )
    heights = points[on_glass, 2] - heliostat.facet_centres_m[owners[on_glass], 2]
    if (depth := np.ptp(np.percentile(heights, [5, 95]))) > heliostat.size_m.max() / 4:
        raise InputError(f"the points span {depth:.4g} along z, too much for this heliostat; is z in metres?")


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

    Whole grids of the cells within the outlines are kept as they are. Anything else is gridded anew.
    """
    seen = np.bincount(facets, minlength=heliostat.facet_count) > 0
    if len(uncanted := np.flatnonzero(seen & np.isnan(canting[:, 0]))):
        raise InputError(f"facet {uncanted[0] + 1} has a surface here, but was given no canting normal")
    members = _members(facets, heliostat.facet_count)
    if np.all(np.abs(points) < 2 * heliostat.facet_sizes_m.max()) and np.all(normals[:, 2] > np.cos(_STEEPEST)):
        values = np.column_stack([points[:, 2], slopes_from_normals(normals), measured])
        if (surfaces := surfaces_from_cells(heliostat.outlines, members, points[:, :2], values)) is not None:
            return Mirror(heliostat.facet_centres_m, np.where(seen[:, None], canting, np.nan), surfaces)
    points, normals = points.copy(), normals.copy()
    for facet in np.flatnonzero(seen):
        own, frame = members[facet], shortest_rotation(canting[facet])
        points[own], normals[own] = points[own] @ frame.T + heliostat.facet_centres_m[facet], normals[own] @ frame.T
    return mirror_from_points(heliostat, points[measured], normals[measured], workers, named=facets[measured])
