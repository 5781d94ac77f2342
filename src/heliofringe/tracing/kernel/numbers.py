"""Evenly spread numbers, and series that stand in for the library functions that have no vector form."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import xor
from typing import Any

from heliofringe.simd.flow import when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import F32, I32, Value, clamp, lane_numbers, maximum, minimum, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel.records import AXES, REPLICATES

SUN, SLOPE, ACROSS, SPECULARITY, FRESNEL, ROULETTE, SWEEP = 0, 2, 4, 5, 7, 8, 9  # axes; a spread takes two
# Odd multipliers that make several numbers of one hash: the fractional parts of the roots of primes.
_STEPS = [int(math.sqrt(prime) % 1 * 2**32) | 1 for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)]
_GOLDEN = 0x9E3779B9
_ALL = Lanes(0)  # each lane has its own replicate


def scrambled(bits: Value) -> Value:
    """A one-to-one hash: two rounds of shifting and multiplying."""
    bits = bits + _GOLDEN
    bits = (bits ^ (bits >> 16)) * 0x21F0AAAD
    bits = (bits ^ (bits >> 15)) * 0x735A2D97
    return bits ^ (bits >> 15)


def seed_sequences(arrays: Any, source: Value) -> None:
    """Give each replicate of a source its own seed on every axis."""
    key, seeds = arrays.call[0].key, arrays.work[0].seeds
    own = scrambled(scrambled(source + key[0]) + key[1])
    for axis in range(AXES):
        seeds[axis][_ALL] = scrambled(own ^ (lane_numbers() + axis * REPLICATES) * _GOLDEN)


class Numbers:
    """Those of a vector of rays. On a `fresh` page their state counts their round; later it is a hash.

    Fresh rays follow Sobol's sequence with Owen's scrambling. A lattice is cheaper, but draws stripes on a sharp focus.
    """

    def __init__(self, arrays: Any, fresh: Value, state: Value) -> None:
        self._tables, self._seeds, self._fresh, self.state = arrays.sobol, arrays.work[0].seeds, fresh != 0, state

    def uniform(self, axis: int) -> Value:
        """Strictly between 0 and 1. SWEEP, for fresh rays, stays the same for all of a replicate's."""
        bits = Variable(self._seeds[SWEEP][_ALL] if axis == SWEEP else self.state * _STEPS[axis])
        if axis not in (SWEEP, ROULETTE):
            with when(self._fresh):
                bits.value = self._evenly_spread(axis)
        return ((bits.value >> 9) | 0x3F800000).viewed_as(F32) - (1 - 2.0**-24)

    def next_state(self) -> Value:
        return scrambled(self.state + where(self._fresh, self._seeds[SWEEP][_ALL], 0))

    def _evenly_spread(self, axis: int) -> Value:
        """The scrambling is Laine and Karras's (2011), with Vegdahl's constants: each bit depends on all lower ones."""
        number, seed, tables = self.state.lane(0), self._seeds[axis][_ALL], self._tables[axis]
        bits = reduce(xor, (tables[byte][(number >> 8 * byte) & 255] for byte in range(4)))
        bits = ((bits ^ bits * 0x3D20ADEA) + seed) * ((seed >> 16) | 1)
        bits ^= bits * 0x05526C56
        return (bits ^ bits * 0x53A22864).reversed_bits()


def series(x: Value, coefficients: Sequence[float]) -> Value:
    """From the constant term up."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = x * total + coefficient
    return total


def cos_sin(angle: Value) -> tuple[Value, Value]:
    """Within a quarter turn of zero, to 2e-7. The last terms are fitted."""
    square = angle * angle
    cos = series(square, (1, -1 / 2, 1 / 24, -1 / 720, 1 / 40320, -2.705e-7))
    return cos, angle * series(square, (1, -1 / 6, 1 / 120, -1 / 5040, 1 / 362880, -2.466e-8))


def circle(turns: Value) -> tuple[Value, Value]:
    """The point on the unit circle, for `turns` from -0.5 to 0.5."""
    cos, sin = cos_sin(turns * math.pi)
    return cos * cos - sin * sin, (sin + sin) * cos


def any_direction(share: Value) -> tuple[Value, Value]:
    """As `circle`, for a number from 0 to 1, but only to 1e-4: enough for the direction of a small error."""
    half = (share - 0.5) * math.pi
    square = half * half
    cos = series(square, (0.9999933, -0.4999125, 0.0414877, -0.0012712))
    sin = half * series(square, (0.9999966, -0.1666483, 0.0083063, -0.0001836))
    return cos * cos - sin * sin, (sin + sin) * cos


def gaussian_square(share: Value) -> Value:
    """`-2 ln(share)`: the squared radius of a round unit Gaussian."""
    root_half = 0x3F3504F3
    bits = share.viewed_as(I32) + (0x3F800000 - root_half)
    mantissa = ((bits & 0x7FFFFF) + root_half).viewed_as(F32)
    ratio = (mantissa - 1) / (mantissa + 1)
    exponent = ((bits >> 23) - 127).to(F32)
    return abs(exponent * math.log(4) + ratio * series(ratio * ratio, (4, 4 / 3, 4 / 5, 4 / 7)))


def decay(depth: Value) -> Value:
    """`exp(-depth)`."""
    halvings = clamp(depth * (1 / math.log(2)), 0, 100)
    whole = (halvings + 0.5).to(I32)
    rest = (whole.to(F32) - halvings) * math.log(2)
    return series(rest, [1 / math.factorial(power) for power in range(7)]) * ((127 - whole) << 23).viewed_as(F32)


def arctan2(sin: Value, cos: Value) -> Value:
    """To 2 µrad."""
    low, high = minimum(abs(sin), abs(cos)), maximum(abs(sin), abs(cos))
    half = low / (high + (low * low + high * high).sqrt() + 1e-30)  # the tangent of half the angle, at most 0.42
    angle = half * series(half * half, (2, -2 / 3, 2 / 5, -2 / 7, 2 / 9, -0.1586))
    angle = where(abs(sin) > abs(cos), math.pi / 2 - angle, angle)
    angle = where(cos < 0, math.pi - angle, angle)
    return where(sin < 0, -angle, angle)


def tilted(direction: Vector, first: Value, second: Value, keep: Value) -> Vector:
    """The vector with these components along two axes square to the unit `direction`, and `keep` along it."""
    x, y, z = direction
    across = first * x + second * y
    scale = keep - across / (1 + abs(z))
    return Vector(scale * x + first, scale * y + second, keep * z - where(z < 0, -across, across))
