"""Measure, to a small fraction of a pixel, how far each facet edge lies from where it is expected."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from heliofringe.arrays import Array
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.locating.stretches import LINES, stretches_of
from heliofringe.measurement.view import View

_FLANK = 4.0  # blur radii of plain mirror that a profile needs on each side
_WIDE_GAP = 6.0  # blur radii beyond which the next facet no longer matters
_SHARPEST_PX = 0.45  # a pixel's own width and bilinear sampling blur this much


@dataclass(frozen=True, eq=False)
class Edges:
    """Short stretches of facet edge in one pose. Every array has one row for each."""

    facets: Array
    sides: Array
    facing: Array  # the facet across a gap that was measured as one; else the stretch's own
    xy: Array  # (n, 2) on the facet
    outward: Array  # (n, 2) unit, in the image
    position_px: Array  # of the edge, along `outward`
    std_px: Array
    lone: Array  # no lit facet lies right beside it
    found: Array
    gap_expected: Array  # both sides are lit and the gap is wide enough to show
    gap_absent: Array  # and yet the light goes on without a dip
    line: Array  # which of the straight gaps it belongs to
    blur_px: float  # standard deviation of the image's blur


def measure_edges(placement: Placement, pose: int, view: View, blur_px: float, *, blur_known: bool) -> Edges:
    """Fit a blurred edge, or a blurred gap with its own brightness on each side, across every stretch."""
    stretches = stretches_of(placement.heliostat)
    facets, neighbours, xy = stretches.facets, stretches.neighbours, stretches.xy
    lines = placement.facet_pixels(pose, facets[:, None], stretches.points)
    middle, tangent = lines[:, LINES // 2], lines[:, -1] - lines[:, 0]
    outward = tangent[:, ::-1] * [1, -1] / np.linalg.norm(tangent, axis=1, keepdims=True)
    beside = placement.facet_pixels(pose, facets, xy + 0.01 * stretches.outward) - middle
    outward *= np.sign(np.sum(outward * beside, axis=1, keepdims=True))
    facing = placement.facet_pixels(pose, neighbours, stretches.facing)
    gap = np.where(neighbours >= 0, np.sum((facing - middle) * outward, axis=1).clip(0), np.inf) / blur_px
    joined = gap < _WIDE_GAP

    # Distances across the edge are in blur radii from here on, sampled at half of one.
    reach = np.ceil(np.clip(0.015 * placement.facet_size_px.min() / blur_px, 2.5, 8.0))
    across = np.arange(-reach - _FLANK, reach + _FLANK + _WIDE_GAP + 0.1, 0.5)
    counted = across <= np.where(joined, gap + reach + _FLANK, np.minimum(reach + _FLANK, gap - 2.5))[:, None]
    pixels = lines[:, :, None] + (blur_px * across[:, None] * outward[:, None])[:, None]
    profiles = _sample(view, view.decoded.brightness, pixels, np.nan).mean(axis=1)
    in_frame = np.all(np.isfinite(profiles) | ~counted, axis=1)
    profiles = np.nan_to_num(profiles) * counted

    def fit(sharpness: float) -> _Fit:
        return _fit_profiles(profiles, counted, across, np.where(joined, gap, 0.0), reach, sharpness)

    best = fit(1.0)
    edge = lines + (blur_px * best.offset[:, None] * outward)[:, None]
    step = (2.5 * blur_px * outward)[:, None]
    beyond = edge + step + (blur_px * np.where(joined, gap, 0.0)[:, None] * outward)[:, None]
    own_lit, next_lit = (_sample(view, view.decoded.lit, p[:, :, None]).all(axis=(1, 2)) for p in (edge - step, beyond))
    lone = ~(joined & next_lit)
    level = np.maximum(best.own, 1e-6)
    found = in_frame & own_lit & best.inside_reach & (best.rms < 0.12 * level) & (~lone | (best.other < 0.6 * level))
    if view.near_target_edge is not None:
        found &= ~(lone & _sample(view, view.near_target_edge, (edge - step / 2)[:, :, None]).any(axis=(1, 2)))
    depth_expected = 2 * ndtr(np.where(joined, gap, 0.0) / 2) - 1
    gap_middle = np.rint(2 * (best.offset + np.where(joined, gap, 0.0) / 2 - across[0])).astype(int)
    depth = 1 - profiles[np.arange(len(xy)), gap_middle] / np.maximum((best.own + best.other) / 2, 1e-6)
    found &= lone | ((depth > 0.3 * depth_expected) & (depth_expected > 0.04))
    gap_expected = in_frame & own_lit & ~lone & (depth_expected > 0.15)
    from_gap = np.abs(across - np.where(joined, gap, 0.0)[:, None] / 2) - np.where(joined, gap, 0.0)[:, None] / 2
    flanks = np.where((from_gap > 2) & (from_gap <= 3), profiles, -np.inf).max(axis=1)
    dip = 1 - np.where(from_gap <= 1.5, profiles, np.inf).min(axis=1) / np.maximum(flanks, 1e-6)
    # Three samples share one blur radius, and no edge is better than 1.5 % of its brightness.
    std = blur_px * np.sqrt(3 * (best.rms**2 + (0.015 * level) ** 2) / np.maximum(best.curvature, 1e-9))
    std *= np.where(lone, 1.0, np.sqrt(2))  # a gap is measured twice, once from each side
    return Edges(
        facets=facets,
        sides=stretches.sides,
        facing=np.where(lone, facets, neighbours),
        xy=xy,
        outward=outward,
        position_px=np.sum(middle * outward, axis=1) + blur_px * best.offset,
        std_px=std,
        lone=lone,
        found=found,
        gap_expected=gap_expected,
        gap_absent=gap_expected & ~found & (dip < 0.3 * depth_expected),
        line=stretches.lines,
        blur_px=blur_px
        if blur_known
        else _better_blur(blur_px, [each.rms[found] for each in (fit(1 / 1.4), best, fit(1.4))]),
    )


def _sample(view: View, image: Array, pixels: Array, outside: float = 0.0) -> Array:
    return view.sample(image, pixels.reshape(len(pixels), -1, 2), outside).reshape(pixels.shape[:-1])


@dataclass(frozen=True, eq=False)
class _Fit:
    offset: Array
    inside_reach: Array
    own: Array  # brightness on the facet's side
    other: Array
    rms: Array
    curvature: Array  # of the squared misfit against the offset


def _fit_profiles(profiles: Array, counted: Array, across: Array, gap: Array, reach: float, width: float) -> _Fit:
    """Try every offset within `reach`; the two brightnesses follow from linear least squares."""
    extended = np.arange(across[0] - reach, across[-1] + reach + 0.1, 0.5)
    own = sliding_window_view(ndtr(-extended / width), len(across))[::-1]
    other = sliding_window_view(ndtr((extended - gap[:, None]) / width), len(across), axis=1)[:, ::-1]
    weights = counted.astype(float)
    weighted = other * weights[:, None]
    own_own, own_data = weights @ (own * own).T, profiles @ own.T
    own_other, other_other = np.einsum("nkt,kt->nk", weighted, own), np.einsum("nkt,nkt->nk", weighted, other)
    other_data = np.einsum("nkt,nt->nk", other, profiles)
    determinant = np.maximum(own_own * other_other - own_other**2, 1e-9)
    own_level = (own_data * other_other - other_data * own_other) / determinant
    other_level = (other_data * own_own - own_data * own_other) / determinant
    misfit = np.sum(profiles**2, axis=1, dtype=float)[:, None] - own_level * own_data - other_level * other_data

    lowest = misfit.argmin(axis=1)
    best, each = lowest.clip(1, misfit.shape[1] - 2), np.arange(len(misfit))
    before, middle, after = (misfit[each, best + shift] for shift in (-1, 0, 1))
    bend = np.maximum(before - 2 * middle + after, 1e-9)
    between = ((before - after) / (2 * bend)).clip(-1, 1)
    least = np.maximum(middle - bend * between**2 / 2, 0)
    return _Fit(
        offset=(best + between) / 2 - reach,
        inside_reach=lowest == best,
        own=own_level[each, best],
        other=other_level[each, best],
        rms=np.sqrt(least / weights.sum(axis=1)),
        curvature=2 * bend,
    )


def _better_blur(blur_px: float, misfits: list[Array]) -> float:
    """The vertex of the misfit over three trial blurs a factor of 1.4 apart."""
    if not len(misfits[1]):
        return blur_px
    sharper, same, softer = (np.median((misfit / np.maximum(misfits[1], 1e-9)) ** 2) for misfit in misfits)
    bend = sharper - 2 * same + softer
    steps = (sharper - softer) / (2 * bend) if bend > 0 else 2 * np.sign(sharper - softer)
    return max(_SHARPEST_PX, float(blur_px * 1.4 ** np.clip(steps, -2, 2)))
