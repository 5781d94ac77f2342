"""The direction in which a ray leaves a face: errors, reflection and refraction."""

import math
from typing import Any

from heliofringe.simd.flow import cases, either, leave_unless, steps, subroutine, vectors, when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import I32, Operand, Value, maximum, minimum, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel.numbers import (
    FRESNEL,
    SLOPE,
    SPECULARITY,
    Numbers,
    any_direction,
    cos_sin,
    gaussian_square,
    scrambled,
    tilted,
)
from heliofringe.tracing.kernel.pages import numbers_of, optics_of
from heliofringe.tracing.kernel.records import DIFFUSES, FAR, GAUSSIAN, NOTHING, REFLECTS, REFRACTS, STRAIGHT

_SMALL = 0.005  # rad; even the widest draw of such an error is its own sine to 1e-4
_DRAWS = 20


@subroutine
def turn(arrays: Any, page: Any) -> None:
    """Give the rays the weight that they kept and their new directions, and make them ready for a search."""
    work, face = arrays.work[0], optics_of(arrays, page.face)
    for rays in vectors(page.count):
        page.weight[rays] = kept = work.kept[rays]
        work.nearest[rays], work.target[rays] = where(kept > 0, FAR, 0.0), NOTHING
    usual = (face.action == REFLECTS) & (face.distribution == GAUSSIAN)
    for is_usual in either(usual & (maximum(face.slope_error, face.specularity) < _SMALL)):
        if is_usual:
            _reflect(arrays, page, face)
            continue
        for straight in either(face.action == STRAIGHT):
            for rays in vectors(page.count):
                if straight:
                    page.direction[rays] = -page.direction[rays]
                else:
                    page.direction[rays] = Vector(*_leaving(arrays, page, face, rays.start, 0))


def _reflect(arrays: Any, page: Any, face: Any) -> None:
    """A mirror with small Gaussian errors. Short loops let the processor overlap one vector with the next."""
    work = arrays.work[0]
    for row, axis, width in ((work.hit, SLOPE, face.slope_error), (work.back, SPECULARITY, face.specularity)):
        with when(width > 0):
            for rays in vectors(page.count):
                numbers = numbers_of(arrays, page, rays)
                row[0][rays], row[1][rays] = numbers.uniform(axis), numbers.uniform(axis + 1)
            for rays in vectors(page.count):
                square = gaussian_square(row[0][rays]) * (width * width)
                radius, (cos, sin) = square.sqrt(), any_direction(row[1][rays])
                row[rays] = Vector(radius * cos, radius * sin, 1 - 0.5 * square)
    for errors in cases((face.slope_error > 0).to(I32) + 2 * (face.specularity > 0).to(I32), range(4)):
        for rays in vectors(page.count):
            back, normal = page.direction[rays], work.normal[rays]
            tipped = tilted(normal, *work.hit[rays]) if errors & 1 else normal
            cos = back @ tipped
            mirrored = tipped * (cos + cos) - back
            leaving = Variable(tilted(mirrored, *work.back[rays]) if errors & 2 else mirrored)
            if errors:
                with when(wrong := (minimum(cos, leaving.value @ normal) <= 0) & (work.kept[rays] > 0)):
                    leaving.value = Vector(*_leaving(arrays, page, face, rays.start, 1)).where(wrong, leaving.value)
            page.direction[rays] = leaving.value


@subroutine
def _leaving(arrays: Any, page: Any, face: Any, start: Value, first_draw: Operand) -> tuple[Value, ...]:
    """For any face. A draw that would send a ray out on the wrong side is repeated; in the end it is mirrored."""
    rays, work = Lanes(start), arrays.work[0]
    back, normal, numbers = page.direction[rays], work.normal[rays], numbers_of(arrays, page, rays)
    leaving, waiting = Variable(normal * (2 * (back @ normal)) - back), Variable(work.kept[rays] > 0)
    for draw in steps(first_draw, _DRAWS):
        leave_unless(waiting.value)
        state = where(draw == 0, numbers.state, scrambled(numbers.next_state() + draw))
        trial, sound = _drawn(face, back, normal, Numbers(arrays, where(draw == 0, page.fresh, 0), state))
        leaving.value = trial.where(sound & waiting.value, leaving.value)
        waiting.value &= ~sound
    return tuple(leaving.value.renormalised())


def _drawn(face: Any, back: Vector, normal: Vector, numbers: Numbers) -> tuple[Vector, Value]:
    """A direction, and whether it leaves on the side that it should."""
    tipped = _scattered(normal, face, face.slope_error, numbers, SLOPE)
    cos = back @ tipped
    leaving, side = Variable(tipped * (cos + cos) - back), Variable(1.0, wide=True)
    for action in cases(face.action, (REFRACTS, DIFFUSES)):
        if action == DIFFUSES:
            share, (across, up) = numbers.uniform(SLOPE), any_direction(numbers.uniform(SLOPE + 1))
            side.value, radius = face.index_ratio, share.sqrt()
            leaving.value = tilted(normal * side.value, radius * across, radius * up, (1 - share).sqrt())
            continue
        ratio = face.index_ratio
        inside = maximum(1 - ratio * ratio * (1 - cos * cos), 0).sqrt()
        # Fresnel's equations for unpolarised light; beyond the critical angle they give one.
        across, within = ((a - b) / (a + b) for a, b in ((ratio * cos, inside), (ratio * inside, cos)))
        passes = numbers.uniform(FRESNEL) > 0.5 * (across * across + within * within)
        leaving.value = (tipped * (ratio * cos - inside) - back * ratio).where(passes, leaving.value)
        side.value = where(passes, -1.0, 1.0)
    scattered = _scattered(leaving.value, face, face.specularity, numbers, SPECULARITY)
    return scattered, (cos > 0) & (side.value * (scattered @ normal) > 0)


def _scattered(direction: Vector, face: Any, width: Value, numbers: Numbers, axis: int) -> Vector:
    result = Variable(direction)
    with when(width > 0):
        share, (across, up) = numbers.uniform(axis), any_direction(numbers.uniform(axis + 1))
        angle = width * where(face.distribution == GAUSSIAN, gaussian_square(share), share).sqrt()
        cos, sin = cos_sin(minimum(angle, math.pi / 2))
        result.value = tilted(direction, sin * across, sin * up, cos)
    return result.value
