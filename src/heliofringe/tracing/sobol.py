"""Sobol's sequence of evenly spread points, as tables that the kernel reads."""

import numpy as np

from heliofringe.arrays import Array

# For each axis after the first: a primitive polynomial's inner coefficients, and the first direction numbers.
# They are those of Joe and Kuo, SIAM Journal on Scientific Computing 30 (2008) 2635.
_STARTS = (
    (0, (1,)),
    (1, (1, 3)),
    (1, (1, 3, 1)),
    (2, (1, 1, 1)),
    (1, (1, 1, 3, 3)),
    (4, (1, 3, 5, 13)),
    (2, (1, 1, 5, 5, 17)),
    (4, (1, 1, 5, 5, 5)),
)
AXES = 1 + len(_STARTS)


def sobol_tables() -> Array:
    """(axis, 4, 256). Point n is the exclusive or of the entries for n's four bytes, with its bits in reverse."""
    numbers = [[1] * 32, *(_direction_numbers(*start) for start in _STARTS)]
    columns = np.array([[int(f"{m:0{bit + 1}b}"[::-1], 2) for bit, m in enumerate(own)] for own in numbers], np.uint32)
    is_set = (np.arange(256, dtype=np.uint32)[:, None] >> np.arange(8, dtype=np.uint32)) & 1
    return np.bitwise_xor.reduce(columns.reshape(AXES, 4, 1, 8) * is_set, axis=-1).view(np.int32)


def _direction_numbers(coefficients: int, first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < 32:
        new = numbers[-degree] ^ (numbers[-degree] << degree)
        for back in range(1, degree):
            new ^= (coefficients >> (degree - 1 - back) & 1) * (numbers[-back] << back)
        numbers.append(new)
    return numbers
