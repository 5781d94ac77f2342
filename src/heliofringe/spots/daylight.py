"""Fit the daylight on a target round the spots on it, and mask the target's marks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.spots.fields import islands_with, polynomial_terms, scatter_of_sums, smoothed, spread, within

_MARK_DEPTH = 0.2  # of the daylight
_DEGREE = 6  # of the daylight's polynomial; vignetting is not a parabola
_STIFFNESS = 0.01  # holds the terms beyond the second degree where nothing determines them
_FAINT = 0.15  # of the brightest spot
_CLEARANCE = 0.04  # of the target's longer side, between any spot and the cells that show daylight
_TAIL = 0.08  # of that side: how far a spot may reach beyond the Gaussian fitted to it
_UNDER_THE_SPOT = 2.0  # the fit is blind there; on Jülich's targets it errs this much more than the cells round suggest
_CLOSE_ENOUGH = 0.001  # of the peak; a slope that leaves this much moves a centroid by a few millimetres
_WORTH_BENDING = 0.85  # a background is bent further only if that leaves less than this share of the misfit


class NoSpot(InputError):
    """This photo shows no spot that can be measured. The others may."""


@dataclass(frozen=True, eq=False)
class _Basis:
    """Least squares with a polynomial's `terms` (row, column, term), on the cells that are `away` from all spots."""

    terms: Array
    degrees: Array
    away: Array

    @cached_property
    def _used(self) -> Array:
        return self.terms[self.away]

    @cached_property
    def _normal(self) -> Array:
        return self._used.T @ self._used + np.diag(np.where(self.degrees > 2, _STIFFNESS, 1e-9) * len(self._used))

    def fitted(self, values: Array) -> Array:
        return self.terms @ np.linalg.solve(self._normal, self._used.T @ values[self.away])

    def through_fit(self, weights: Array) -> Array:
        """The weights that a sum over `fitted(values)` gives to the values."""
        return self.away * (self.terms @ np.linalg.solve(self._normal, np.tensordot(weights, self.terms, 2)))


@dataclass(frozen=True, eq=False)
class Excess:
    """The light above the daylight, not clipped at zero."""

    light: Array  # (rows, columns); hidden cells hold their surroundings' light
    smooth: Array
    daylight: Array
    hidden: Array  # on the target's rim, beyond the photo, or on a mark
    basis: _Basis

    @cached_property
    def peak(self) -> float:
        return float(self.smooth[~self.hidden].max())

    @cached_property
    def scatter(self) -> float:
        """Of the smoothed light, away from the spots."""
        return spread(self.smooth[self.basis.away])

    @cached_property
    def level(self) -> float:
        """Of the daylight."""
        return max(float(np.median(self.daylight[~self.hidden])), 0.0)

    @cached_property
    def rim(self) -> Array:
        """The outermost cells that show, which do not follow a mark inwards."""
        shown = ~self.hidden
        rim = np.zeros_like(shown)
        rows, columns = (np.flatnonzero(shown.mean(axis=axis) > 0.5 * shown.mean(axis=axis).max()) for axis in (1, 0))
        rim[: rows[0] + 1] = rim[rows[-1] :] = rim[:, : columns[0] + 1] = rim[:, columns[-1] :] = True
        return rim

    def lit(self, cores: Array | None = None) -> Array:
        """The cells of the spots. If their `cores` are known, light on the rim that is far from them is a glow."""
        # A spot's tail is followed further on an even target than on a blotchy one.
        tail = max(np.clip(10 * self.scatter, 0.01 * self.peak, 0.03 * self.peak), 3 * self.scatter)
        lit = ~self.hidden & (self.smooth > min(tail, self.peak / 2))
        # A faint island is unevenness that the polynomial has yet to follow.
        seeds = self.smooth > max(_FAINT * self.peak, min(10 * self.scatter, self.peak / 2))
        if cores is None:
            return islands_with(seeds, lit)
        near = within(cores, _TAIL * max(lit.shape))
        return islands_with(cores, lit & near) | islands_with(seeds, lit & ~islands_with(self.rim & ~near, lit))

    def uncertainty_of_sums(self, weights: Array) -> Array:
        """Of the light times `weights` (sum, row, column), from noise and from what the daylight's fit misses."""
        away = self.basis.away & ~self.hidden
        limit = 4 * spread(self.light[away])
        in_all = np.array([each - self.basis.through_fit(each) for each in weights])
        unevenness = (self.light.clip(-limit, limit) * away)[None]
        return _UNDER_THE_SPOT * scatter_of_sums(in_all[:, None], unevenness, float(away.mean()))


class LitTarget:
    """A photo's cells, NaN where they do not show. Its daylight is a polynomial, or a background photo times one."""

    def __init__(self, cells: Array, background: Array | None) -> None:
        self.cells, self.background = cells if background is None else cells + 0 * background, background
        self._terms, self._degrees = polynomial_terms(cells.shape, _DEGREE)
        self._shaped = self._terms
        if np.isfinite(self.cells).mean() < 0.1:
            raise NoSpot("too little of the target shows in both the photo and its background")
        if background is not None:
            # A black background has no pattern to scale, and then the polynomial stands alone.
            pattern = np.nan_to_num(background).clip(0) + 0.01 * np.nanmax(np.abs(cells)) + 1e-30
            self._shaped = self._terms * (pattern / pattern.mean())[..., None]

    def excess(self, cores: Array | None = None) -> Excess:
        """Spots and daylight are told apart in turn; starting from the spots' `cores`, where those are known."""
        away = self._darker_half() if cores is None else self._clear_of(cores, np.isnan(self.cells), self.cells)
        for degree in (1, 2, 2, _DEGREE, _DEGREE) if cores is None else (_DEGREE,) * 3:
            excess = self._fitted(away, degree)
            away = self._clear_of(excess.lit(cores), excess.hidden, excess.smooth)
        return excess

    def excess_under(self, spots: Array, hidden: Array) -> Excess:
        """Where the light of the `spots` is known, every cell shows the daylight."""
        return self._fitted(~hidden, _DEGREE, spots)

    def without_background(self, hidden: Array) -> Array:
        """The cells, less the target's pattern where a background shows it; NaN where `hidden`."""
        pattern = 0 if self.background is None else self._daylight(self.cells, self._basis(~hidden, 1))
        return np.where(hidden, np.nan, self.cells - pattern)

    def _darker_half(self) -> Array:
        """A plane is too stiff to follow a spot."""
        away = shown = np.isfinite(self.cells)
        for _ in range(3):
            excess = self.cells - self._daylight(self.cells, self._basis(away, 1))
            low, high = np.percentile(excess[shown], [5, 55])
            away = (excess >= low) & (excess <= high)
        return away

    def _clear_of(self, lit: Array, hidden: Array, light: Array) -> Array:
        away = ~hidden & ~with_clearance(lit)
        fills_target = away.mean() < 0.03
        return ~hidden & (light <= np.percentile(light[~hidden], 8)) if fills_target else away

    def _fitted(self, away: Array, degree: int, spots: Array | float = 0.0) -> Excess:
        unlit = self.cells - spots
        basis = self._basis(away, degree) if self.background is None else self._stiffest_that_fits(unlit, away, degree)
        daylight = even = self._daylight(unlit, basis)
        if self.background is not None:
            unlit, count = self.background, np.count_nonzero(self._degrees <= degree)
            even = _Basis(self._terms[..., :count], self._degrees[:count], away).fitted(unlit)
        light = self.cells - daylight
        depth = np.maximum(_MARK_DEPTH * even, max(6 * spread((unlit - even)[away]), 0.02 * np.nanmax(light)))
        hidden = np.isnan(light) | ndimage.binary_dilation(unlit - even < -depth, np.ones((3, 3), bool), iterations=2)
        if hidden.mean() > 0.9 or not (away & ~hidden).any():
            raise NoSpot("this does not look like an evenly lit target; check target_corners_px")
        smooth = smoothed(np.where(hidden, 0, light), ~hidden)
        return Excess(np.where(hidden, smooth, light), smooth, daylight, hidden, basis)

    def _stiffest_that_fits(self, unlit: Array, away: Array, most: int) -> _Basis:
        """A background that matches is only scaled, or the polynomial would take a spot's wide halo."""
        if away.mean() < 0.1:
            return self._basis(away, -1)
        best, least = self._basis(away, 0), np.inf
        for degree in sorted({0, min(2, most), most}):
            basis = self._basis(away, degree)
            light = unlit - self._daylight(unlit, basis)
            misfit = spread(smoothed(np.where(away, light, 0), away)[away])
            if misfit < _WORTH_BENDING * least:
                best, least = basis, misfit
            if least < _CLOSE_ENOUGH * np.nanmax(light):
                break
        return best

    def _basis(self, away: Array, degree: int) -> _Basis:
        count = np.count_nonzero(self._degrees <= degree)
        return _Basis(self._shaped[..., :count], self._degrees[:count], away)

    def _daylight(self, unlit: Array, basis: _Basis) -> Array:
        known = 0 if self.background is None else self.background
        return known + basis.fitted(unlit - known)


def with_clearance(lit: Array) -> Array:
    return within(lit, _CLEARANCE * max(lit.shape))
