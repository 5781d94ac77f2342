"""The one-bounce kernel: sun, shallow mirror, flat receiver.

Rays start on the mirrors, a block at a time, in single precision. Each step is a separate loop over the
block, simple enough for the compiler to vectorise. Directions point away from the mirror, in its own frame.
"""

from typing import Any

import numpy as np
from numba import float32, int32, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import compiled, entry, inlined
from heliofringe.tracing.kernels.sampling import (
    HALF,
    ONE,
    STEPS,
    ZERO,
    allot,
    circle,
    gaussian_square,
    sequence_start,
    sources_in_part,
    tabulated_square,
    uniform,
)
from heliofringe.tracing.kernels.shapes import tabulated
from heliofringe.tracing.one_bounce import Mirrors
from heliofringe.tracing.tables import GAUSSIAN, GRID, PILLBOX, Tables

BLOCK = 512
# Rows of the work array. Each holds a block's values, and the padding keeps rows out of one another's cache sets.
X, Y, Z, SLOPE_X, SLOPE_Y, DX, DY, DZ, WEIGHT, FIRST, SECOND, ROWS = range(12)
_ROW = BLOCK + 16


@inlined
def _at(row: int, ray: int) -> int:
    """With one flat array and fixed offsets, the compiler can see that rows do not overlap."""
    return uint64(row * _ROW + ray)


@compiled
def _draw_offsets(
    work: Array, count: int, key: int, done: int, axis: int, kind: int, width: float, squares: Array
) -> None:
    """Small angles along two axes into FIRST and SECOND, from a round distribution."""
    radial_step, turn_step = STEPS[axis], STEPS[axis + 1]
    radial = uint32(sequence_start(key, axis) + uint32(done) * radial_step)
    turn, scale = uint32(sequence_start(key, axis + 1) + uint32(done) * turn_step), float32(width)
    if kind == GAUSSIAN:
        for i in range(count):
            work[_at(FIRST, i)] = gaussian_square(uniform(radial, radial_step, i))
    elif kind == PILLBOX:
        for i in range(count):
            work[_at(FIRST, i)] = uniform(radial, radial_step, i)
    else:
        scale = ONE
        for i in range(count):
            work[_at(FIRST, i)] = tabulated_square(squares, uniform(radial, radial_step, i))
    for i in range(count):
        radius = scale * np.sqrt(work[_at(FIRST, i)])
        cos, sin = circle(uniform(turn, turn_step, i))
        work[_at(FIRST, i)], work[_at(SECOND, i)] = radius * cos, radius * sin


@compiled
def _start_on_mirror(
    work: Array, marks: Array, count: int, key: int, done: int, sweep: int, shape: Any, values: Array
) -> None:
    """Sweeping the mirror once along y spreads the rays evenly, and reads a measured grid in order."""
    width, height = float32(2 * shape.high[0]), float32(2 * shape.high[1])
    x_start, y_start = (
        uint32(sequence_start(key, 0) + uint32(done) * STEPS[0]),
        uint32(sequence_start(key, 1) + uint32(done) * sweep),
    )
    for i in range(count):
        work[_at(X, i)] = (uniform(x_start, STEPS[0], i) - HALF) * width
        work[_at(Y, i)] = (uniform(y_start, sweep, i) - HALF) * height
    if shape.kind != GRID:
        curvature_x, curvature_y = float32(shape.terms[0]), float32(shape.terms[1])
        for i in range(count):
            x, y = work[_at(X, i)], work[_at(Y, i)]
            work[_at(SLOPE_X, i)], work[_at(SLOPE_Y, i)] = curvature_x * x, curvature_y * y
            work[_at(Z, i)] = HALF * (curvature_x * x * x + curvature_y * y * y)
        return
    columns, rows, stride = float32(shape.columns), float32(shape.rows), int32(shape.columns + 2)
    for i in range(count):
        across, down = (
            (work[_at(X, i)] / width + HALF) * columns + HALF,
            (HALF - work[_at(Y, i)] / height) * rows + HALF,
        )
        column, row = int32(across), int32(down)
        marks[i], work[_at(FIRST, i)], work[_at(SECOND, i)] = (
            row * stride + column,
            across - float32(column),
            down - float32(row),
        )
    first, next_row, one = uint64(shape.first), uint64(stride), uint64(1)
    for i in range(count):
        upper, across, down = first + uint32(marks[i]), work[_at(FIRST, i)], work[_at(SECOND, i)]
        lower = upper + next_row
        nodes, shares = (upper, upper + one, lower, lower + one), (across, down)
        z, slope_x, slope_y = (
            _blend(values, nodes, shares, 0),
            _blend(values, nodes, shares, 1),
            _blend(values, nodes, shares, 2),
        )
        work[_at(Z, i)], work[_at(SLOPE_X, i)], work[_at(SLOPE_Y, i)] = z, slope_x, slope_y


@inlined
def _blend(values: Array, nodes: Any, shares: tuple[float, float], value: int) -> float:
    above = values[nodes[0], value] + shares[0] * (values[nodes[1], value] - values[nodes[0], value])
    below = values[nodes[2], value] + shares[0] * (values[nodes[3], value] - values[nodes[2], value])
    return above + shares[1] * (below - above)


@inlined
def _row(matrix: Array, row: int) -> tuple[float, float, float]:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]


@inlined
def _dot(row: tuple[float, float, float], work: Array, first: int, i: int) -> float:
    return row[0] * work[_at(first, i)] + row[1] * work[_at(first + 1, i)] + row[2] * work[_at(first + 2, i)]


@compiled
def _face_sun(work: Array, count: int, axes: Array) -> float:
    """Directions to points on the sun, and the sunlight on a unit of aperture there. Returns its sum."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz), total = _row(axes, 0), _row(axes, 1), _row(axes, 2), ZERO
    for i in range(count):
        a, b = work[_at(FIRST, i)], work[_at(SECOND, i)]
        c = ONE - HALF * (a * a + b * b)
        x, y, z = a * ax + b * bx + c * cx, a * ay + b * by + c * cy, a * az + b * bz + c * cz
        weight = z - work[_at(SLOPE_X, i)] * x - work[_at(SLOPE_Y, i)] * y
        work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)], work[_at(WEIGHT, i)] = x, y, z, weight
        total += weight
    return total


@inlined
def _tilted(x: float, y: float, z: float, a: float, b: float) -> tuple[float, float, float]:
    """A unit vector with z > 0, turned by small angles about two axes square to it."""
    bend, keep = (a * x + b * y) / (ONE + z), ONE - HALF * (a * a + b * b)
    return keep * x + a - bend * x, keep * y + b - bend * y, keep * z - a * x - b * y


@compiled
def _reflect(work: Array, count: int, rough: bool) -> None:
    """If `rough`, the normal is first tilted by FIRST and SECOND."""
    for i in range(count):
        p, q = work[_at(SLOPE_X, i)], work[_at(SLOPE_Y, i)]
        scale = ONE / np.sqrt(ONE + p * p + q * q)
        nx, ny, nz = -p * scale, -q * scale, scale
        if rough:
            nx, ny, nz = _tilted(nx, ny, nz, work[_at(FIRST, i)], work[_at(SECOND, i)])
        x, y, z = work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)]
        twice = float32(2) * (nx * x + ny * y + nz * z)
        work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)] = twice * nx - x, twice * ny - y, twice * nz - z


@compiled
def _scatter(work: Array, count: int) -> None:
    for i in range(count):
        x, y, z = _tilted(
            work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)], work[_at(FIRST, i)], work[_at(SECOND, i)]
        )
        work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)] = x, y, z


@compiled
def _obstruct(work: Array, marks: Array, count: int, obstruction: Any, shape: Any, values: Array) -> None:
    """Take the weight off every ray that meets the obstacle.

    The plane through its middle settles most rays. Only those near a curved obstacle's edge meet its true surface.
    """
    move = obstruction.to_obstacle
    to_x, to_y, to_z = _row(move, 0), _row(move, 1), _row(move, 2)
    half_width, half_height = float32(shape.high[0]), float32(shape.high[1])
    middle, thickness = float32(shape.high[2] + shape.low[2]) * HALF, float32(shape.high[2] - shape.low[2]) * HALF
    shift_x, shift_y, shift_z, doubts = move[0, 3], move[1, 3], move[2, 3] - middle, int32(0)
    for i in range(count):
        dx, dy, per_rise = _dot(to_x, work, DX, i), _dot(to_y, work, DX, i), ONE / _dot(to_z, work, DX, i)
        distance, play = -(_dot(to_z, work, X, i) + shift_z) * per_rise, thickness * abs(per_rise)
        out_x = abs(_dot(to_x, work, X, i) + shift_x + distance * dx) - half_width
        out_y = abs(_dot(to_y, work, X, i) + shift_y + distance * dy) - half_height
        surely = (distance > play) & (out_x < -play * abs(dx)) & (out_y < -play * abs(dy))
        perhaps = (distance > -play) & (out_x < play * abs(dx)) & (out_y < play * abs(dy))
        weight = ZERO if surely else work[_at(WEIGHT, i)]
        doubt = int32(perhaps & (weight > ZERO))
        work[_at(WEIGHT, i)], marks[i], doubts = weight, doubt, int32(doubts + doubt)
    for i in range(count if doubts else 0):
        if marks[i]:
            x, y, z = (
                _dot(to_x, work, X, i) + shift_x,
                _dot(to_y, work, X, i) + shift_y,
                _dot(to_z, work, X, i) + move[2, 3],
            )
            dx, dy, dz = _dot(to_x, work, DX, i), _dot(to_y, work, DX, i), _dot(to_z, work, DX, i)
            # Mirrors are shallow, so the height under the last guess gives a far better one.
            reach = float(middle - z) / dz
            for _ in range(2):
                u, v = (
                    min(max(x + reach * dx, -half_width), half_width),
                    min(max(y + reach * dy, -half_height), half_height),
                )
                height = (shape.terms[0] * u * u + shape.terms[1] * v * v) / 2
                reach = ((tabulated(shape, values, u, v)[0] if shape.kind == GRID else height) - z) / dz
            if reach > 0 and abs(x + reach * dx) <= half_width and abs(y + reach * dy) <= half_height:
                work[_at(WEIGHT, i)] = ZERO


@compiled
def _obstruct_all(
    work: Array, marks: Array, count: int, obstructions: Array, shapes: Array, values: Array
) -> tuple[float, int]:
    """Returns the weight and the number of the rays that are left."""
    lowest, highest = work[_at(Y, 0)], work[_at(Y, count - 1)]
    for index in range(len(obstructions)):
        obstruction = obstructions[index]
        # The block's y rises from its first ray to its last, unless the sweep starts over within it.
        reaches, starts_below = obstruction.top >= lowest, obstruction.bottom <= highest
        if (reaches and starts_below) if highest - lowest > ZERO else (reaches or starts_below):
            _obstruct(work, marks, count, obstruction, shapes[obstruction.shape], values)
    total, left = ZERO, int32(0)
    for i in range(count):
        total += work[_at(WEIGHT, i)]
        left = int32(left + int32(work[_at(WEIGHT, i)] > ZERO))
    return total, left


@compiled
def _receive(
    work: Array, marks: Array, count: int, move: Array, setting: Any, power: float, cells: Array, sums: Array
) -> None:
    rows, columns = cells.shape
    half_width, half_height = float32(setting.map_size[0] / 2), float32(setting.map_size[1] / 2)
    to_u, to_v, to_w, (shift_u, shift_v, shift_w) = (
        _row(move, 0),
        _row(move, 1),
        _row(move, 2),
        (move[0, 3], move[1, 3], move[2, 3]),
    )
    for i in range(count):
        distance = -(_dot(to_w, work, X, i) + shift_w) / _dot(to_w, work, DX, i)
        u = _dot(to_u, work, X, i) + shift_u + distance * _dot(to_u, work, DX, i)
        v = _dot(to_v, work, X, i) + shift_v + distance * _dot(to_v, work, DX, i)
        hit = (distance > ZERO) & (abs(u) < half_width) & (abs(v) < half_height)
        work[_at(FIRST, i)], work[_at(SECOND, i)] = (u if hit else ZERO), (v if hit else ZERO)
        work[_at(WEIGHT, i)], work[_at(Z, i)] = (work[_at(WEIGHT, i)] if hit else ZERO), (distance if hit else ZERO)
    if setting.attenuation > 0:
        for i in range(count):
            arriving = work[_at(WEIGHT, i)] * np.exp(float32(-setting.attenuation) * work[_at(Z, i)])
            sums[tally.ATTENUATED] += power * (work[_at(WEIGHT, i)] - arriving)
            work[_at(WEIGHT, i)] = arriving
    per_u, per_v = float32(columns) * HALF / half_width, float32(rows) * HALF / half_height
    total = sum_u = sum_v = sum_uu = sum_vv = ZERO
    for i in range(count):
        u, v, weight = work[_at(FIRST, i)], work[_at(SECOND, i)], work[_at(WEIGHT, i)]
        column = min(int32((u + half_width) * per_u), int32(columns - 1))
        marks[i] = min(int32((half_height - v) * per_v), int32(rows - 1)) * int32(columns) + column
        total += weight
        sum_u += weight * u
        sum_v += weight * v
        sum_uu += weight * u * u
        sum_vv += weight * v * v
    sums[tally.RECEIVED] += power * total
    sums[tally.SUM_U] += power * sum_u
    sums[tally.SUM_V] += power * sum_v
    sums[tally.SUM_UU] += power * sum_uu
    sums[tally.SUM_VV] += power * sum_vv
    flat = cells.flat
    for i in range(count):
        flat[uint32(marks[i])] += power * work[_at(WEIGHT, i)]


@entry
def _trace_part(
    tables: Tables,
    packed: Mirrors,
    rays: int,
    keys: Array,
    part: int,
    parts: int,
    cells: Array,
    all_sums: Array,
    work: Array,
    marks: Array,
) -> None:
    setting, shapes, values, squares = tables.setting[0], tables.shapes, tables.values, tables.sun_squares
    first, end = sources_in_part(packed.shares, rays, len(keys), part, parts)
    for source in range(first, end):
        mirror, spans = packed.mirrors[source], packed.spans[2 * source :]
        shape, reflectivity = shapes[mirror.shape], mirror.reflectivity
        shading, blocking = packed.obstructions[spans[0] : spans[1]], packed.obstructions[spans[1] : spans[2]]
        for replicate in range(len(keys)):
            begin, stop, sweep, weight, key = allot(packed.shares, source, rays, keys, replicate, part, parts)
            power, sums = weight * shape.area, all_sums[replicate]
            for done in range(begin, stop, BLOCK):
                count = min(stop - done, BLOCK)
                _start_on_mirror(work, marks, count, key, done, sweep, shape, values)
                _draw_offsets(work, count, key, done, 2, setting.sun_kind, setting.sun_width, squares)
                incident = _face_sun(work, count, mirror.sun_axes)
                lit, struck = (
                    _obstruct_all(work, marks, count, shading, shapes, values) if len(shading) else (incident, count)
                )
                sums[tally.STRUCK] += struck
                sums[tally.INCIDENT] += power * incident
                sums[tally.SHADED] += power * (incident - lit) if struck < count else 0.0
                sums[tally.ABSORBED] += power * lit * (1 - reflectivity)
                if struck == 0:
                    continue
                if mirror.slope_error > 0:
                    _draw_offsets(work, count, key, done, 4, GAUSSIAN, mirror.slope_error, squares)
                _reflect(work, count, mirror.slope_error > 0)
                if mirror.specularity > 0:
                    _draw_offsets(work, count, key, done, 6, GAUSSIAN, mirror.specularity, squares)
                    _scatter(work, count)
                free, left = (
                    _obstruct_all(work, marks, count, blocking, shapes, values) if len(blocking) else (lit, struck)
                )
                sums[tally.BLOCKED] += power * reflectivity * (lit - free) if left < struck else 0.0
                if left > 0:
                    _receive(work, marks, count, mirror.to_receiver, setting, power * reflectivity, cells, sums)


def trace_part(*arguments: Any) -> None:
    """Trace one of `parts` equal slices of the mirrors for every replicate, per unit of irradiance.

    Each of `keys` seeds a replicate: an independent, unbiased estimate with its share of `rays`.
    `cells` gathers them all, and `sums` (replicate, SUMS) each on its own.
    """
    _trace_part(*arguments, np.empty(ROWS * _ROW, np.float32), np.empty(BLOCK, np.int32))
