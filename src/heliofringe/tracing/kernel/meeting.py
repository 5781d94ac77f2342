"""Where a page's rays meet one element."""

from collections.abc import Callable
from typing import Any

from heliofringe.simd.flow import cases, leave_unless, skip_unless, steps, subroutine, vectors, when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import Operand, Value, as_value, maximum, minimum, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel.records import CPC, FAR, FLAT, QUADRIC, STOPPED
from heliofringe.tracing.kernel.shapes import in_aperture, in_box, level, level_of_any, side_sign

_NEAREST = 4e-6  # of the radius of the element that a ray leaves; rounding puts what touches it this far off
_PLANE, _FAR_QUADRIC, _QUADRIC, _OWN_QUADRIC, _CPC, _CONVEX, _ANY = range(7)
_SETTLED = 2e-3  # of the shape's `step`; after a Newton step this small, what is left is rounding
_NEWTON_STEPS, _MARCHING_STEPS, _CLOSING_STEPS, _CROSSINGS = 24, 2000, 20, 8


def box_span(start: Vector, direction: Vector) -> Callable[[Vector, Vector], tuple[Value, Value]]:
    """A function of a box's corners: where rays enter and leave it. They miss if the first is larger."""
    inverse = Vector(*(1 / where(abs(part) > 1e-15, part, 1e-15) for part in direction))

    def span(low: Vector, high: Vector) -> tuple[Value, Value]:
        pairs = list(zip((low - start) * inverse, (high - start) * inverse, strict=True))
        (a, b, c), (d, e, f) = ([choose(*pair) for pair in pairs] for choose in (minimum, maximum))
        return maximum(maximum(a, b), c), minimum(minimum(d, e), f)

    return span


class _Rays:
    """Rays in a candidate's frame. Distances count from `start`, which is `skipped` along from their own."""

    def __init__(self, arrays: Any, page: Any, candidate: Any, lanes: Lanes, start: Vector, direction: Vector) -> None:
        self.arrays, self.page, self.candidate, self.lanes = arrays, page, candidate, lanes
        self.shape, self.start, self.direction = arrays.shapes[candidate.shape], start, direction
        self.least = _NEAREST * arrays.shapes[arrays.elements[page.face >> 1].shape].radius
        self.skipped: Any = 0

    def approach(self) -> None:
        """Start from the point nearest the box's middle, in units of its sides: a thin tube is then exact from afar."""
        low, high, scales = self.shape.low.vector(), self.shape.high.vector(), self.candidate.scales.vector()
        offset, scaled = (low + high) * 0.5 - self.start, self.direction * scales
        skipped = (offset @ scaled) / (self.direction @ scaled)
        miss = offset - self.direction * skipped
        skip_unless(miss @ (miss * scales) < 0.76)  # the ellipsoid through the box's corners, and a little
        self.skipped = where(self.candidate.own != 0, 0, skipped)
        self.start += self.direction * self.skipped

    def at(self, distance: Value) -> Vector:
        return self.start + self.direction * distance

    def is_next(self, distance: Value) -> Value:
        whole = distance + self.skipped
        return (whole > self.least) & (whole * self.candidate.bias < self.arrays.work[0].nearest[self.lanes])

    def stretch(self, least: Value) -> tuple[Value, Value]:
        """The part of each ray that lies in the box, from `least` on and before its nearest hit so far."""
        enter, leave = box_span(self.start, self.direction)(self.shape.low.vector(), self.shape.high.vector())
        nearest = self.arrays.work[0].nearest[self.lanes]
        return maximum(enter, least - self.skipped), minimum(leave, nearest - self.skipped)

    def note(self, hit: Value, distance: Value, front: Value, point: Vector) -> None:
        work, candidate, lanes = self.arrays.work[0], self.candidate, self.lanes
        target = where(front, candidate.targets[0], candidate.targets[1])
        whole = (distance + self.skipped) * (candidate.bias * candidate.keep)
        work.nearest[lanes], work.target[lanes] = (
            where(hit, whole, work.nearest[lanes]),
            where(hit, target, work.target[lanes]),
        )
        with when(hit & (target >= 0)):
            work.hit[lanes] = point.where(hit, work.hit[lanes])
            work.back[lanes] = (-self.direction).where(hit, work.back[lanes])


@subroutine
def meet(arrays: Any, page: Any, candidate: Any, first: Operand, end: Value) -> Value:
    """Note the hits that are nearer than those found so far. Returns False if no ray could get as far as this one."""
    candidate = candidate.frozen()
    work, shape, farthest = arrays.work[0], arrays.shapes[candidate.shape], Variable(0.0, wide=True)
    turn, shift = candidate.turn.matrix(), candidate.shift.vector()
    curved = where(shape.kind == CPC, _CPC, where(shape.bulge != 0, _CONVEX, _ANY))
    quadric = where(candidate.own != 0, _OWN_QUADRIC, _FAR_QUADRIC + candidate.is_near)
    way = where(shape.kind == FLAT, _PLANE, where(shape.kind == QUADRIC, quadric, curved))
    for method in cases(way, range(7)):
        for lanes in vectors(end, first):
            start, direction, nearest = page.point[lanes], page.direction[lanes], work.nearest[lanes]
            farthest.value = maximum(nearest, farthest.value)
            skip_unless((nearest > maximum(candidate.distance, 0)) & in_box(candidate, start, 2))
            if method != _OWN_QUADRIC:
                start, direction = turn.moved(start, shift), turn @ direction
            rays = _Rays(arrays, page, candidate, lanes, start, direction)
            (_plane, _far_quadric, _quadric, _own_quadric, _cpc, _convex, _any)[method](rays)
    return (farthest.value > maximum(candidate.distance, 0)).any()


def _plane(rays: _Rays) -> None:
    distance = -rays.start.z / rays.direction.z
    x, y, _ = rays.at(distance)
    point = Vector(x, y, as_value(0.0))
    hit = in_aperture(rays.arrays, rays.shape, point, rays.is_next(distance) & in_box(rays.shape, point, 2))
    rays.note(hit, distance, rays.direction.z < 0, point)


def _quadratic(rays: _Rays) -> tuple[Value, Value, Value]:
    """A, B and C of `A t² + 2 B t + C`, which is negative in front of the quadric."""
    weights, d = rays.shape.terms.vector(), rays.shape.terms[3]
    pull = rays.start * weights
    pull = Vector(pull.x, pull.y, pull.z - d)
    return rays.direction @ (rays.direction * weights), rays.direction @ pull, rays.start @ pull - d * rays.start.z


def _far_quadric(rays: _Rays) -> None:
    rays.approach()
    _quadric(rays)


def _quadric(rays: _Rays) -> None:
    square, half, constant = _quadratic(rays)
    root = (half * half - square * constant).sqrt()
    larger = where(half > 0, -half - root, root - half)
    one, other = constant / larger, larger / square
    near, far = minimum(other, one), maximum(other, one)
    near_boxed, far_boxed = (rays.is_next(each) & in_box(rays.shape, rays.at(each)) for each in (near, far))
    skip_unless(near_boxed | far_boxed)

    def attempt(distance: Value, boxed: Value) -> Value:
        point = rays.at(distance)
        hit = in_aperture(rays.arrays, rays.shape, point, boxed)
        rays.note(hit, distance, square * distance + half > 0, point)
        return hit

    hit = attempt(where(near_boxed, near, far), near_boxed | far_boxed)
    with when(again := near_boxed & far_boxed & ~hit):
        attempt(far, again)


def _own_quadric(rays: _Rays) -> None:
    """One root is the ray's start, so the other needs no allowance for rounding."""
    square, half, _ = _quadratic(rays)
    distance, rays.least = -2 * half / square, as_value(0.0)
    point = rays.at(distance)
    skip_unless(boxed := rays.is_next(distance) & in_box(rays.shape, point))
    rays.note(in_aperture(rays.arrays, rays.shape, point, boxed), distance, (rays.page.face & 1) == 0, point)


def _level_of(rays: _Rays, distance: Value) -> tuple[Value, Vector]:
    value, *gradient = level_of_any(rays.arrays, rays.shape, *rays.at(distance))
    return value, Vector(*gradient)


def _own_level(rays: _Rays, level_at: Callable[[Value], tuple[Value, Vector]]) -> Value:
    """Rays that leave this very surface count the level of their start as zero."""
    start = Variable(0.0, wide=True)
    with when(rays.candidate.own != 0):
        start.value = level_at(as_value(0.0, wide=True))[0]
    return start.value


def _cpc(rays: _Rays) -> None:
    _convex(rays, lambda distance: level(rays.arrays, rays.shape, CPC, rays.at(distance)))


def _convex(rays: _Rays, level_at: Callable[[Value], tuple[Value, Vector]] | None = None) -> None:
    """From outside a convex space, Newton's steps approach each crossing and never pass it."""
    level_at = level_at or (lambda distance: _level_of(rays, distance))
    rays.approach()
    shape, (first, last) = rays.shape, rays.stretch(rays.least)
    skip_unless(first < last)
    zero, waiting = _own_level(rays, level_at), Variable(first < last)
    # First for the way in, then for the way out. A ray that leaves the surface is already within.
    for way_out in steps(rays.candidate.own, 2):
        leave_unless(waiting.value)
        sense, going, found = side_sign(way_out), Variable(waiting.value), Variable(False, wide=True)
        distance = Variable(where(way_out == 0, first, last))
        for count in steps(0, _NEWTON_STEPS):
            value, gradient = level_at(distance.value)
            depth, rate = (zero - value) * shape.bulge, (gradient @ rays.direction) * shape.bulge
            going.value &= ((depth > 0) | (count > 0)) & (rate * sense > 0)
            leave_unless(going.value)
            step = depth / rate
            distance.value = where(going.value, distance.value + step, distance.value)
            going.value &= (distance.value >= first) & (distance.value <= last)
            settled = going.value & (step * sense < _SETTLED * shape.step)
            found.value, going.value = found.value | settled, going.value & ~settled
            leave_unless(going.value)
        skip_unless(found.value)
        point = rays.at(distance.value)
        hit = in_aperture(rays.arrays, shape, point, found.value & rays.is_next(distance.value))
        rays.note(hit, distance.value, sense * shape.bulge < 0, point)
        waiting.value &= ~hit


def _any(rays: _Rays) -> None:
    """Step until a ray changes sides, then close in."""
    rays.approach()
    shape, direction = rays.shape, rays.direction
    _stop_surely(rays)
    first, last = rays.stretch(where(rays.candidate.own != 0, shape.step / 16, rays.least))
    skip_unless(first < last)
    zero = _own_level(rays, lambda distance: _level_of(rays, distance))

    def height(distance: Value) -> Value:
        return _level_of(rays, distance)[0] - zero

    # A torus's level is a distance. Over any other shape, a ray that is steeper than the surface crosses it once.
    sideways = (direction.x * direction.x + direction.y * direction.y).sqrt()
    climb, is_graph = shape.steepness * sideways, shape.columns > 0
    per_level = where(is_graph, 1 / (abs(direction.z) + climb + 1e-20), 1)
    least = where(is_graph, where(abs(direction.z) > climb, FAR, shape.step / sideways), shape.step)
    far, far_level, waiting = Variable(first), Variable(height(first)), Variable(first < last)
    for _ in steps(0, _CROSSINGS):
        near, near_level, crossed = Variable(far.value), Variable(far_level.value), Variable(False, wide=True)
        for _ in steps(0, _MARCHING_STEPS):
            leave_unless(going := waiting.value & ~crossed.value & (far.value < last))
            near.value = where(going, far.value, near.value)
            near_level.value = where(going, far_level.value, near_level.value)
            far.value = where(
                going, minimum(far.value + maximum(abs(far_level.value) * per_level, least), last), far.value
            )
            far_level.value = height(far.value)
            crossed.value |= going & ((near_level.value > 0) ^ (far_level.value > 0))
        leave_unless(crossed.value)
        distance = _closed_in(
            height, (near.value, near_level.value), (far.value, far_level.value), crossed.value, shape
        )
        point = rays.at(distance)
        hit = in_aperture(rays.arrays, shape, point, crossed.value & rays.is_next(distance))
        rays.note(hit, distance, near_level.value > 0, point)
        waiting.value = crossed.value & ~hit


def _stop_surely(rays: _Rays) -> None:
    """A ray within a convex aperture at both its lowest and highest z hits it. If it ends there, where is no matter."""
    shape, candidate, front = rays.shape, rays.candidate, rays.direction.z < 0
    with when(shape.solid != 0):
        ends = [(corner[2] - rays.start.z) / rays.direction.z for corner in (shape.low, shape.high)]
        hit = (where(front, candidate.targets[0], candidate.targets[1]) == STOPPED) & rays.is_next(minimum(*ends))
        for end in ends:
            hit = in_aperture(rays.arrays, shape, rays.at(end), hit & in_box(shape, rays.at(end), 2))
        rays.note(hit, minimum(*ends), front, rays.start)


def _closed_in(
    height: Callable[[Value], Value], near: tuple[Value, Value], far: tuple[Value, Value], going: Value, shape: Any
) -> Value:
    """False position, in the Illinois variant, between two distances with their levels."""
    old, old_level, new, new_level, open_ = (Variable(value) for value in (*near, *far, going))
    for _ in steps(0, _CLOSING_STEPS):
        step = where(open_.value, new_level.value * (new.value - old.value) / (new_level.value - old_level.value), 0)
        value = height(new.value - step)
        swaps = (value > 0) ^ (new_level.value > 0)
        old.value, old_level.value = (
            where(swaps, new.value, old.value),
            where(swaps, new_level.value, 0.5 * old_level.value),
        )
        new.value, new_level.value = new.value - step, value
        open_.value &= abs(value) > 2e-5 * shape.step
        leave_unless(open_.value)
    return new.value
