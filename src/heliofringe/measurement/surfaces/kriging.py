"""Predict the unseen part of a facet's slopes from the seen part, with an uncertainty.

The heights are taken for a Gaussian process, so the predicted slopes are those of a real surface.
It is a sum of the shapes that mirrors show: overall curvature, smooth warps, dimples, and waves that
run across the whole glass. How much there is of each is estimated from the facet itself.
Points are in units of the facet's longer side; a covariance lists the x slopes, then the y slopes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from heliofringe.arrays import Array

_WARP_LENGTHS = (0.06, 0.4)
_WAVE_LENGTH = 0.07  # of the facet's side: how far apart the glass's waves still agree
_ITERATIONS = 4
# Variances of the warps, the waves along x and y, and noise, in units of the facet's roughness.
_FIRST_GUESS = np.array([0.1, 0.3, 0.1, 0.1, 0.001])
# No shape is ever ruled out: the unseen part may hold what the seen part does not.
_LEAST = np.array([0.002, 0.02, 0.01, 0.01, 1e-5])


@dataclass(frozen=True, eq=False)
class Kriging:
    points: Array  # (n, 2) observed
    mean: Array  # (2,)
    variances: Array  # of the shapes
    factor: tuple[Array, bool]  # Cholesky, of the observations' covariance
    pull: Array  # (2n,) that covariance's inverse times the observations

    def predict(self, points: Array, weights: Array) -> tuple[Array, float]:
        """Slopes (m, 2), and the variance of their weighted sum, both components added."""
        cross, counted = self._covariance(points, self.points), weights > 0
        summed, both = np.kron(np.eye(2), weights) @ cross, np.kron(np.eye(2), weights[counted])
        prior = both @ self._covariance(points[counted], points[counted]) @ both.T
        variance = max(float(np.trace(prior - summed @ cho_solve(self.factor, summed.T))), 0.0)
        return self.mean + (cross @ self.pull).reshape(2, -1).T, variance

    def _covariance(self, first: Array, second: Array) -> Array:
        return np.tensordot(self.variances, _shapes(first, second), 1)


def krige(points: Array, slopes: Array, bowing: float, roughness: float, doubt: float) -> Kriging:
    """Fit to `slopes` (n, 2) at `points` (n, 2). The cost grows as n³; 150 are plenty.

    `bowing` and `roughness` are the slope variances to expect from overall curvature and from all else.
    With `doubt` from 0 to 1, the estimates may fall less and less far below them.
    """
    mean = slopes.mean(axis=0)
    data = (slopes - mean).T.ravel()
    size = len(data)
    parts = np.concatenate([_shapes(points, points), np.eye(size)[None]]).reshape(-1, size * size)
    overall = [10 * (bowing + roughness), bowing + 0.1 * roughness]
    variances = np.concatenate([overall, _FIRST_GUESS * roughness])
    least = np.concatenate([overall, (_LEAST + doubt * _FIRST_GUESS * [1, 1, 1, 1, 0]) * roughness])
    # Fixed-point steps towards the greatest likelihood (MacKay, Neural Computation 4, 1992).
    for _ in range(_ITERATIONS):
        lower, _ = lapack.dpotri(lapack.dpotrf((variances @ parts).reshape(size, size), lower=1)[0], lower=1)
        inverse = lower + lower.T - np.diag(lower.diagonal())
        pull = inverse @ data
        variances = np.maximum(variances * (parts @ np.outer(pull, pull).ravel()) / (parts @ inverse.ravel()), least)
    factor = cho_factor((variances @ parts).reshape(size, size))
    return Kriging(points, mean, variances[:-1], factor, cho_solve(factor, data))


def _shapes(first: Array, second: Array) -> Array:
    """(shape, 2m, 2n) covariance of each shape's slopes between two sets of points."""
    apart = (first[:, None] - second).transpose(2, 0, 1)
    shapes = np.zeros((4 + len(_WARP_LENGTHS), 2, len(first), 2, len(second)))
    squares, distance = 12 * first @ second.T, np.sqrt(apart[0] ** 2 + apart[1] ** 2)
    for axis in range(2):
        shapes[0, axis, :, axis] = 1
        shapes[1, axis, :, axis] = squares
        shapes[1, axis, :, 1 - axis] = 12 * np.outer(first[:, 1 - axis], second[:, axis])
        across = np.abs(apart[axis]) / _WAVE_LENGTH
        shapes[axis - 2, axis, :, axis] = np.exp(-(across**2) / 2) + 0.02 * (1 + across) * np.exp(-across)
    for warp, length in zip(shapes[2:], _WARP_LENGTHS, strict=False):
        # The slopes of heights with Matérn 5/2 covariance.
        along, decay = apart / length, np.exp(-distance / length)
        warp[0, :, 0], warp[1, :, 1] = (1 + distance / length - along**2) * decay
        warp[0, :, 1] = warp[1, :, 0] = -along[0] * along[1] * decay
    return shapes.reshape(-1, 2 * len(first), 2 * len(second))
