"""Evenly spread and random numbers."""

import numpy as np
from numba import float32, int32, uint32, uint64

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.sunshape import QUANTILES

# A Kronecker sequence in 32-bit fixed point: its steps are the fractional parts of the roots of primes.
STEPS = (np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0]) % 1 * 2**32).astype(np.uint32) | np.uint32(1)
REPLICATES = 16  # independent estimates, whose scatter gives the standard error
HALF, ONE, ZERO = float32(0.5), float32(1.0), float32(0.0)


@compiled
def mix(state: int) -> int:
    """SplitMix64's output function (Steele, Lea and Flood, 2014)."""
    state = uint64(state) + uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    return state ^ (state >> uint64(31))


@compiled
def uniform(start: int, step: int, index: int) -> float:
    """Strictly between 0 and 1."""
    return (float32(int32(uint32(start + uint32(index) * step) >> uint32(9))) + HALF) * float32(2.0**-23)


@compiled
def random_pair(state: int) -> tuple[float, float]:
    return uniform(uint32(state), uint32(0), 0), uniform(uint32(state >> uint64(32)), uint32(0), 0)


@compiled
def sequence_start(key: int, axis: int) -> int:
    return uint32(mix(uint64(key) + uint64(axis)) >> uint64(32))


@compiled
def circle(turns: float) -> tuple[float, float]:
    """A point on the unit circle, for `turns` from 0 to 1. Series for the half angle keep it vectorisable."""
    half = (turns - HALF) * float32(np.pi)
    q = half * half
    sin = float32(1 / 120) + q * (float32(-1 / 5040) + q * float32(2.694e-6))
    sin = half * (ONE + q * (float32(-1 / 6) + q * sin))
    cos = ONE + q * (-HALF + q * (float32(1 / 24) + q * (float32(-1 / 720) + q * float32(2.4135e-5))))
    return cos * cos - sin * sin, float32(2) * sin * cos


@compiled
def gaussian_square(share: float) -> float:
    """`-2 ln(share)`, the squared radius of a round unit Gaussian; by a series, so as to be vectorisable."""
    bits = int32(np.float32(share).view(np.int32) - int32(0x3F3504F3))
    mantissa = np.int32((bits & int32(0x7FFFFF)) + int32(0x3F3504F3)).view(np.float32)
    s = (mantissa - ONE) / (mantissa + ONE)
    q = s * s
    series = s * (float32(2) + q * (float32(2 / 3) + q * (float32(2 / 5) + q * float32(2 / 7))))
    return abs(float32(2) * (float32(int32(bits >> int32(23))) * float32(np.log(2)) + series))


@compiled
def tabulated_square(squares: Array, share: float) -> float:
    place = share * float32(QUANTILES)
    node = uint32(int32(place))
    return squares[node] + (place - float32(int32(place))) * (squares[node + uint32(1)] - squares[node])


@compiled
def count_below(rising: Array, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rising[middle] < value else (low, middle)
    return low


@compiled
def source_key(key: int, source: int, replicate: int) -> int:
    return mix(key ^ mix(source * REPLICATES + replicate))
