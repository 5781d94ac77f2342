"""The second-order part of a facet's shape, as (z_x, z_y, z_xx, z_xy, z_yy) at its centre."""

import numpy as np

from heliofringe.arrays import Array


def fit_quadric(xy: Array, slopes: Array) -> Array:
    """Least-squares coefficients for `slopes` (n, 2) at points `xy` (n, 2)."""
    xy, slopes = xy.astype(float), slopes.astype(float)
    middle, mean = np.ones(len(xy)) @ xy / len(xy), np.ones(len(xy)) @ slopes / len(xy)
    centred = xy - middle
    (xx, cross), (_, yy) = centred.T @ centred
    moments = centred.T @ slopes
    gram = np.array([[xx, cross, 0], [cross, xx + yy, cross], [0, cross, yy]])
    curvature = np.linalg.lstsq(gram, [moments[0, 0], moments[0, 1] + moments[1, 0], moments[1, 1]])[0]
    return np.concatenate([mean - hessian(curvature) @ middle, curvature])


def hessian(curvature: Array) -> Array:
    """(..., 2, 2) from (..., 3) of z_xx, z_xy, z_yy."""
    return curvature[..., [[0, 1], [1, 2]]]


def quadric_slopes(coefficients: Array, xy: Array) -> Array:
    return coefficients[:2] + xy @ hessian(coefficients[2:])


def sag(curvature: Array, xy: Array) -> Array:
    """Height above the tangent plane at the centre."""
    x, y = xy[..., 0], xy[..., 1]
    return 0.5 * (curvature[..., 0] * x * x + curvature[..., 2] * y * y) + curvature[..., 1] * x * y
