"""The compiled ray loop.

Rays start on the mirrors, a block at a time. Each step is a separate loop over the block, simple enough
for the compiler to vectorise. Directions point away from the mirror, in its own frame.

All compiled code is in this one file because numba's cache notices changes only in a function's own.
"""

from typing import Any

import numpy as np
from numba import float32, int32, njit, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing.sunshape import QUANTILES
from heliofringe.tracing.tables import PARABOLOID, Tables

BLOCK = 512
# Entries of `sums`: power after each loss, then moments of the received power about the receiver's centre.
INCIDENT, UNSHADED, REFLECTED, UNBLOCKED, RECEIVED, SUM_U, SUM_V, SUM_UU, SUM_VV, SUMS = range(10)

# A Kronecker sequence in 32-bit fixed point. Its steps are the fractional parts of the roots of primes.
_STEPS = (np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0]) % 1 * 2**32).astype(np.uint32) | np.uint32(1)
_TO_UNIT = np.float32(2.0**-24)
_HALF, _ONE, _ZERO = float32(0.5), float32(1.0), float32(0.0)

_FLAGS = {"nogil": True, "fastmath": True, "error_model": "numpy", "cache": True}
compiled: Any = njit(**_FLAGS)
inlined: Any = njit(inline="always", **_FLAGS)


@inlined
def _mix(state: int) -> int:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    state = uint64(state) + uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    return state ^ (state >> uint64(31))


@inlined
def _uniform(start: int, step: int, index: int) -> float:
    return (float32(int32(uint32(start + uint32(index) * step) >> uint32(8))) + _HALF) * _TO_UNIT


@inlined
def _circle(turns: float) -> tuple[float, float]:
    """A point on the unit circle, for `turns` from 0 to 1. Series for the half angle keep it vectorisable."""
    half = (turns - _HALF) * float32(np.pi)
    q = half * half
    sin = half * (
        _ONE + q * (float32(-1 / 6) + q * (float32(1 / 120) + q * (float32(-1 / 5040) + q * float32(2.694e-6))))
    )
    cos = _ONE + q * (-_HALF + q * (float32(1 / 24) + q * (float32(-1 / 720) + q * float32(2.4135e-5))))
    return cos * cos - sin * sin, float32(2) * sin * cos


@compiled
def _draw_offsets(count: int, starts: Array, pair: int, squares: Array, first: Array, second: Array) -> None:
    """Small angles along two axes, from a round distribution with quantiles `squares`."""
    radial, radial_step, turn, turn_step = starts[pair], _STEPS[pair], starts[pair + 1], _STEPS[pair + 1]
    for i in range(count):
        first[i] = _uniform(radial, radial_step, i) * float32(QUANTILES)
    for i in range(count):
        node = uint32(min(int32(first[i]), QUANTILES - 1))
        first[i] = squares[node] + (first[i] - float32(node)) * (squares[node + uint32(1)] - squares[node])
    for i in range(count):
        radius = np.sqrt(first[i])
        cos, sin = _circle(_uniform(turn, turn_step, i))
        first[i], second[i] = radius * cos, radius * sin


@inlined
def _cell(surface: Any, size: Array, x: float, y: float) -> tuple[int, float, float]:
    """The node up and left of a point, and how far the point lies towards the next ones."""
    across = min(max((x / size[0] + _HALF) * float32(surface.columns) + _HALF, _ZERO), float32(surface.columns) + _HALF)
    down = min(max((_HALF - y / size[1]) * float32(surface.rows) + _HALF, _ZERO), float32(surface.rows) + _HALF)
    column, row = int32(across), int32(down)
    return row * (surface.columns + 2) + column, across - float32(column), down - float32(row)


@inlined
def _interpolate(nodes: Array, node: int, width: int, across: float, down: float, value: int) -> float:
    upper, lower = uint64(node), uint64(node + width)
    above = nodes[upper, value] + across * (nodes[upper + uint64(1), value] - nodes[upper, value])
    below = nodes[lower, value] + across * (nodes[lower + uint64(1), value] - nodes[lower, value])
    return above + down * (below - above)


@compiled
def _height(surface: Any, nodes: Array, size: Array, x: float, y: float) -> float:
    if surface.kind == PARABOLOID:
        return _HALF * (surface.curvature[0] * x * x + surface.curvature[1] * y * y)
    node, across, down = _cell(surface, size, x, y)
    return _interpolate(nodes, surface.first_node + node, surface.columns + 2, across, down, 0)


@compiled
def _start_on_surface(
    count: int,
    starts: Array,
    y_step: int,
    element: Any,
    surface: Any,
    nodes: Array,
    point: Array,
    slope: Array,
    cells: Array,
) -> None:
    x, y, z, along_x, along_y = point[0], point[1], point[2], slope[0], slope[1]
    width, height, x_start, y_start = element.size[0], element.size[1], starts[0], starts[1]
    for i in range(count):
        x[i] = (_uniform(x_start, _STEPS[0], i) - _HALF) * width
        y[i] = (_uniform(y_start, y_step, i) - _HALF) * height
    if surface.kind == PARABOLOID:
        curvature_x, curvature_y = surface.curvature[0], surface.curvature[1]
        for i in range(count):
            along_x[i], along_y[i] = curvature_x * x[i], curvature_y * y[i]
            z[i] = _HALF * (along_x[i] * x[i] + along_y[i] * y[i])
        return
    columns, rows = float32(surface.columns), float32(surface.rows)
    first, stride = surface.first_node, surface.columns + 2
    for i in range(count):
        across, down = (x[i] / width + _HALF) * columns + _HALF, (_HALF - y[i] / height) * rows + _HALF
        column, row = int32(across), int32(down)
        cells[i], along_x[i], along_y[i] = (row * stride + column, across - float32(column), down - float32(row))
    for i in range(count):
        node, across, down = first + cells[i], along_x[i], along_y[i]
        height_here = _interpolate(nodes, node, stride, across, down, 0)
        slope_x = _interpolate(nodes, node, stride, across, down, 1)
        slope_y = _interpolate(nodes, node, stride, across, down, 2)
        z[i], along_x[i], along_y[i] = height_here, slope_x, slope_y


@compiled
def _face_sun(count: int, axes: Array, offsets: Array, slope: Array, ray: Array, weight: Array) -> None:
    """Directions to points on the sun, and the sunlight on a unit of aperture there."""
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = axes[0], axes[1], axes[2]
    first, second, along_x, along_y, dx, dy, dz = (offsets[0], offsets[1], slope[0], slope[1], ray[0], ray[1], ray[2])
    for i in range(count):
        a, b = first[i], second[i]
        c = _ONE - _HALF * (a * a + b * b)
        x, y, z = a * ax + b * bx + c * cx, a * ay + b * by + c * cy, a * az + b * bz + c * cz
        dx[i], dy[i], dz[i] = x, y, z
    for i in range(count):
        weight[i] = max(dz[i] - along_x[i] * dx[i] - along_y[i] * dy[i], _ZERO)


@compiled
def _reflect(count: int, slope: Array, ray: Array) -> None:
    along_x, along_y, dx, dy, dz = slope[0], slope[1], ray[0], ray[1], ray[2]
    for i in range(count):
        p, q, x, y, z = along_x[i], along_y[i], dx[i], dy[i], dz[i]
        twice = float32(2) * (z - p * x - q * y) / (_ONE + p * p + q * q)
        dx[i], dy[i], dz[i] = -twice * p - x, -twice * q - y, twice - z


@inlined
def _tilted(x: float, y: float, z: float, a: float, b: float) -> tuple[float, float, float]:
    """A unit vector with z > -1, turned by small angles about two axes square to it."""
    k = (a * x + b * y) / (_ONE + z)
    c = _ONE - _HALF * (a * a + b * b)
    return c * x + a - k * x, c * y + b - k * y, c * z - a * x - b * y


@compiled
def _roughen(count: int, sigma: float, offsets: Array, slope: Array) -> None:
    first, second, along_x, along_y = offsets[0], offsets[1], slope[0], slope[1]
    for i in range(count):
        p, q = along_x[i], along_y[i]
        scale = _ONE / np.sqrt(_ONE + p * p + q * q)
        x, y, z = _tilted(-p * scale, -q * scale, scale, sigma * first[i], sigma * second[i])
        along_x[i], along_y[i] = -x / z, -y / z


@compiled
def _scatter(count: int, sigma: float, offsets: Array, ray: Array) -> None:
    first, second, dx, dy, dz = offsets[0], offsets[1], ray[0], ray[1], ray[2]
    for i in range(count):
        dx[i], dy[i], dz[i] = _tilted(dx[i], dy[i], dz[i], sigma * first[i], sigma * second[i])


@inlined
def _turn(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@compiled
def _obstruct(
    count: int, tables: Tables, element: Any, shading: bool, point: Array, ray: Array, weight: Array, suspects: Array
) -> None:
    """Take the weight off every ray that meets another element."""
    xs, ys, nodes = point[0], point[1], tables.nodes
    for index in range(element.first_obstruction, element.first_obstruction + element.obstructions):
        obstruction = tables.obstructions[index]
        if obstruction.shades != shading:
            continue
        (left, bottom), (right, top) = obstruction.region[0], obstruction.region[1]
        for i in range(count):
            suspects[i] = (xs[i] >= left) & (xs[i] <= right) & (ys[i] >= bottom) & (ys[i] <= top) & (weight[i] > 0)
        obstacle, move = tables.elements[obstruction.obstacle], obstruction.to_obstacle
        surface, size = tables.surfaces[obstacle.surface], obstacle.size
        # Suspects are few, so they are looked for eight at a time.
        groups = suspects.view(np.uint64)
        for group in range((count + 7) // 8):
            if groups[group] == 0:
                continue
            for i in range(8 * group, min(8 * group + 8, count)):
                if not suspects[i]:
                    continue
                x, y, z = _turn(move, xs[i], ys[i], point[2, i])
                x, y, z = x + move[0, 3], y + move[1, 3], z + move[2, 3]
                dx, dy, dz = _turn(move, ray[0, i], ray[1, i], ray[2, i])
                if abs(dz) < float32(1e-9):
                    continue
                # Mirrors are shallow, so the height under the last guess gives a far better one.
                distance = -z / dz
                for _ in range(2):
                    distance = (_height(surface, nodes, size, x + distance * dx, y + distance * dy) - z) / dz
                if (
                    distance > 0
                    and abs(x + distance * dx) <= _HALF * size[0]
                    and abs(y + distance * dy) <= _HALF * size[1]
                ):
                    weight[i] = 0


@compiled
def _total(count: int, weight: Array) -> float:
    total = _ZERO
    for i in range(count):
        total += weight[i]
    return total


@compiled
def _receive(
    count: int,
    move: Array,
    receiver: Array,
    point: Array,
    ray: Array,
    weight: Array,
    power: float,
    cells: Array,
    flux: Array,
    sums: Array,
) -> None:
    """Bin the rays that strike the receiver's front. `receiver` is its width and height."""
    rows, columns = flux.shape
    width, height, (m00, m01, m02, m03), (m10, m11, m12, m13), (m20, m21, m22, m23) = (
        receiver[0],
        receiver[1],
        move[0],
        move[1],
        move[2],
    )
    us, vs, zs, dxs, dys, dzs = point[0], point[1], point[2], ray[0], ray[1], ray[2]
    for i in range(count):
        x, y, z, dx, dy, dz = us[i], vs[i], zs[i], dxs[i], dys[i], dzs[i]
        above, approach = m20 * x + m21 * y + m22 * z + m23, -(m20 * dx + m21 * dy + m22 * dz)
        distance = above / max(approach, float32(1e-9))
        x, y, z = x + distance * dx, y + distance * dy, z + distance * dz
        u, v = m00 * x + m01 * y + m02 * z + m03, m10 * x + m11 * y + m12 * z + m13
        hit = (above > 0) & (approach > 0) & (abs(u) < _HALF * width) & (abs(v) < _HALF * height)
        us[i], vs[i], weight[i] = (u if hit else _ZERO), (v if hit else _ZERO), (weight[i] if hit else _ZERO)
    for i in range(count):
        column = min(int32((us[i] / width + _HALF) * float32(columns)), int32(columns - 1))
        row = min(int32((_HALF - vs[i] / height) * float32(rows)), int32(rows - 1))
        cells[i] = row * columns + column
    total = sum_u = sum_v = sum_uu = sum_vv = _ZERO
    for i in range(count):
        total += weight[i]
        sum_u += weight[i] * us[i]
        sum_v += weight[i] * vs[i]
        sum_uu += weight[i] * us[i] * us[i]
        sum_vv += weight[i] * vs[i] * vs[i]
    sums[RECEIVED] += power * total
    sums[SUM_U] += power * sum_u
    sums[SUM_V] += power * sum_v
    sums[SUM_UU] += power * sum_uu
    sums[SUM_VV] += power * sum_vv
    flat = flux.reshape(-1)
    for i in range(count):
        flat[uint32(cells[i])] += power * weight[i]


@compiled
def _trace_block(
    count: int,
    tables: Tables,
    element: Any,
    receiver: Array,
    starts: Array,
    y_step: int,
    power: float,
    work: Any,
    flux: Array,
    sums: Array,
) -> None:
    point, ray, slope, offsets, weight, cells, suspects = work
    _start_on_surface(
        count, starts, y_step, element, tables.surfaces[element.surface], tables.nodes, point, slope, cells
    )
    _draw_offsets(count, starts, 2, tables.sun_squares, offsets[0], offsets[1])
    _face_sun(count, element.sun_axes, offsets, slope, ray, weight)
    sums[INCIDENT] += power * _total(count, weight)
    _obstruct(count, tables, element, True, point, ray, weight, suspects)
    sums[UNSHADED] += power * _total(count, weight)
    power *= element.reflectivity
    sums[REFLECTED] += power * _total(count, weight)
    if element.slope_error > 0:
        _draw_offsets(count, starts, 4, tables.normal_squares, offsets[0], offsets[1])
        _roughen(count, element.slope_error, offsets, slope)
    _reflect(count, slope, ray)
    if element.specularity > 0:
        _draw_offsets(count, starts, 6, tables.normal_squares, offsets[0], offsets[1])
        _scatter(count, element.specularity, offsets, ray)
    _obstruct(count, tables, element, False, point, ray, weight, suspects)
    sums[UNBLOCKED] += power * _total(count, weight)
    _receive(count, element.to_receiver, receiver, point, ray, weight, power, cells, flux, sums)


@compiled
def trace_part(
    tables: Tables, receiver: Array, rays: int, keys: Array, part: int, parts: int, flux: Array, sums: Array
) -> None:
    """Trace one of `parts` equal slices of the mirrors, for every replicate, per unit of irradiance.

    Each of `keys` seeds a replicate: an independent, unbiased estimate with its share of `rays`.
    `flux` gathers them all, and `sums` (replicate, SUMS) each on its own.
    """
    work = (
        np.empty((3, BLOCK), np.float32),
        np.empty((3, BLOCK), np.float32),
        np.empty((2, BLOCK), np.float32),
        np.empty((2, BLOCK), np.float32),
        np.empty(BLOCK, np.float32),
        np.empty(BLOCK, np.int32),
        np.zeros(BLOCK, np.uint8),
    )
    starts, steps, shares, replicates = (np.empty(len(_STEPS), np.uint32), _STEPS.copy(), tables.shares, len(keys))
    slack = 2.0 / (rays // replicates)
    lowest = max(int(np.searchsorted(shares, part / parts - slack)) - 1, 0)
    for index in range(lowest, min(int(np.searchsorted(shares, (part + 1) / parts + slack)), len(shares) - 1)):
        element = tables.elements[index]
        for replicate in range(replicates):
            own = (rays + replicate) // replicates
            # Rounding at random shares any number of rays out fairly.
            rounding = (keys[replicate] >> uint64(32)) * 2.0**-32
            first, end = (
                min(int(own * shares[index] + rounding), own),
                min(int(own * shares[index + 1] + rounding), own),
            )
            begin, stop = max(first, own * part // parts), min(end, own * (part + 1) // parts)
            if begin >= stop:
                continue
            # Weights follow the rays that an element really got, unless it may get none.
            expected = own * (shares[index + 1] - shares[index])
            power = element.area / (end - first if expected >= 1 else expected) / replicates
            # Sweeping the mirror once along y spreads the rays evenly, and reads a measured grid in order.
            steps[1] = uint32(2**32 // (end - first) | 1)
            state = _mix(keys[replicate] ^ _mix(index))
            for axis in range(len(starts)):
                state = _mix(state)
                starts[axis] = uint32(state >> uint64(32)) + uint32(begin - first) * steps[axis]
            for done in range(begin, stop, BLOCK):
                _trace_block(
                    min(stop - done, BLOCK),
                    tables,
                    element,
                    receiver,
                    starts,
                    steps[1],
                    power,
                    work,
                    flux,
                    sums[replicate],
                )
                for axis in range(len(starts)):
                    starts[axis] += uint32(BLOCK) * steps[axis]
