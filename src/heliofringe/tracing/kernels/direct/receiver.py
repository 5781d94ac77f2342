"""Reflected rays onto a plane or a tube, and into the map."""

from typing import Any

import numpy as np
from numba import float32, int32, uint32

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.direct.block import (
    DX,
    FIRST,
    LANE,
    MARK,
    SECOND,
    SLOPE_X,
    SLOPE_Y,
    WEIGHT,
    X,
    Z,
    at,
    matrix_row,
    row_dot,
)
from heliofringe.tracing.kernels.sampling import HALF, ONE, ZERO
from heliofringe.tracing.one_bounce import Mirrors


@compiled
def _meet_plane(work: Array, count: int, move: Array, size: Array, is_round: bool) -> None:
    """Leaves (u, v) in FIRST and SECOND and the distance in Z, or all zero with the weight for a miss."""
    half_width, half_height = float32(size[0] / 2), float32(size[1] / 2)
    rim = half_width * half_width if is_round else float32(np.inf)
    to_u, to_v, to_w = matrix_row(move, 0), matrix_row(move, 1), matrix_row(move, 2)
    shift_u, shift_v, shift_w = move[0, 3], move[1, 3], move[2, 3]
    for i in range(count):
        distance = -(row_dot(to_w, work, X, i) + shift_w) / row_dot(to_w, work, DX, i)
        u = row_dot(to_u, work, X, i) + shift_u + distance * row_dot(to_u, work, DX, i)
        v = row_dot(to_v, work, X, i) + shift_v + distance * row_dot(to_v, work, DX, i)
        hit = (distance > ZERO) & (abs(u) < half_width) & (abs(v) < half_height) & (u * u + v * v < rim)
        _keep(work, i, hit, u, v, distance)


@compiled
def _keep(work: Array, i: int, hit: bool, u: float, v: float, distance: float) -> None:
    work[at(FIRST, i)], work[at(SECOND, i)] = (u if hit else ZERO), (v if hit else ZERO)
    work[at(WEIGHT, i)], work[at(Z, i)] = (work[at(WEIGHT, i)] if hit else ZERO), (distance if hit else ZERO)


@compiled
def _meet_tube(work: Array, count: int, move: Array, size: Array, radius: float) -> None:
    """The same, and the hit's x and z in the slopes' rows. A ray may also enter by an open end."""
    half_length, to_x, to_v, to_z = float32(size[1] / 2), matrix_row(move, 0), matrix_row(move, 1), matrix_row(move, 2)
    shift_x, shift_v, shift_z = move[0, 3], move[1, 3], move[2, 3] - radius
    for i in range(count):
        x, z = row_dot(to_x, work, X, i) + shift_x, row_dot(to_z, work, X, i) + shift_z
        dx, dv, dz = row_dot(to_x, work, DX, i), row_dot(to_v, work, DX, i), row_dot(to_z, work, DX, i)
        # Working from the point nearest the axis keeps a thin tube exact from far away.
        per_square = ONE / (dx * dx + dz * dz)
        aside, nearest = (x * dz - z * dx) * per_square, -(x * dx + z * dz) * per_square
        room = radius * radius * per_square - aside * aside
        half_chord, v = np.sqrt(max(room, ZERO)), row_dot(to_v, work, X, i) + shift_v + nearest * dv
        on = -half_chord if (nearest > half_chord) & (abs(v - half_chord * dv) < half_length) else half_chord
        x, v, z = aside * dz + on * dx, v + on * dv, on * dz - aside * dx
        hit = (room > ZERO) & (nearest + on > ZERO) & (abs(v) < half_length)
        _keep(work, i, hit, radius * _angle(x, -z), v, nearest + on)
        work[at(SLOPE_X, i)], work[at(SLOPE_Y, i)] = (x if hit else ZERO), (z + radius if hit else ZERO)


@compiled
def _angle(sin: float, cos: float) -> float:
    """arctan2 to 2 µrad, by a series that can be vectorised."""
    low, high = min(abs(sin), abs(cos)), max(abs(sin), abs(cos))
    t = low / (high + np.sqrt(low * low + high * high))  # the tangent of half the angle, at most 0.42
    q = t * t
    angle = float32(1 / 5) + q * (float32(-1 / 7) + q * (float32(1 / 9) + q * float32(-0.0793)))
    angle = float32(2) * t * (ONE + q * (float32(-1 / 3) + q * angle))
    angle = float32(np.pi / 2) - angle if abs(sin) > abs(cos) else angle
    angle = float32(np.pi) - angle if cos < ZERO else angle
    return -angle if sin < ZERO else angle


@compiled
def receive(
    work: Array,
    marks: Array,
    count: int,
    move: Array,
    setting: Any,
    packed: Mirrors,
    power: float,
    cells: Array,
    sums: Array,
    powers: Array,
) -> None:
    if setting.map_radius > 0:
        _meet_tube(work, count, move, packed.receiver_size, float32(setting.map_radius))
    else:
        _meet_plane(work, count, move, packed.receiver_size, packed.round_receiver)
    if setting.attenuation > 0:
        lost, per_metre = ZERO, float32(-setting.attenuation)
        for i in range(count):
            arriving = work[at(WEIGHT, i)] * np.exp(per_metre * work[at(Z, i)])
            lost += work[at(WEIGHT, i)] - arriving
            work[at(WEIGHT, i)] = arriving
        sums[tally.ATTENUATED] += power * lost
    if setting.map_radius > 0:
        sum_x = sum_z = ZERO
        for i in range(count):
            sum_x += work[at(WEIGHT, i)] * work[at(SLOPE_X, i)]
            sum_z += work[at(WEIGHT, i)] * work[at(SLOPE_Y, i)]
        sums[tally.SUM_X] += power * sum_x
        sums[tally.SUM_Z] += power * sum_z
    _bin(work, marks, count, setting.map_size, power, cells, sums, powers)


@compiled
def _bin(
    work: Array, marks: Array, count: int, size: Array, power: float, cells: Array, sums: Array, powers: Array
) -> None:
    (rows, columns), half_width, half_height = cells.shape, float32(size[0] / 2), float32(size[1] / 2)
    per_u, per_v = float32(columns) * HALF / half_width, float32(rows) * HALF / half_height
    total = sum_u = sum_v = sum_uu = sum_vv = ZERO
    for i in range(count):
        u, v, weight = work[at(FIRST, i)], work[at(SECOND, i)], work[at(WEIGHT, i)]
        column = min(int32((u + half_width) * per_u), int32(columns - 1))
        marks[at(MARK, i)] = min(int32((half_height - v) * per_v), int32(rows - 1)) * int32(columns) + column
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
        received = power * work[at(WEIGHT, i)]
        flat[uint32(marks[at(MARK, i)])] += received
        powers[uint32(marks[at(LANE, i)])] += received
