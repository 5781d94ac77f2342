"""Rays on their mirror: where they start, how the sun lights them, and where they go."""

from typing import Any

import numpy as np
from numba import float32, int32, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.direct.block import (
    DX,
    DY,
    DZ,
    FIRST,
    MARK,
    SECOND,
    SLOPE_X,
    SLOPE_Y,
    SWEEP,
    WEIGHT,
    X,
    Y,
    Z,
    at,
    matrix_row,
    number,
)
from heliofringe.tracing.kernels.interactions import leaving_direction
from heliofringe.tracing.kernels.sampling import HALF, ONE, ZERO, mix, random_pair
from heliofringe.tracing.kernels.shapes import front_normal, meet_quadric
from heliofringe.tracing.kernels.vectors import FAR, along, normalised, scaled
from heliofringe.tracing.tables import GRID, SECTOR

_MOST_HITS = 20


@compiled
def start_on_mirror(work: Array, marks: Array, count: int, done: int, total: int, shape: Any, values: Array) -> None:
    """The mirror's `total` rounds sweep it once along y. That spreads them evenly, and reads a grid in order."""
    width, height = float32(2 * shape.high[0]), float32(2 * shape.high[1])
    bottom, rise = float32((done / total - 0.5) * height), float32(height / total)
    for i in range(count):
        work[at(X, i)] = (number(marks, 0, done, i) - HALF) * width
        work[at(Y, i)] = bottom + rise * work[at(SWEEP, i)]
        work[at(WEIGHT, i)] = ONE
    if shape.aperture == SECTOR:
        # On a disc each ray keeps to its chord, and weighs as much as that is long.
        for i in range(count):
            chord = np.sqrt(max(ONE - (float32(2) * work[at(Y, i)] / height) ** 2, float32(1e-12)))
            work[at(X, i)], work[at(WEIGHT, i)] = chord * work[at(X, i)], chord
    if shape.kind == GRID:
        _look_up(work, marks, count, shape, values)
        return
    a, b, c = float32(shape.terms[0]), float32(shape.terms[1]), float32(shape.terms[2])
    for i in range(count):
        x, y = work[at(X, i)], work[at(Y, i)]
        work[at(SLOPE_X, i)], work[at(SLOPE_Y, i)], work[at(Z, i)] = a * x, b * y, HALF * (a * x * x + b * y * y)
    for i in range(count if c != 0 else 0):
        root = np.sqrt(ONE - float32(2) * c * work[at(Z, i)])
        work[at(SLOPE_X, i)] /= root
        work[at(SLOPE_Y, i)] /= root
        work[at(Z, i)] *= float32(2) / (ONE + root)


@compiled
def _look_up(work: Array, marks: Array, count: int, shape: Any, values: Array) -> None:
    width, height = float32(2 * shape.high[0]), float32(2 * shape.high[1])
    columns, rows, stride = float32(shape.columns), float32(shape.rows), int32(shape.columns + 2)
    for i in range(count):
        across, down = (
            (work[at(X, i)] / width + HALF) * columns + HALF,
            (HALF - work[at(Y, i)] / height) * rows + HALF,
        )
        column, row = int32(across), int32(down)
        marks[at(MARK, i)], work[at(FIRST, i)], work[at(SECOND, i)] = (
            row * stride + column,
            across - float32(column),
            down - float32(row),
        )
    first, next_row, one = uint64(shape.first), uint64(stride), uint64(1)
    for i in range(count):
        upper, across, down = first + uint32(marks[at(MARK, i)]), work[at(FIRST, i)], work[at(SECOND, i)]
        lower = upper + next_row
        nodes, shares = (upper, upper + one, lower, lower + one), (across, down)
        z, slope_x, slope_y = (
            _blend(values, nodes, shares, 0),
            _blend(values, nodes, shares, 1),
            _blend(values, nodes, shares, 2),
        )
        work[at(Z, i)], work[at(SLOPE_X, i)], work[at(SLOPE_Y, i)] = z, slope_x, slope_y


@compiled
def _blend(values: Array, nodes: Any, shares: tuple[float, float], value: int) -> float:
    above = values[nodes[0], value] + shares[0] * (values[nodes[1], value] - values[nodes[0], value])
    below = values[nodes[2], value] + shares[0] * (values[nodes[3], value] - values[nodes[2], value])
    return above + shares[1] * (below - above)


@compiled
def face_sun(work: Array, count: int, axes: Array) -> float:
    """Directions to points on the sun, and the sunlight on a unit of aperture there. Returns its sum."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz), total = (
        matrix_row(axes, 0),
        matrix_row(axes, 1),
        matrix_row(axes, 2),
        ZERO,
    )
    for i in range(count):
        a, b = work[at(FIRST, i)], work[at(SECOND, i)]
        c = ONE - HALF * (a * a + b * b)
        x, y, z = a * ax + b * bx + c * cx, a * ay + b * by + c * cy, a * az + b * bz + c * cz
        weight = work[at(WEIGHT, i)] * (z - work[at(SLOPE_X, i)] * x - work[at(SLOPE_Y, i)] * y)
        work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)], work[at(WEIGHT, i)] = x, y, z, weight
        total += weight
    return total


@compiled
def _tilted(x: float, y: float, z: float, a: float, b: float) -> tuple[float, float, float]:
    """A unit vector with z > -1, turned by small angles about two axes square to it."""
    bend, keep = (a * x + b * y) / (ONE + z), ONE - HALF * (a * a + b * b)
    return keep * x + a - bend * x, keep * y + b - bend * y, keep * z - a * x - b * y


@compiled
def reflect(work: Array, count: int, rough: bool) -> None:
    """If `rough`, the normal is first tilted by FIRST and SECOND."""
    for i in range(count):
        p, q = work[at(SLOPE_X, i)], work[at(SLOPE_Y, i)]
        scale = ONE / np.sqrt(ONE + p * p + q * q)
        nx, ny, nz = -p * scale, -q * scale, scale
        if rough:
            nx, ny, nz = _tilted(nx, ny, nz, work[at(FIRST, i)], work[at(SECOND, i)])
        x, y, z = work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)]
        twice = float32(2) * (nx * x + ny * y + nz * z)
        work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)] = twice * nx - x, twice * ny - y, twice * nz - z


@compiled
def scatter(work: Array, count: int) -> None:
    for i in range(count):
        x, y, z = _tilted(work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)], work[at(FIRST, i)], work[at(SECOND, i)])
        work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)] = x, y, z


@compiled
def mark_second_hits(work: Array, marks: Array, count: int, shape: Any) -> int:
    """Mark and count the rays that meet their own deep quadric again."""
    a, b, c, hits = float32(shape.terms[0]), float32(shape.terms[1]), float32(shape.terms[2]), int32(0)
    half_width, half_height = float32(shape.high[0]), float32(shape.high[1])
    rim = half_width * half_width if shape.aperture == SECTOR else float32(np.inf)
    for i in range(count):
        x, y, z = work[at(X, i)], work[at(Y, i)], work[at(Z, i)]
        dx, dy, dz = work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)]
        distance = (
            float32(-2) * (a * x * dx + b * y * dy + (c * z - ONE) * dz) / (a * dx * dx + b * dy * dy + c * dz * dz)
        )
        x, y, z = x + distance * dx, y + distance * dy, z + distance * dz
        within = (abs(x) < half_width) & (abs(y) < half_height) & (x * x + y * y < rim)
        again = int32(within & (distance > ZERO) & (c * z < ONE) & (work[at(WEIGHT, i)] > ZERO))
        marks[at(MARK, i)], hits = again, int32(hits + again)
    return hits


@compiled
def reflect_again(
    work: Array, marks: Array, count: int, shape: Any, face: Any, values: Array, state: int
) -> tuple[float, int]:
    """Follow the marked rays, one by one, until they leave the mirror.

    Returns the weight that it absorbs, and the number of rays that did not get clear.
    """
    absorbed, stuck = 0.0, 0
    for i in range(count):
        if not marks[at(MARK, i)]:
            continue
        point = scaled((work[at(X, i)], work[at(Y, i)], work[at(Z, i)]), 1.0)
        direction = scaled((work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)]), 1.0)
        for hits in range(_MOST_HITS + 1):
            # Single precision leaves the start a little off the surface.
            point = along(point, 1e-4 * shape.high[0], direction)
            distance = meet_quadric(shape, point, direction, FAR)
            if distance >= FAR:
                break
            stuck += hits == _MOST_HITS
            point, state = along(point, distance, direction), mix(state)
            normal = normalised(front_normal(shape, values, point))
            direction = leaving_direction(face, direction, normal, random_pair(state), mix(~state))
            absorbed += work[at(WEIGHT, i)] * (1 - face.passes)
            work[at(WEIGHT, i)] *= face.passes
        work[at(X, i)], work[at(Y, i)], work[at(Z, i)] = point
        work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)] = direction
    return absorbed, stuck
