"""What happens to a ray at a face: absorption, errors, reflection and refraction."""

from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.sampling import circle, gaussian_square, mix, random_pair
from heliofringe.tracing.kernels.vectors import Vector, along, dot, scaled, tilted
from heliofringe.tracing.tables import DIFFUSE, GAUSSIAN


@compiled
def passed_share(face: Any, angle_rows: Array, cosine: float) -> float:
    if face.rows == 0:
        return face.passes
    angle, row, last = np.arccos(min(cosine, 1.0)), face.first_row, face.first_row + face.rows - 1
    if angle <= angle_rows[row, 0] or angle >= angle_rows[last, 0]:
        return angle_rows[row if angle <= angle_rows[row, 0] else last, 1]
    while angle_rows[row + 1, 0] < angle:
        row += 1
    share = 0.5 if face.stepped else (angle - angle_rows[row, 0]) / (angle_rows[row + 1, 0] - angle_rows[row, 0])
    return angle_rows[row, 1] + share * (angle_rows[row + 1, 1] - angle_rows[row, 1])


@compiled
def _scattered(direction: Vector, distribution: int, width: float, numbers: tuple[float, float]) -> Vector:
    angle = width * np.sqrt(gaussian_square(numbers[0]) if distribution == GAUSSIAN else numbers[0])
    radius = angle if distribution == DIFFUSE or angle < 0.01 else np.sin(min(angle, np.pi / 2))
    cos, sin = circle(numbers[1])
    return tilted(direction, radius * cos, radius * sin)


@compiled
def leaving_direction(face: Any, arriving: Vector, normal: Vector, numbers: tuple[float, float], state: int) -> Vector:
    """`normal` faces the arriving ray. `numbers` decide the slope error, and `state` all else."""
    if face.distribution == DIFFUSE:
        return _scattered(scaled(normal, -1.0) if face.refracts else normal, DIFFUSE, 1.0, numbers)
    # A draw that would send the ray out on the wrong side is repeated.
    for _ in range(20):
        tipped = _scattered(normal, face.distribution, face.slope_error, numbers) if face.slope_error > 0 else normal
        cosine, side = -dot(arriving, tipped), 1.0
        leaving = along(arriving, 2 * cosine, tipped)
        state = mix(state)
        if face.refracts:
            ratio = face.index_ratio
            inside = np.sqrt(max(1 - ratio * ratio * (1 - cosine * cosine), 0.0))
            # Fresnel's equations for unpolarised light; beyond the critical angle they give one.
            across = (ratio * cosine - inside) / (ratio * cosine + inside)
            within = (ratio * inside - cosine) / (ratio * inside + cosine)
            if random_pair(state)[0] > (across * across + within * within) / 2:
                leaving, side = along(scaled(arriving, ratio), ratio * cosine - inside, tipped), -1.0
            state = mix(state)
        if face.specularity > 0:
            leaving = _scattered(leaving, face.distribution, face.specularity, random_pair(state))
            state = mix(state)
        if cosine > 0 and side * dot(leaving, normal) > 0:
            return leaving
        numbers = random_pair(state)
    return along(arriving, -2 * dot(arriving, normal), normal)
