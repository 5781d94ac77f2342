"""Three-vectors as tuples, which stay in registers."""

from typing import TypeAlias

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled

Vector: TypeAlias = tuple[float, float, float]
FAR = 1e30


@compiled
def vector(row: Array) -> Vector:
    return row[0], row[1], row[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def along(start: Vector, distance: float, direction: Vector) -> Vector:
    return start[0] + distance * direction[0], start[1] + distance * direction[1], start[2] + distance * direction[2]


@compiled
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@compiled
def normalised(a: Vector) -> Vector:
    return scaled(a, 1 / np.sqrt(dot(a, a) + 1e-300))


@compiled
def renormalised(a: Vector) -> Vector:
    """For a vector that is nearly of unit length: one Newton step, without a root."""
    return scaled(a, 1.5 - 0.5 * dot(a, a))


@compiled
def into(axes: Array, a: Vector) -> Vector:
    """Components along the rows of `axes`."""
    return (
        axes[0, 0] * a[0] + axes[0, 1] * a[1] + axes[0, 2] * a[2],
        axes[1, 0] * a[0] + axes[1, 1] * a[1] + axes[1, 2] * a[2],
        axes[2, 0] * a[0] + axes[2, 1] * a[1] + axes[2, 2] * a[2],
    )


@compiled
def out_of(axes: Array, a: Vector) -> Vector:
    return (
        axes[0, 0] * a[0] + axes[1, 0] * a[1] + axes[2, 0] * a[2],
        axes[0, 1] * a[0] + axes[1, 1] * a[1] + axes[2, 1] * a[2],
        axes[0, 2] * a[0] + axes[1, 2] * a[1] + axes[2, 2] * a[2],
    )


@compiled
def relative(origin: Array, axes: Array, point: Vector) -> Vector:
    return into(axes, (point[0] - origin[0], point[1] - origin[1], point[2] - origin[2]))


@compiled
def tilted(direction: Vector, first: float, second: float) -> Vector:
    """The unit vector with these components along two axes square to `direction`."""
    x, y, z = direction
    sign = 1.0 if z >= 0 else -1.0
    bend = (first * x + second * y) / (1 + sign * z)
    keep = np.sqrt(max(1 - first * first - second * second, 0.0))
    return keep * x + first - bend * x, keep * y + second - bend * y, keep * z - sign * (first * x + second * y)


@compiled
def reciprocal(direction: Vector) -> Vector:
    x, y, z = direction
    return (
        1 / (x if abs(x) > 1e-15 else 1e-15),
        1 / (y if abs(y) > 1e-15 else 1e-15),
        1 / (z if abs(z) > 1e-15 else 1e-15),
    )


@compiled
def box_span(low: Array, high: Array, pad: float, start: Vector, inverse: Vector) -> tuple[float, float]:
    """Distances at which a ray enters and leaves a box grown by `pad`; it misses if the first is the larger."""
    x0, x1 = (low[0] - pad - start[0]) * inverse[0], (high[0] + pad - start[0]) * inverse[0]
    y0, y1 = (low[1] - pad - start[1]) * inverse[1], (high[1] + pad - start[1]) * inverse[1]
    z0, z1 = (low[2] - pad - start[2]) * inverse[2], (high[2] + pad - start[2]) * inverse[2]
    return max(max(min(x0, x1), min(y0, y1)), min(z0, z1)), min(min(max(x0, x1), max(y0, y1)), max(z0, z1))
