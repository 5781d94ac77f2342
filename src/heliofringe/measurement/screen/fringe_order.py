"""Unwrap fringes that repeat on the target: each patch spatially, its fringe order from the geometry."""

from dataclasses import dataclass, replace
from itertools import product

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.errors import InputError
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import Decoded
from heliofringe.fringes.phase import circular_mean
from heliofringe.fringes.spatial import connected_patches, unwrap_patch
from heliofringe.fringes.unwrapping import refined
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.locating.placement import fill_outlines
from heliofringe.measurement.screen.design_looks import facet_looks
from heliofringe.measurement.view import View, unwrapped_view

_DOUBTFUL = 0.4  # cycles from the design beyond which a patch could as well lie in the next fringe
_PROBES = 150  # pixels that stand for a patch


@dataclass(frozen=True, eq=False)
class _Patch:
    facet: int
    rows: Array
    columns: Array
    cycles: Array  # (n, 2) of the coarsest level, continuous
    deviation: Array  # (2,) mean cycles from where the design would look
    beside_dark: Array  # (n,) next to an unlit part of the same facet
    brightness: Array  # (n,)


def unwrap_by_geometry(capture: Capture, location: Location, pose: int, decoded: Decoded, screen: ScreenMap) -> View:
    """The view warns of orders that the geometry does not settle."""
    fringes, place = capture.fringes, f"[[poses]] {pose + 1}"
    periods = np.array([fringes.periods[axis][0] for axis in range(2)])
    repeats = np.array([not temporal.is_absolute(fringes.periods[axis]) for axis in range(2)])
    phases = [
        decoded.cycles(axis)[0]
        if repeats[axis]
        else temporal.coarse_fraction(decoded.cycles(axis), decoded.periods(axis)) * periods[axis]
        for axis in range(2)
    ]
    patches = _patches(capture, location, pose, decoded, screen, phases, periods, repeats)
    if not patches:
        raise InputError("no facet shows a connected area of fringes", place=place)

    # Pointing moves all patches alike; what is left is each one's own error, well under half a fringe.
    deviations, areas = (np.array([patch.deviation for patch in patches]), np.array([len(p.rows) for p in patches]))
    common, agreement = np.transpose([circular_mean(deviations[:, axis], areas) for axis in range(2)])
    if agreement[repeats].min() < 0.35:
        raise InputError(
            "the facets do not look where the design says, so their fringe orders cannot be told: check "
            "[heliostat] focal_length_m or the listed normals, and the order of the frames, or add a level with at "
            "most one period",
            place=place,
        )
    orders = -np.rint(deviations - common) * repeats
    shift, warnings = _common_order(capture, screen, patches, orders, periods, repeats)
    doubtful = np.any((np.abs(deviations - common + orders) > _DOUBTFUL) & repeats, axis=1)

    coarse, valid = np.zeros((2, *decoded.lit.shape), np.float32), np.zeros(decoded.lit.shape, bool)
    for patch, order, in_doubt in zip(patches, orders + shift, doubtful, strict=True):
        if in_doubt:
            if len(patch.rows) > 0.05 * areas.max():
                warnings.append(f"part of facet {patch.facet + 1} was left out: its fringe order is in doubt")
            continue
        coarse[:, patch.rows, patch.columns] = ((patch.cycles + order) / periods).T
        valid[patch.rows, patch.columns] = True
    # The zeros round a patch would make its corners look like wrong orders.
    unwrapped = refined(decoded, [np.where(valid, each, cv2.dilate(each, None)) for each in coarse], valid)
    warnings = [*unwrapped.warnings, *(f"Pose {pose + 1}: {warning}." for warning in warnings)]
    return unwrapped_view(decoded, replace(unwrapped, warnings=tuple(warnings)), screen, capture.target)


def _patches(
    capture: Capture,
    location: Location,
    pose: int,
    decoded: Decoded,
    screen: ScreenMap,
    phases: list[Array],
    periods: Array,
    repeats: Array,
) -> list[_Patch]:
    usable, patches = decoded.usable, []
    outlines = location.placement.outlines(pose, location.rim_px() - 0.3) - decoded.origin_px
    for facet, outline in enumerate(outlines):
        corner = np.floor(outline.min(axis=0)).astype(int).clip(0)
        right, bottom = (np.ceil(outline.max(axis=0)).astype(int) + 1).clip(0)
        box = np.s_[corner[1] : bottom, corner[0] : right]
        if not usable[box].any():
            continue
        inside = fill_outlines((outline - corner)[None], usable[box].shape)
        dark = cv2.morphologyEx((inside & ~decoded.lit[box]).view(np.uint8), cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))
        beside_dark = cv2.dilate(dark, np.ones((3, 3), np.uint8)).view(bool)
        for mask in connected_patches(inside & usable[box], 12):
            rows, columns = np.nonzero(mask)
            rows, columns = rows + corner[1], columns + corner[0]
            cycles = np.column_stack(
                [
                    unwrap_patch(phases[axis][box], mask) if repeats[axis] else phases[axis][box][mask]
                    for axis in range(2)
                ]
            )
            probes = np.linspace(0, len(rows) - 1, _PROBES).astype(int)
            pixels = np.column_stack([columns[probes], rows[probes]]) + decoded.origin_px
            xy = location.placement.plane_hits(pose, pixels)
            expected = screen.rough_fractions(facet_looks(capture.target, location.placement, pose, facet, xy))
            deviation = np.mean(cycles[probes] - expected * periods, axis=0)
            patches.append(
                _Patch(
                    facet=facet,
                    rows=rows,
                    columns=columns,
                    cycles=cycles,
                    deviation=deviation,
                    beside_dark=beside_dark[mask],
                    brightness=decoded.brightness[rows, columns],
                )
            )
    return patches


def _common_order(
    capture: Capture, screen: ScreenMap, patches: list[_Patch], orders: Array, periods: Array, repeats: Array
) -> tuple[Array, list[str]]:
    """The shift of all patches that keeps the lit pixels on the target, and the light's border at its edge."""
    cycles = np.concatenate([patch.cycles + order for patch, order in zip(patches, orders, strict=True)])
    border = cycles[np.concatenate([patch.beside_dark for patch in patches])]
    border = border[:: 1 + len(border) // 2000] if len(border) > 0.2 * np.sqrt(len(cycles)) else border[:0]
    thin = np.s_[:: 1 + len(cycles) // 4000]
    # A lit wall beside the target is the dimmer.
    brightness = np.concatenate([patch.brightness for patch in patches])[thin]
    cycles = cycles[thin][brightness > 0.6 * np.median(brightness)]
    tolerance = 0.02 * capture.target.size_m.min()

    def margin(shifted: Array) -> Array:
        fractions = shifted / periods
        beyond_image = np.any((fractions < screen.lowest + 0.03) | (fractions > screen.highest - 0.03), axis=1)
        return np.where(beyond_image, -np.inf, capture.target.margin(screen.at(fractions)))

    def cost(shift: Array) -> float:
        stranded = np.mean(margin(border + shift) > 2 * tolerance) if len(border) else 0.0
        return float(np.mean(margin(cycles + shift) < -tolerance) + 0.02 * stranded)

    middle = np.rint(screen.rough_fractions(np.zeros(2)) * periods - np.median(cycles, axis=0)) * repeats
    reach = np.minimum(np.ceil(periods / 2), 8).astype(int) * repeats
    shifts = [middle + step for step in product(*(range(-n, n + 1) for n in reach))]
    costs = np.array([cost(shift) for shift in shifts])
    tied = [shift for shift, value in zip(shifts, costs, strict=True) if value <= costs.min() + 0.002]
    chosen = min(tied, key=lambda shift: float(np.abs(shift - middle).sum()))
    if len(tied) == 1:
        return chosen, []
    return chosen, [
        "the fringes fit on the target in more than one order. The most central was taken, so the heliostat's "
        "azimuth and elevation may be off by a fringe; add a level with at most one period"
    ]
