"""A block of rays: its layout in memory, and its evenly spread numbers."""

import numpy as np
from numba import float32, int32, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.sampling import (
    ONE,
    REPLICATES,
    STEPS,
    circle,
    gaussian_square,
    mix,
    source_key,
    tabulated_square,
    uniform,
)
from heliofringe.tracing.tables import GAUSSIAN, PILLBOX

BLOCK = 512
ROUNDS = BLOCK // REPLICATES  # ray i of a block belongs to replicate i % REPLICATES
# Rows of the work array. Each holds a block's values, and the padding keeps rows out of one another's cache sets.
X, Y, Z, DX, DY, DZ, WEIGHT, SLOPE_X, SLOPE_Y, FIRST, SECOND, SWEEP, ROWS = range(13)
# Rows of the marks array: one for each axis of the sequence, then these.
MARK, LANE, MARK_ROWS = range(len(STEPS), len(STEPS) + 3)
_ROW = BLOCK + 16
VECTORS = 32  # rays that the compiled loops take at a time


@compiled
def at(row: int, ray: int) -> int:
    """With one flat array and fixed offsets, the compiler can see that rows do not overlap."""
    return uint64(row * _ROW + ray)


@compiled
def matrix_row(matrix: Array, row: int) -> tuple[float, float, float]:
    return matrix[row, 0], matrix[row, 1], matrix[row, 2]


@compiled
def row_dot(row: tuple[float, float, float], work: Array, first: int, i: int) -> float:
    return row[0] * work[at(first, i)] + row[1] * work[at(first + 1, i)] + row[2] * work[at(first + 2, i)]


@compiled
def start_sequences(work: Array, marks: Array, rounds: int, key: int, source: int) -> None:
    """A mirror's first block of numbers. Later blocks add a multiple of each axis's step."""
    own = source_key(key, source, 0)
    for pair in range(len(STEPS) // 2):
        for lane in range(REPLICATES):
            bits = mix(own + uint64(pair * REPLICATES + lane))
            marks[at(2 * pair, lane)], marks[at(2 * pair + 1, lane)] = int32(bits), int32(bits >> uint64(32))
    for lane in range(REPLICATES):
        work[at(SWEEP, lane)] = uniform(uint32(marks[at(1, lane)]), STEPS[1], 0)
    filled = 1
    while filled < rounds:
        rays = filled * REPLICATES
        for axis in range(len(STEPS)):
            step, source_row, target_row = (
                int32(uint32(filled) * STEPS[axis]),
                marks[at(axis, 0) :],
                marks[at(axis, rays) :],
            )
            for i in range(rays):
                target_row[i] = int32(source_row[i] + step)
        for i in range(rays):
            work[at(SWEEP, rays + i)] = work[at(SWEEP, i)] + float32(filled)
        filled *= 2


@compiled
def number(marks: Array, axis: int, done: int, ray: int) -> float:
    return uniform(uint32(marks[at(axis, ray)]), STEPS[axis], done)


@compiled
def draw_offsets(
    work: Array, marks: Array, count: int, done: int, axis: int, kind: int, width: float, squares: Array
) -> None:
    """Small angles along two axes into FIRST and SECOND, from a round distribution."""
    scale = float32(width)
    if kind == GAUSSIAN:
        for i in range(count):
            work[at(FIRST, i)] = gaussian_square(number(marks, axis, done, i))
    elif kind == PILLBOX:
        for i in range(count):
            work[at(FIRST, i)] = number(marks, axis, done, i)
    else:
        scale = ONE
        for i in range(count):
            work[at(FIRST, i)] = tabulated_square(squares, number(marks, axis, done, i))
    for i in range(count):
        radius = scale * np.sqrt(work[at(FIRST, i)])
        cos, sin = circle(number(marks, axis + 1, done, i))
        work[at(FIRST, i)], work[at(SECOND, i)] = radius * cos, radius * sin


def new_block() -> tuple[Array, Array]:
    """The work array and the marks array."""
    return np.zeros(ROWS * _ROW, np.float32), np.zeros(MARK_ROWS * _ROW, np.int32)
