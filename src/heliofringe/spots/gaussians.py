"""Robust least squares of Gaussians and linear terms, on blocks of the target's cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_centres
from heliofringe.spots.fields import spread

# These two gave the least errors for spots of 6 grey levels on Jülich's targets; the optimum is broad.
_BLOCKS = 30  # along the target's longer side
_SOFTNESS = 2.5  # misfits beyond this many times the usual one lose their weight
_NARROWEST = 0.4  # σ in blocks; a narrower Gaussian could hide between them
_LEAST_NOISE = 1e-4  # of the brightest cell, however even the target is
_MOST_ROUNDS = 25


class Blocks:
    """Means over the cells that are not NaN. Places run from -1 to 1 along the target's longer side."""

    def __init__(self, cells: Array) -> None:
        self.size = 2 * np.array(cells.shape[::-1]) / max(cells.shape)
        columns, rows = np.clip(np.rint(self.size * _BLOCKS / 2), 8, cells.shape[::-1]).astype(int).tolist()
        share, total = (
            cv2.resize(each, (columns, rows), interpolation=cv2.INTER_AREA)
            for each in (np.isfinite(cells).astype(float), np.nan_to_num(cells))
        )
        self.known, self.values = share > 0.7, (total / np.maximum(share, 0.1)).ravel()
        self.shape, self.side = (rows, columns), 2 / max(rows, columns)
        self.monomials = monomials(cell_centres(self.size, rows, columns)).reshape(-1, 6)
        self.least_noise = _LEAST_NOISE * float(np.abs(total).max()) + 1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class Gaussians:
    """Each is its sign times the exponential of a quadratic, which can also be a glow that has no summit."""

    blocks: Blocks
    observe: Callable[[Array], Array]  # from (block, ...) to what is fitted; linear
    terms: Array  # (observation, term)
    coefficients: Array
    signs: Array  # (gaussian,)
    exponents: Array  # (gaussian, 6)

    @cached_property
    def lights(self) -> Array:
        """(block, gaussian)."""
        return self.signs * exponential(self.blocks.monomials @ self.exponents.T)

    @cached_property
    def misfit(self) -> Array:
        return self.observe(self.blocks.values - self.lights.sum(axis=1)) - self.terms @ self.coefficients

    @cached_property
    def scale(self) -> float:
        return _SOFTNESS * max(spread(self.misfit), self.blocks.least_noise)

    @property
    def weights(self) -> Array:
        return 1 / (1 + (self.misfit / self.scale) ** 2)

    def loss(self, scale: float) -> float:
        """Cauchy's."""
        if np.any(-self.exponents[:, 3] - self.exponents[:, 5] > (_NARROWEST * self.blocks.side) ** -2):
            return np.inf
        return float(np.log1p((self.misfit / scale) ** 2).sum())

    def with_terms_solved(self) -> Self:
        normal = _damped(self.terms.T @ self.terms, 0)
        return replace(self, coefficients=self.coefficients + np.linalg.solve(normal, self.terms.T @ self.misfit))

    def fitted(self) -> Self:
        """By Levenberg and Marquardt's method. The loss's scale follows the misfit."""
        model, damping = self, 1e-4
        for _ in range(_MOST_ROUNDS):
            scale, jacobian = model.scale, model._jacobian()
            weighted, loss = jacobian.T * model.weights, model.loss(scale)
            normal, pull = weighted @ jacobian, weighted @ model.misfit
            for _ in range(8):
                trial = model._moved(np.linalg.solve(_damped(normal, damping), pull))
                if (gain := loss - trial.loss(scale)) >= 0:
                    model, damping = trial, damping / 10
                    break
                damping *= 10
            if not gain > 0.1:
                break
        return model

    def influences(self) -> Array:
        """(gaussian, 6, observation) of each weighted misfit on the exponents."""
        jacobian = self._jacobian()
        on_all = np.linalg.solve(_damped(jacobian.T * self.weights @ jacobian, 0), jacobian.T)
        return on_all[: self.exponents.size].reshape(-1, 6, len(jacobian))

    def _jacobian(self) -> Array:
        by_exponents = self.lights[:, :, None] * self.blocks.monomials[:, None]
        return np.hstack([self.observe(by_exponents.reshape(len(self.lights), -1)), self.terms])

    def _moved(self, change: Array) -> Self:
        own, rest = np.split(change, [self.exponents.size])
        return replace(self, exponents=self.exponents + own.reshape(-1, 6), coefficients=self.coefficients + rest)


def exponential(logarithm: Array) -> Array:
    return np.exp(logarithm.clip(-50, 50))


def monomials(places: Array) -> Array:
    x, y = np.moveaxis(places, -1, 0)
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


def _damped(normal: Array, damping: float) -> Array:
    return normal + np.diag((damping + 1e-10) * np.diag(normal) + 1e-30)
