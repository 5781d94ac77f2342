"""Surfaces and apertures as the kernel's records."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector
from heliofringe.tracing.extents import UPRIGHT, extent
from heliofringe.tracing.kernel import records
from heliofringe.tracing.meridians import meridian
from heliofringe.tracing.surfaces import FLAT, CpcWall, GridSurface, Profile, Quadric, Surface, Torus

_STEEPEST_ON_APERTURE = 2.0  # beyond it, rays spread evenly over the aperture would thin out on the surface
_ROUNDING = 1e-5  # of a size: how far single precision may put a hit outside its box
_STEPS_ACROSS, _TORUS_STEP = 64, 0.01  # the shortest step of a marching ray: of the aperture, or of a torus's tube


class Shapes(NamedTuple):
    shapes: Array
    strips: Array
    values: Array
    spread_areas: Array  # (shape,) over which its rays are spread
    areas: Array  # (shape,) of the aperture


def pack_shapes(shapes: Sequence[tuple[Surface, Aperture]]) -> Shapes:
    table, areas = np.zeros(len(shapes), records.SHAPE), np.array([aperture.area for _, aperture in shapes])
    spread_areas, values, used = areas.copy(), [np.zeros((0, 4), np.float32)], 0
    outlines = dict.fromkeys(aperture for _, aperture in shapes if not isinstance(aperture, Sector))
    strips = [np.zeros(0, records.STRIP), *map(_strips, outlines)]
    spans: dict[Aperture, tuple[int, int]] = dict(zip(outlines, pairwise(np.cumsum([*map(len, strips)])), strict=True))
    for number, (record, (surface, aperture)) in enumerate(zip(table, shapes, strict=True)):
        record["first_strip"], record["end_strip"] = spans.get(aperture, (0, 0))
        _set_outline(record, surface, aperture)
        record["first"] = used
        values.append(_set_surface(record, surface, aperture))
        used += len(values[-1])
        if record["steepness"] > _STEEPEST_ON_APERTURE and (curve := meridian(surface, aperture)) is not None:
            parts = curve.areas(np.ptp(aperture.bounds[:, 1]))
            record["spread"] = records.ON_REVOLVED if curve.revolved else records.ON_EXTRUDED
            record["meridian"], record["intervals"], spread_areas[number] = used, len(parts), parts.sum()
            values.append(_rows(curve.places, curve.z_m, np.append(parts / parts.mean(), 0)))
            used += len(values[-1])
    return Shapes(table, np.concatenate(strips, dtype=records.STRIP), np.concatenate(values), spread_areas, areas)


def _rows(*columns: Array) -> Array:
    rows = np.zeros((*columns[0].shape, 4), np.float32)
    for index, column in enumerate(columns):
        rows[..., index] = column
    return rows


def _set_outline(record: Any, surface: Surface, aperture: Aperture) -> None:
    (low, high), steepness = extent(surface, aperture)
    sides = high - low
    # An upright wall runs along its aperture's edge.
    slack = _ROUNDING if steepness >= UPRIGHT else 0.0
    pad = np.append(slack * sides[:2], 0.0 if surface == FLAT else _ROUNDING * max(sides[2], sides[:2].min()))
    record["low"], record["high"], record["steepness"] = low - pad, high + pad, steepness
    record["radius"], record["step"] = np.linalg.norm(np.maximum(-low, high)), sides[:2].min() / _STEPS_ACROSS
    if isinstance(aperture, Sector):
        record["aperture"], record["spread"] = records.SECTOR, records.ON_SECTOR
        record["ring"] = (
            aperture.inner_radius**2,
            aperture.outer_radius**2 * (1 + 4 * slack),
            np.cos(aperture.opening / 2),
        )
        record["turns"] = aperture.opening / (2 * np.pi)
    elif isinstance(aperture, Polygon):
        record["aperture"] = records.POLYGON
    record["solid"] = aperture.is_convex and isinstance(surface, GridSurface | Profile)


def _set_surface(record: Any, surface: Surface, aperture: Aperture) -> Array:
    """Returns the values that it needs."""
    match surface:
        case Quadric(a, b, c, d):
            record["kind"], record["terms"] = records.QUADRIC if a or b else records.FLAT, (a, b, c, d)
            record["bulge"] = np.sign(a + b) * (a * b >= 0)
        case Torus(ring, tube):
            record["kind"], record["terms"], record["step"] = records.TORUS, (ring, tube, 0, 0), _TORUS_STEP * tube
        case CpcWall(acceptance, exit_half_width):
            record["kind"], record["bulge"], record["step"] = records.CPC, 1, exit_half_width / _STEPS_ACROSS
            record["terms"] = np.sin(acceptance), np.cos(acceptance), exit_half_width, surface.round
        case Profile():
            record["kind"], record["columns"], record["bulge"] = records.PROFILE, len(surface.z_m), _bulge(surface)
            per_m = (len(surface.z_m) - 1) / (surface.end - surface.start)
            record["terms"] = surface.start, per_m, surface.along == "r", surface.along == "x"
            return _rows(surface.z_m[:-1], surface.slopes[:-1], np.diff(surface.z_m), np.diff(surface.slopes))
        case GridSurface():
            (low, high), (rows, columns) = aperture.bounds, surface.z_m.shape
            per_x, per_y = np.array([columns, rows]) / (high - low)
            record["kind"], record["rows"], record["columns"] = records.GRID, rows, columns
            record["terms"] = per_x, 0.5 - low[0] * per_x, -per_y, 0.5 + high[1] * per_y
            return _padded(surface).reshape(-1, 4)
    return np.zeros((0, 4), np.float32)


def _bulge(profile: Profile) -> int:
    bends = np.diff(profile.slopes, prepend=profile.slopes[0] if profile.along == "x" else 0.0)
    slack = 1e-9 * np.abs(profile.slopes).max()
    return 1 if bends.min() >= -slack else -1 if bends.max() <= slack else 0


def _padded(surface: GridSurface) -> Array:
    """One more node all round, carried on in a straight line, lets interpolation reach the mirror's edge."""
    values = np.zeros((*np.add(surface.z_m.shape, 2), 4), np.float32)
    values[1:-1, 1:-1, 0], values[1:-1, 1:-1, 1:3] = surface.z_m, surface.slopes
    for lines in (values, values.swapaxes(0, 1)):
        inner = min(2, len(lines) - 2)
        lines[0], lines[-1] = 2 * lines[1] - lines[inner], 2 * lines[-2] - lines[-1 - inner]
    return values


@lru_cache(maxsize=256)
def _strips(aperture: Rectangle | Polygon) -> Array:
    """The polygon cut level through each corner. Between two cuts its sides pair up, from left to right."""
    starts = np.array(aperture.corners, float)
    ends, levels, found = np.roll(starts, -1, axis=0), np.unique(starts[:, 1]), []
    for bottom, top in pairwise(levels):
        if top - bottom > 1e-9 * np.ptp(levels):
            spans = (starts[:, 1] > (bottom + top) / 2) != (ends[:, 1] > (bottom + top) / 2)
            (x0, y0), (x1, y1) = starts[spans].T, ends[spans].T
            crossings = x0 + (np.array([[bottom], [top]]) - y0) * (x1 - x0) / (y1 - y0)
            below, above = crossings[:, np.argsort(crossings.sum(axis=0))]
            lefts, leans = below[::2], (above - below)[::2]
            widths, upper_widths = np.diff(below)[::2], np.diff(above)[::2]
            found += [
                (bottom, top - bottom, *row) for row in zip(lefts, leans, widths, upper_widths - widths, strict=True)
            ]
    _, height, _, _, width, widening = np.transpose(found)
    shares = np.cumsum(np.append(0.0, height * (width + widening / 2)))
    shares /= shares[-1]
    return np.array([(*shares[number : number + 2], *strip) for number, strip in enumerate(found)], records.STRIP)
