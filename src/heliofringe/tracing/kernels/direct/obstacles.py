"""Shading and blocking."""

from typing import Any

from numba import float32, int32, int64, uint64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.extents import UPRIGHT
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.direct.block import (
    DX,
    DY,
    DZ,
    LANE,
    MARK,
    VECTORS,
    WEIGHT,
    X,
    Y,
    Z,
    at,
    matrix_row,
    row_dot,
)
from heliofringe.tracing.kernels.neighbours import may_pass_on
from heliofringe.tracing.kernels.sampling import HALF, ONE, REPLICATES, ZERO
from heliofringe.tracing.kernels.shapes import in_aperture, meet_quadric, tabulated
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
from heliofringe.tracing.tables import GRID, RECTANGLE, Tables


@compiled
def _obstruct_by(work: Array, marks: Array, first: int, end: int, obstruction: Any, shape: Any, values: Array) -> int:
    """Take the weight off every ray that meets the obstacle, and count them.

    The plane through its middle settles most rays. Only those near a curved obstacle's edge meet its true surface.
    """
    move = obstruction.to_obstacle
    to_x, to_y, to_z = matrix_row(move, 0), matrix_row(move, 1), matrix_row(move, 2)
    half_width, half_height = float32(shape.high[0]), float32(shape.high[1])
    # The box is surely solid within a rectangle, and within a disc's inscribed square.
    solid = 0.0 if shape.steepness >= UPRIGHT else 1.0 if shape.aperture == RECTANGLE else 0.707
    rim_x, rim_y = float32(1 - solid) * half_width, float32(1 - solid) * half_height
    middle, thickness = float32(shape.high[2] + shape.low[2]) * HALF, float32(shape.high[2] - shape.low[2]) * HALF
    shift_x, shift_y, shift_z, doubts, caught = move[0, 3], move[1, 3], move[2, 3] - middle, int32(0), int32(0)
    for i in range(first, end):
        dx, dy, per_rise = row_dot(to_x, work, DX, i), row_dot(to_y, work, DX, i), ONE / row_dot(to_z, work, DX, i)
        distance, play = -(row_dot(to_z, work, X, i) + shift_z) * per_rise, thickness * abs(per_rise)
        out_x = abs(row_dot(to_x, work, X, i) + shift_x + distance * dx) - half_width
        out_y = abs(row_dot(to_y, work, X, i) + shift_y + distance * dy) - half_height
        surely = (distance > play) & (out_x + rim_x < -play * abs(dx)) & (out_y + rim_y < -play * abs(dy))
        perhaps = (distance > -play) & (out_x < play * abs(dx)) & (out_y < play * abs(dy))
        caught = int32(caught + int32(surely & (work[at(WEIGHT, i)] > ZERO)))
        weight = ZERO if surely else work[at(WEIGHT, i)]
        doubt = int32(perhaps & (weight > ZERO))
        work[at(WEIGHT, i)], marks[at(MARK, i)], doubts = weight, doubt, int32(doubts + doubt)
    for i in range(first, end if doubts else 0):
        if marks[at(MARK, i)]:
            start = (
                row_dot(to_x, work, X, i) + shift_x,
                row_dot(to_y, work, X, i) + shift_y,
                row_dot(to_z, work, X, i) + move[2, 3],
            )
            direction = row_dot(to_x, work, DX, i), row_dot(to_y, work, DX, i), row_dot(to_z, work, DX, i)
            if _meets(shape, values, scaled(start, 1.0), scaled(direction, 1.0)):
                work[at(WEIGHT, i)], caught = ZERO, int32(caught + 1)
    return caught


@compiled
def _meets(shape: Any, values: Array, start: Vector, direction: Vector) -> bool:
    if shape.kind != GRID:
        return meet_quadric(shape, start, direction, FAR) < FAR
    # Grids are shallow here, so the height under one guess of the distance gives a far better one.
    distance = ((shape.low[2] + shape.high[2]) / 2 - start[2]) / direction[2]
    for _ in range(2):
        x, y, _z = along(start, distance, direction)
        distance = (tabulated(shape, values, x, y)[0] - start[2]) / direction[2]
    x, y, _z = along(start, distance, direction)
    return distance > 0 and in_aperture(shape, x, y)


@compiled
def _obstruct_afar(
    work: Array, count: int, tables: Tables, own: int, blocking: bool, reach: float, sums: Array
) -> None:
    """Beyond the `reach` of a mirror's list, the few rays that are left search the hierarchy one by one."""
    mirror, setting, stage, nodes = tables.elements[own], tables.setting[0], tables.stages[0], tables.nodes
    first, end = (stage.first_node, stage.end_node) if blocking else (setting.first_shade, setting.end_shade)
    for i in range(count):
        if work[at(WEIGHT, i)] == 0:
            continue
        direction = out_of(mirror.axes, (work[at(DX, i)], work[at(DY, i)], work[at(DZ, i)]))
        start = along(vector(mirror.origin), 1.0, out_of(mirror.axes, (work[at(X, i)], work[at(Y, i)], work[at(Z, i)])))
        start, inverse, node = along(start, reach, direction), reciprocal(direction), int64(first)
        while node < end:
            box = nodes[uint64(node)]
            enter, leave = box_span(box.low, box.high, 0.0, start, inverse)
            node = node + 1 if max(enter, 0.0) <= leave else box.skip
            if max(enter, 0.0) <= leave and box.element >= 0 and box.element != own:
                other = tables.elements[box.element]
                local = into(other.axes, direction)
                if _meets(tables.shapes[other.shape], tables.values, relative(other.origin, other.axes, start), local):
                    sums[tally.STRAYED] += blocking and may_pass_on(tables, other, direction, 0.0)
                    work[at(WEIGHT, i)] = ZERO
                    break


@compiled
def _compact(work: Array, marks: Array, count: int) -> int:
    """Move the rays that have weight to the front. Only what a reflected ray needs goes along."""
    kept = 0
    for i in range(count):
        if work[at(WEIGHT, i)] > 0:
            for row in range(WEIGHT + 1):
                work[at(row, kept)] = work[at(row, i)]
            marks[at(LANE, kept)] = marks[at(LANE, i)]
            kept += 1
    return kept


@compiled
def obstruct(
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
            first = max(int((obstruction.bottom - lowest) * per_metre) - REPLICATES, 0) & -VECTORS
            end = min((int((obstruction.top - lowest) * per_metre) + REPLICATES + VECTORS) & -VECTORS, count)
        if first < end:
            left -= _obstruct_by(work, marks, first, end, obstruction, tables.shapes[obstruction.shape], tables.values)
            if left == 0:
                return ZERO, 0, 0
            if blocking and 8 * left < count > VECTORS:
                count, in_order = _compact(work, marks, count), False
                while count % VECTORS:
                    work[at(WEIGHT, count)], count = ZERO, count + 1
    if packed.reaches[cone] < FAR:
        _obstruct_afar(work, count, tables, packed.mirrors[cone // 2].element, blocking, packed.reaches[cone], sums)
    total, alive = ZERO, int32(0)
    for i in range(count):
        total += work[at(WEIGHT, i)]
        alive = int32(alive + int32(work[at(WEIGHT, i)] > ZERO))
    return total, alive, count
