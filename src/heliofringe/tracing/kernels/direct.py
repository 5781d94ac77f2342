"""The one-bounce kernel: sun, shallow mirror, flat receiver.

Rays start on the mirrors, a block at a time, in single precision. Each step is a separate loop over the
block, simple enough for the compiler to vectorise. Directions point away from the mirror, in its own frame.
"""

from typing import Any

import numpy as np
from numba import float32, float64, int32, int64, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import compiled, entry, inlined
from heliofringe.tracing.kernels.sampling import (
    HALF,
    ONE,
    REPLICATES,
    STEPS,
    ZERO,
    circle,
    count_below,
    gaussian_square,
    mix,
    source_key,
    tabulated_square,
    uniform,
)
from heliofringe.tracing.kernels.shapes import tabulated
from heliofringe.tracing.kernels.vectors import (
    FAR,
    Vector,
    along,
    box_span,
    into,
    out_of,
    reciprocal,
    relative,
    scaled,
    vector,
)
from heliofringe.tracing.one_bounce import Mirrors
from heliofringe.tracing.tables import GAUSSIAN, GRID, PILLBOX, Tables

BLOCK = 512
_ROUNDS = BLOCK // REPLICATES  # ray i of a block belongs to replicate i % REPLICATES
# Rows of the work array. Each holds a block's values, and the padding keeps rows out of one another's cache sets.
X, Y, Z, DX, DY, DZ, WEIGHT, SLOPE_X, SLOPE_Y, FIRST, SECOND, SWEEP, ROWS = range(13)
# Rows of the marks array: one for each axis of the sequence, then these.
MARK, LANE, MARK_ROWS = range(len(STEPS), len(STEPS) + 3)
_ROW = BLOCK + 16
_VECTORS = 32  # rays that the compiled loops take at a time


@inlined
def _at(row: int, ray: int) -> int:
    """With one flat array and fixed offsets, the compiler can see that rows do not overlap."""
    return uint64(row * _ROW + ray)


@compiled
def _start_sequences(work: Array, marks: Array, rounds: int, key: int, source: int) -> None:
    """A mirror's first block of numbers. Later blocks add a multiple of each axis's step."""
    own = source_key(key, source, 0)
    for pair in range(len(STEPS) // 2):
        for lane in range(REPLICATES):
            bits = mix(own + uint64(pair * REPLICATES + lane))
            marks[_at(2 * pair, lane)], marks[_at(2 * pair + 1, lane)] = int32(bits), int32(bits >> uint64(32))
    for lane in range(REPLICATES):
        work[_at(SWEEP, lane)] = uniform(uint32(marks[_at(1, lane)]), STEPS[1], 0)
    for later in range(1, rounds):
        for axis in range(len(STEPS)):
            step = int32(uint32(later) * STEPS[axis])
            for lane in range(REPLICATES):
                marks[_at(axis, later * REPLICATES + lane)] = int32(marks[_at(axis, lane)] + step)
        for lane in range(REPLICATES):
            work[_at(SWEEP, later * REPLICATES + lane)] = work[_at(SWEEP, lane)] + float32(later)


@inlined
def _number(marks: Array, axis: int, done: int, ray: int) -> float:
    return uniform(uint32(marks[_at(axis, ray)]), STEPS[axis], done)


@compiled
def _draw_offsets(
    work: Array, marks: Array, count: int, done: int, axis: int, kind: int, width: float, squares: Array
) -> None:
    """Small angles along two axes into FIRST and SECOND, from a round distribution."""
    scale = float32(width)
    if kind == GAUSSIAN:
        for i in range(count):
            work[_at(FIRST, i)] = gaussian_square(_number(marks, axis, done, i))
    elif kind == PILLBOX:
        for i in range(count):
            work[_at(FIRST, i)] = _number(marks, axis, done, i)
    else:
        scale = ONE
        for i in range(count):
            work[_at(FIRST, i)] = tabulated_square(squares, _number(marks, axis, done, i))
    for i in range(count):
        radius = scale * np.sqrt(work[_at(FIRST, i)])
        cos, sin = circle(_number(marks, axis + 1, done, i))
        work[_at(FIRST, i)], work[_at(SECOND, i)] = radius * cos, radius * sin


@compiled
def _start_on_mirror(work: Array, marks: Array, count: int, done: int, total: int, shape: Any, values: Array) -> None:
    """The mirror's `total` rounds sweep it once along y. That spreads them evenly, and reads a grid in order."""
    width, height = float32(2 * shape.high[0]), float32(2 * shape.high[1])
    bottom, rise = float32((done / total - 0.5) * height), float32(height / total)
    for i in range(count):
        work[_at(X, i)] = (_number(marks, 0, done, i) - HALF) * width
        work[_at(Y, i)] = bottom + rise * work[_at(SWEEP, i)]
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
        marks[_at(MARK, i)], work[_at(FIRST, i)], work[_at(SECOND, i)] = (
            row * stride + column,
            across - float32(column),
            down - float32(row),
        )
    first, next_row, one = uint64(shape.first), uint64(stride), uint64(1)
    for i in range(count):
        upper, across, down = first + uint32(marks[_at(MARK, i)]), work[_at(FIRST, i)], work[_at(SECOND, i)]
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


@inlined
def _obstruct(work: Array, marks: Array, first: int, end: int, obstruction: Any, shape: Any, values: Array) -> int:
    """Take the weight off every ray that meets the obstacle, and count them.

    The plane through its middle settles most rays. Only those near a curved obstacle's edge meet its true surface.
    """
    move = obstruction.to_obstacle
    to_x, to_y, to_z = _row(move, 0), _row(move, 1), _row(move, 2)
    half_width, half_height = float32(shape.high[0]), float32(shape.high[1])
    middle, thickness = float32(shape.high[2] + shape.low[2]) * HALF, float32(shape.high[2] - shape.low[2]) * HALF
    shift_x, shift_y, shift_z, doubts, caught = move[0, 3], move[1, 3], move[2, 3] - middle, int32(0), int32(0)
    for i in range(first, end):
        dx, dy, per_rise = _dot(to_x, work, DX, i), _dot(to_y, work, DX, i), ONE / _dot(to_z, work, DX, i)
        distance, play = -(_dot(to_z, work, X, i) + shift_z) * per_rise, thickness * abs(per_rise)
        out_x = abs(_dot(to_x, work, X, i) + shift_x + distance * dx) - half_width
        out_y = abs(_dot(to_y, work, X, i) + shift_y + distance * dy) - half_height
        surely = (distance > play) & (out_x < -play * abs(dx)) & (out_y < -play * abs(dy))
        perhaps = (distance > -play) & (out_x < play * abs(dx)) & (out_y < play * abs(dy))
        caught = int32(caught + int32(surely & (work[_at(WEIGHT, i)] > ZERO)))
        weight = ZERO if surely else work[_at(WEIGHT, i)]
        doubt = int32(perhaps & (weight > ZERO))
        work[_at(WEIGHT, i)], marks[_at(MARK, i)], doubts = weight, doubt, int32(doubts + doubt)
    for i in range(first, end if doubts else 0):
        if marks[_at(MARK, i)]:
            start = (
                _dot(to_x, work, X, i) + shift_x,
                _dot(to_y, work, X, i) + shift_y,
                _dot(to_z, work, X, i) + move[2, 3],
            )
            direction = _dot(to_x, work, DX, i), _dot(to_y, work, DX, i), _dot(to_z, work, DX, i)
            if _meets(shape, values, along((0.0, 0.0, 0.0), 1.0, start), scaled(direction, 1.0)):
                work[_at(WEIGHT, i)], caught = ZERO, int32(caught + 1)
    return caught


@compiled
def _meets(shape: Any, values: Array, start: Vector, direction: Vector) -> bool:
    """Mirrors are shallow, so the height under one guess of the distance gives a far better one."""
    half_width, half_height = shape.high[0], shape.high[1]
    distance = ((shape.low[2] + shape.high[2]) / 2 - start[2]) / direction[2]
    for _ in range(2 if shape.steepness > 0 else 0):
        x, y, _z = along(start, distance, direction)
        x, y = min(max(x, -half_width), half_width), min(max(y, -half_height), half_height)
        height = (
            tabulated(shape, values, x, y)[0]
            if shape.kind == GRID
            else (shape.terms[0] * x * x + shape.terms[1] * y * y) / 2
        )
        distance = (height - start[2]) / direction[2]
    x, y, _z = along(start, distance, direction)
    return distance > 0 and abs(x) <= half_width and abs(y) <= half_height


@compiled
def _obstruct_afar(
    work: Array, count: int, tables: Tables, own: int, blocking: bool, reach: float, sums: Array
) -> None:
    """Beyond the `reach` of a mirror's list, the few rays that are left search the hierarchy one by one."""
    mirror, setting, stage, nodes = tables.elements[own], tables.setting[0], tables.stages[0], tables.nodes
    first, end = (stage.first_node, stage.end_node) if blocking else (setting.first_shade, setting.end_shade)
    for i in range(count):
        if work[_at(WEIGHT, i)] == 0:
            continue
        direction = out_of(mirror.axes, (work[_at(DX, i)], work[_at(DY, i)], work[_at(DZ, i)]))
        start = along(
            vector(mirror.origin), 1.0, out_of(mirror.axes, (work[_at(X, i)], work[_at(Y, i)], work[_at(Z, i)]))
        )
        start, inverse, node = along(start, reach, direction), reciprocal(direction), int64(first)
        while node < end:
            box = nodes[uint64(node)]
            enter, leave = box_span(box.low, box.high, 0.0, start, inverse)
            node = node + 1 if max(enter, 0.0) <= leave else box.skip
            if max(enter, 0.0) <= leave and box.element >= 0 and box.element != own:
                other = tables.elements[box.element]
                local = into(other.axes, direction)
                if _meets(tables.shapes[other.shape], tables.values, relative(other.origin, other.axes, start), local):
                    sums[tally.STRAYED] += blocking and tables.faces[other.faces[int(local[2] > 0)]].passes > 0
                    work[_at(WEIGHT, i)] = ZERO
                    break


@compiled
def _compact(work: Array, marks: Array, count: int) -> int:
    """Move the rays that have weight to the front. Only what a reflected ray needs goes along."""
    kept = 0
    for i in range(count):
        if work[_at(WEIGHT, i)] > 0:
            for row in range(WEIGHT + 1):
                work[_at(row, kept)] = work[_at(row, i)]
            marks[_at(LANE, kept)] = marks[_at(LANE, i)]
            kept += 1
    return kept


@inlined
def _obstruct_all(
    work: Array,
    marks: Array,
    count: int,
    left: int,
    tables: Tables,
    packed: Mirrors,
    cone: int,
    sweep: tuple[float, float],
    sums: Array,
) -> tuple[float, int, int]:
    """Shade (even `cone`) or block the rays, of which `left` have weight. `sweep` is the y at which the
    block starts, and its rays per metre of y.

    Returns the weight and the number of those that are left, and how much of the block they now take up.
    """
    blocking, in_order, (lowest, per_metre) = cone % 2 == 1, True, sweep
    for index in range(packed.spans[cone], packed.spans[cone + 1]):
        obstruction, first, end = packed.obstructions[index], 0, count
        if in_order:
            first = max(int((obstruction.bottom - lowest) * per_metre) - REPLICATES, 0) & -_VECTORS
            end = min((int((obstruction.top - lowest) * per_metre) + REPLICATES + _VECTORS) & -_VECTORS, count)
        if first < end:
            left -= _obstruct(work, marks, first, end, obstruction, tables.shapes[obstruction.shape], tables.values)
            if left == 0:
                return ZERO, 0, 0
            if blocking and 8 * left < count > _VECTORS:
                count, in_order = _compact(work, marks, count), False
                while count % _VECTORS:
                    work[_at(WEIGHT, count)], count = ZERO, count + 1
    if packed.reaches[cone] < FAR:
        _obstruct_afar(work, count, tables, packed.mirrors[cone // 2].element, blocking, packed.reaches[cone], sums)
    total, alive = ZERO, int32(0)
    for i in range(count):
        total += work[_at(WEIGHT, i)]
        alive = int32(alive + int32(work[_at(WEIGHT, i)] > ZERO))
    return total, alive, count


@compiled
def _receive(
    work: Array,
    marks: Array,
    count: int,
    move: Array,
    setting: Any,
    power: float,
    cells: Array,
    sums: Array,
    powers: Array,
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
        marks[_at(MARK, i)] = min(int32((half_height - v) * per_v), int32(rows - 1)) * int32(columns) + column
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
        received = power * work[_at(WEIGHT, i)]
        flat[uint32(marks[_at(MARK, i)])] += received
        powers[uint32(marks[_at(LANE, i)])] += received


@entry
def _trace_part(
    tables: Tables,
    packed: Mirrors,
    rounds: Array,
    begin: int,
    end: int,
    key: int,
    cells: Array,
    sums: Array,
    powers: Array,
    work: Array,
    marks: Array,
) -> None:
    setting, squares = tables.setting[0], tables.sun_squares
    for source in range(count_below(rounds, begin + 1) - 1, count_below(rounds, end)):
        mirror, total = packed.mirrors[source], rounds[source + 1] - rounds[source]
        shape, reflectivity = tables.shapes[mirror.shape], mirror.reflectivity
        first, stop, power = (
            max(begin - rounds[source], 0),
            min(end - rounds[source], total),
            shape.area / (total * REPLICATES),
        )
        _start_sequences(work, marks, min(stop - first, _ROUNDS), key, source)
        for done in range(first, stop, _ROUNDS):
            count = min(stop - done, _ROUNDS) * REPLICATES
            sweep = (2 * done / total - 1) * shape.high[1], total * REPLICATES / (2 * shape.high[1])
            _start_on_mirror(work, marks, count, done, total, shape, tables.values)
            _draw_offsets(work, marks, count, done, int64(2), int64(setting.sun_kind), setting.sun_width, squares)
            incident = _face_sun(work, count, mirror.sun_axes)
            lit, struck, _ = _obstruct_all(work, marks, count, count, tables, packed, 2 * source, sweep, sums)
            sums[tally.STRUCK] += struck
            sums[tally.INCIDENT] += power * incident
            sums[tally.SHADED] += power * (incident - lit) if struck < count else 0.0
            sums[tally.ABSORBED] += power * lit * (1 - reflectivity)
            if struck == 0:
                continue
            if mirror.slope_error > 0:
                _draw_offsets(work, marks, count, done, int64(4), int64(GAUSSIAN), float64(mirror.slope_error), squares)
            _reflect(work, count, mirror.slope_error > 0)
            if mirror.specularity > 0:
                _draw_offsets(work, marks, count, done, int64(6), int64(GAUSSIAN), float64(mirror.specularity), squares)
                _scatter(work, count)
            for i in range(count):
                marks[_at(LANE, i)] = i & (REPLICATES - 1)
            free, left, count = _obstruct_all(work, marks, count, struck, tables, packed, 2 * source + 1, sweep, sums)
            sums[tally.BLOCKED] += power * reflectivity * (lit - free) if left < struck else 0.0
            _receive(work, marks, count, mirror.to_receiver, setting, power * reflectivity, cells, sums, powers)


def trace_part(*arguments: Any) -> None:
    """See `tracer.Plan` for the arguments."""
    _trace_part(*arguments, np.zeros(ROWS * _ROW, np.float32), np.zeros(MARK_ROWS * _ROW, np.int32))
