"""Find what a page's rays meet next.

The page's beam, the bounds of its places and directions, picks the nearest elements from a tree of boxes. That list
is kept for later pages of the same face. Rays that get beyond it search the tree a vector at a time.
"""

from collections.abc import Callable
from typing import Any

from heliofringe.simd.flow import either, forever, leave_unless, skip_unless, steps, subroutine, vectors, when
from heliofringe.simd.memory import Variable
from heliofringe.simd.values import F32, I32, LANES, Value, as_value, maximum, minimum, where
from heliofringe.simd.vectors import Matrix, Vector
from heliofringe.tracing.kernel.meeting import box_span, meet
from heliofringe.tracing.kernel.records import FAR, LISTS, LONGEST_LIST, OWN_SHADOW, STOPPED
from heliofringe.tracing.kernel.shapes import side_sign

_MARGIN = 0.15  # of a beam's width, added on each side so that its list also serves the next pages
_NEAR = 6.0  # of an element's width; from within it, single precision finds a hit on a quadric in one step
_ROUNDING = 2e-6  # of a distance: some twenty times single precision's


class _Beam:
    """Rays that start in a box, with directions in another. Each box is a middle and half its sides."""

    def __init__(self, middle: Vector, half: Vector, heading: Vector, spread: Vector) -> None:
        self.middle, self.half, self.heading, self.spread = middle, half, heading, spread
        # Each of its six flanks either ends or begins its overlap with a box, as it moves away or closer.
        rates = [*(heading - spread), *(-heading - spread)]
        self._ends = [where(rate > 1e-12, 1 / rate, 0) for rate in rates]
        self._never = [where(rate > 1e-12, 0.0, FAR) for rate in rates]
        self._begins = [where(rate > 1e-12, 0, 1 / minimum(rate, -1e-12)) for rate in rates]

    def moved(self, turn: Matrix, shift: Vector) -> "_Beam":
        return _Beam(
            turn.moved(self.middle, shift), abs(turn) @ self.half, turn @ self.heading, abs(turn) @ self.spread
        )

    def overlap(self, low: Vector, high: Vector) -> tuple[Value, Value]:
        """The distances between which it may be in a box."""
        first, last = as_value(0.0), as_value(FAR)
        gaps = [*(high - (self.middle - self.half)), *(self.middle + self.half - low)]
        for gap, ends, never, begins in zip(gaps, self._ends, self._never, self._begins, strict=True):
            first, last = maximum(gap * begins, first), minimum(gap * ends + never, last)
        return first, last


def _box(shape: Any) -> tuple[Vector, Vector]:
    low, high = shape.low.vector(), shape.high.vector()
    return (low + high) * 0.5, (high - low) * 0.5


@subroutine
def search(arrays: Any, page: Any, tree: Any) -> Value:
    """Leaves each ray's nearest hit in the work's rows. Returns False if there was nothing to test."""
    element, tested = arrays.elements[page.face >> 1], Variable(False)
    low, high = Variable(Vector(-1.0, -1.0, -1.0)), Variable(Vector(1.0, 1.0, 1.0))
    bottom, top = Variable(-FAR), Variable(FAR)
    with when((arrays.trees[tree].elements > 1) | (tree <= element.stage + 1)):
        low.value, high.value, bottom.value, top.value = _bounds(arrays, page)
    own = arrays.lists[(page.face * 3 + tree * 41) & (LISTS - 1)]
    with when(bottom.value <= top.value):
        _renew(arrays, own, page.face, tree, low.value, high.value)
        for place in steps(0, own.count):
            candidate = own.candidates[own.order[place]]
            skip_unless((candidate.low[1] <= top.value) & (candidate.high[1] >= bottom.value))
            tested.value = True
            leave_unless(meet(arrays, page, candidate, 0, page.count))
        with when(own.reach < FAR):
            tested.value = True
            _search_afar(arrays, page, tree, own.reach)
    return tested.value


def _bounds(arrays: Any, page: Any) -> tuple[Vector, Vector, Value, Value]:
    """The lowest and highest direction of the rays that go on, and their lowest and highest y."""
    lows, highs = ([Variable(start, wide=True) for _ in range(4)] for start in (FAR, -FAR))
    for rays in vectors(page.count):
        ended = where(arrays.work[0].nearest[rays] > 0, 0, -1)
        for low, high, value in zip(lows, highs, [*page.direction[rays], page.point[1][rays]], strict=True):
            value = (value.viewed_as(I32) | ended).viewed_as(F32)  # NaN, which neither bound takes
            low.value, high.value = minimum(value, low.value), maximum(value, high.value)
    (*least, bottom), (*most, top) = [low.value.min() for low in lows], [high.value.max() for high in highs]
    return Vector(*least), Vector(*most), bottom, top


def _renew(arrays: Any, own: Any, face: Value, tree: Value, low: Vector, high: Vector) -> None:
    """Unless the list is this face's and holds these directions, make it anew."""
    same = serves = (own.face == face + 1) & (own.tree == tree)
    for axis, (least, most) in enumerate(zip(low, high, strict=True)):
        serves &= (least >= own.low[axis]) & (most <= own.high[axis])
    with when(~serves):
        # The directions from a curved mirror drift as its pages sweep it.
        drift = minimum(2 * arrays.shapes[arrays.elements[face >> 1].shape].steepness, 0.02) + 1e-6
        for axis, (least, most) in enumerate(zip(low, high, strict=True)):
            margin = _MARGIN * (most - least) + drift
            own.low[axis] = minimum(least - margin, where(same, own.low[axis], FAR))
            own.high[axis] = maximum(most + margin, where(same, own.high[axis], -FAR))
        own.face, own.tree = face + 1, tree
        _make_list(arrays, own, face, tree)


@subroutine
def _make_list(arrays: Any, own: Any, face: Value, tree: Value) -> None:
    element, low, high = arrays.elements[face >> 1], own.low.vector(), own.high.vector()
    shape = arrays.shapes[element.shape]
    beam = _Beam(*_box(shape), (low + high) * 0.5, (high - low) * 0.5)
    in_scene = beam.moved(element.axes.matrix().transposed, element.origin.vector().to(F32))
    own.count, own.reach = 0, FAR
    for place in steps(0, LONGEST_LIST + 1):
        own.order[place] = place

    def touches(node: Any) -> Value:
        first, last = in_scene.overlap(node.low.vector(), node.high.vector())
        return (first <= last) & (first < own.reach)

    def visit(other: Value) -> None:
        candidate = own.candidates[own.order[own.count]]
        _describe(arrays, candidate, face, other, tree)
        for is_own in either(candidate.own != 0):
            with when(_may_return(shape, face, beam) if is_own else _narrow(arrays, candidate, beam)):
                _insert(own)

    _walk(arrays, tree, in_scene.heading, touches, visit)


@subroutine
def _describe(arrays: Any, candidate: Any, face: Value, number: Value, tree: Value) -> None:
    """For shading any hit will do, and the element's own shadow comes first."""
    own, other, is_own = arrays.elements[face >> 1], arrays.elements[number], number == face >> 1
    axes = other.axes.matrix()
    candidate.turn = [own.axes.matrix() @ row for row in axes.rows]
    candidate.shift = axes @ (own.origin.vector() - other.origin.vector()).to(F32)
    candidate.targets = [where(tree == 0, where(is_own, OWN_SHADOW, STOPPED), other.targets[side]) for side in (0, 1)]
    candidate.shape, candidate.own, candidate.bias, candidate.keep = other.shape, is_own, other.bias, tree != 0
    candidate.distance, candidate.low, candidate.high = where(is_own, -1e-30, 0.0), (-FAR, -FAR), (FAR, FAR)
    x, y, z = _box(arrays.shapes[other.shape])[1] * 2
    candidate.scales = [1 / (side * side) for side in (x, y, maximum(z, 0.01 * minimum(x, y)))]
    farthest = abs(candidate.shift.vector()) @ Vector(1, 1, 1) + arrays.shapes[own.shape].radius
    candidate.is_near = farthest < _NEAR * minimum(x, y)


def _may_return(shape: Any, face: Value, beam: _Beam) -> Value:
    """Rays cannot meet their own element if it curves away from them, or if they rise more steeply than it."""
    x, y, _ = abs(beam.heading) + beam.spread
    rise = abs(beam.heading.z) - beam.spread.z
    is_hollow = (shape.steepness > 0) & (shape.bulge * side_sign(face) >= 0)
    return is_hollow & (rise <= shape.steepness * minimum((x * x + y * y).sqrt(), 1))


def _narrow(arrays: Any, candidate: Any, beam: _Beam) -> Value:
    """Whether the beam can reach the candidate's box, as seen in both frames; and if so, from where."""
    turn, shift, (middle, half) = (
        candidate.turn.matrix(),
        candidate.shift.vector(),
        _box(arrays.shapes[candidate.shape]),
    )
    half += Vector(1, 1, 1) * (_ROUNDING * (abs(shift) @ Vector(1, 1, 1)))
    seen, seen_half = turn.transposed @ (middle - shift), abs(turn.transposed) @ half
    low, high = seen - seen_half, seen + seen_half
    first, last = beam.overlap(low, high)
    reaches = Variable(first < last)
    with when(reaches.value):
        other_first, other_last = beam.moved(turn, shift).overlap(middle - half, middle + half)
        first, last = maximum(first, other_first), minimum(last, other_last)
        reaches.value, candidate.distance = first < last, first * (1 - _ROUNDING)
        slowest, fastest = list(beam.heading - beam.spread), list(beam.heading + beam.spread)
        for axis, (least, most) in enumerate([(low.x, high.x), (low.y, high.y)]):
            candidate.low[axis] = least - maximum(first * fastest[axis], last * fastest[axis])
            candidate.high[axis] = most - minimum(first * slowest[axis], last * slowest[axis])
    return reaches.value


def _insert(own: Any) -> None:
    """Sort the candidate after the last into the list. A full list drops its farthest, and reaches only that far."""
    place, new = Variable(own.count), own.order[own.count]
    for _ in forever():
        leave_unless(place.value > 0)
        before = own.order[place.value - 1]
        leave_unless(own.candidates[before].distance > own.candidates[new].distance)
        own.order[place.value] = before
        place.value -= 1
    own.order[place.value] = new
    with when(own.count == LONGEST_LIST):
        own.reach = minimum(own.candidates[own.order[LONGEST_LIST]].distance, own.reach)
    own.count = minimum(own.count + 1, LONGEST_LIST)


@subroutine
def _search_afar(arrays: Any, page: Any, tree: Value, reach: Value) -> None:
    work, element = arrays.work[0], arrays.elements[page.face >> 1]
    to_scene, origin = element.axes.matrix().transposed, element.origin.vector().to(F32)
    for rays in vectors(page.count):
        skip_unless(going := work.nearest[rays] > reach)
        start, direction = to_scene.moved(page.point[rays], origin), to_scene @ page.direction[rays]
        span, leader = box_span(start, direction), going.bits().lowest_bit()

        def touches(node: Any, rays: Any = rays, span: Any = span) -> Value:
            enter, leave = span(node.low.vector(), node.high.vector())
            return maximum(enter, reach) < minimum(leave, work.nearest[rays])

        def visit(other: Value, rays: Any = rays) -> None:
            with when(other != page.face >> 1):
                _describe(arrays, work.candidate, page.face, other, tree)
                meet(arrays, page, work.candidate, rays.start, rays.start + LANES)

        _walk(arrays, tree, Vector(*(part.lane(leader) for part in direction)), touches, visit)


def _walk(
    arrays: Any, tree: Value, heading: Vector, touches: Callable[[Any], Value], visit: Callable[[Value], None]
) -> None:
    """Visit the elements in the boxes that are touched, roughly from near to far."""
    stack, depth = arrays.work[0].stack, Variable(1)
    backwards = (heading.x < 0).to(I32) | (heading.y < 0).to(I32) << 1 | (heading.z < 0).to(I32) << 2
    stack[0] = arrays.trees[tree].root
    for _ in forever():
        leave_unless(depth.value > 0)
        depth.value -= 1
        number = stack[depth.value]
        node = arrays.nodes[number]
        skip_unless(touches(node))
        for is_leaf in either(node.element >= 0):
            if is_leaf:
                visit(node.element)
                continue
            swapped = (backwards >> node.axis) & 1
            stack[depth.value + swapped], stack[depth.value + 1 - swapped] = node.second, number + 1
            depth.value += 2
