"""Start a page of rays on a sunlit face. They sweep it once, which spreads them evenly and reads a grid in order."""

from collections.abc import Callable
from typing import Any

from heliofringe.simd.flow import cases, either, skip_unless, steps, subroutine, vectors, when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import F32, F64, I32, Value, as_value, clamp, lane_numbers, maximum, minimum, where
from heliofringe.simd.vectors import Matrix, Vector
from heliofringe.tracing.kernel import records
from heliofringe.tracing.kernel.numbers import (
    ACROSS,
    SUN,
    SWEEP,
    Numbers,
    any_direction,
    circle,
    gaussian_square,
    series,
    tilted,
)
from heliofringe.tracing.kernel.pages import add, numbers_of
from heliofringe.tracing.kernel.records import FAR, GAUSSIAN, NOTHING, PILLBOX, REPLICATES, TABULATED
from heliofringe.tracing.kernel.search import search
from heliofringe.tracing.kernel.shapes import find_normals, in_aperture, in_box, lift
from heliofringe.tracing.sunshape import QUANTILES

Places = Callable[[Lanes], tuple[Value, Value]]


@subroutine
def launch(arrays: Any, source: Value, done: Value, rounds: Value) -> Value:
    """Fill the first page with the source's rounds from `done` on. Returns how many rays the light reaches."""
    page, face = arrays.pages[0], arrays.sources[source]
    element, first = arrays.elements[face >> 1], arrays.rounds[source]
    page.face, page.count, page.fresh = face, rounds.to(I32) * REPLICATES, 1
    first_round, first_ray = done.to(I32), (first + done).to(I32) * REPLICATES
    for rays in vectors(page.count):
        page.state[rays] = first_round + (rays.start >> 4)
        page.tag[rays] = (lane_numbers() + (first_ray + rays.start)) & ((1 << records.HIT_BITS) - 1)
    per_round = 1 / (arrays.rounds[source + 1] - first).to(F64)
    _place(arrays, page, arrays.shapes[element.shape], (done.to(F64) * per_round).to(F32), per_round.to(F32))
    incident, struck = map(Variable, _face_the_light(arrays, page, element, arrays.weights[source]))
    with when((struck.value > 0) & (arrays.trees[0].elements > 0)), when(search(arrays, page, 0)):
        hidden, struck.value = _end_shaded(arrays, page)
        incident.value -= hidden
    add(arrays, records.INCIDENT, incident.value)
    add(arrays, records.STRUCK, struck.value)
    with when(element.receiver >= 0):
        add(arrays, records.DIRECT, incident.value)
    return struck.value


def _place(arrays: Any, page: Any, shape: Any, start: Value, per_round: Value) -> None:
    """Leaves points, normals, and in each weight the surface that the ray stands for."""

    def places(rays: Lanes) -> tuple[Value, Value]:
        numbers = numbers_of(arrays, page, rays)
        along = start + per_round * ((rays.start >> 4).to(F32) + numbers.uniform(SWEEP))
        return minimum(along, 1 - 2.0**-24), numbers.uniform(ACROSS)

    for on_aperture in either(shape.spread <= records.ON_SECTOR):
        if not on_aperture:
            _on_meridian(arrays, page, shape, places)
            find_normals(arrays, page, shape)
            continue
        for spread in cases(shape.spread, (records.ON_STRIPS, records.ON_SECTOR)):
            if spread == records.ON_SECTOR:
                _on_sector(page, shape, places)
            else:
                _on_strips(arrays, page, shape, places, (start, start + per_round * ((page.count >> 4) + 1).to(F32)))
        lift(arrays, page, shape)


def _on_sector(page: Any, shape: Any, places: Places) -> None:
    for rays in vectors(page.count):
        along, across = places(rays)
        radius = (shape.ring[0] + along * (shape.ring[1] - shape.ring[0])).sqrt()
        cos, sin = circle((across - 0.5) * shape.turns)
        page.point[0][rays], page.point[1][rays] = radius * cos, radius * sin


def _on_strips(arrays: Any, page: Any, shape: Any, places: Places, swept: tuple[Value, Value]) -> None:
    """Each strip takes the rays from its own start on, and later strips take over theirs."""
    for number in steps(shape.first_strip, shape.end_strip):
        strip = arrays.strips[number]
        skip_unless((strip.end >= swept[0]) & (strip.start <= swept[1]))
        low, high, per_share = strip.width, strip.width + strip.widening, 1 / (strip.end - strip.start + 1e-30)
        for is_rectangle in either(shape.aperture == records.RECTANGLE):
            for rays in vectors(page.count):
                along, across = places(rays)
                if is_rectangle:
                    page.point[0][rays] = strip.left + across * low
                    page.point[1][rays] = strip.bottom + along * strip.height
                    continue
                share = clamp((along - strip.start) * per_share, 0, 1)
                width = abs(low * low + share * (high * high - low * low)).sqrt()
                up = share * (low + high) / (low + width + 1e-30)
                place = strip.left + up * strip.lean + across * width, strip.bottom + up * strip.height
                for axis, value in enumerate(place):
                    page.point[axis][rays] = where(along >= strip.start, value, page.point[axis][rays])


def _on_meridian(arrays: Any, page: Any, shape: Any, places: Places) -> None:
    """A steep shape is a curve, revolved or drawn along y. Rays that its aperture cuts off weigh nothing."""
    revolved = shape.spread == records.ON_REVOLVED
    for rays in vectors(page.count):
        along, across = places(rays)
        place = clamp(along * shape.intervals.to(F32), 0, shape.intervals.to(F32) - 1e-3)
        node = place.to(I32)
        share = place - node.to(F32)
        (r, z, area, _), (next_r, next_z, *_) = (arrays.values.gathered(node + shape.meridian, step) for step in (0, 1))
        r, z, (cos, sin) = r + share * (next_r - r), z + share * (next_z - z), circle(across - 0.5)
        length = shape.low[1] + across * (shape.high[1] - shape.low[1])
        page.point[rays] = point = Vector(where(revolved, r * cos, r), where(revolved, r * sin, length), z)
        page.weight[rays] = where(in_aperture(arrays, shape, point, in_box(shape, point, 2)), area, 0)


def _face_the_light(arrays: Any, page: Any, element: Any, weight: Value) -> tuple[Value, Value]:
    """Point each ray at a spot of the sun, and weigh it by its cosine. Returns their weight, and how many have any."""
    setting, work, axes = arrays.setting[0], arrays.work[0], element.axes.matrix()
    for kind in cases(setting.sun_kind, (PILLBOX, GAUSSIAN, TABULATED)):
        for rays in vectors(page.count):
            page.direction[rays] = _sun_offset(arrays, kind, numbers_of(arrays, page, rays))
    total, lit = Variable(0.0, wide=True), Variable(0, wide=True)
    for is_sun in either(setting.lamp_range == 0):
        if is_sun:
            to_element = Matrix(*(axes @ row for row in setting.sun_axes.matrix().rows)).transposed
        else:
            lamp = axes @ (setting.lamp.vector() - element.origin.vector()).to(F32)
        for rays in vectors(page.count):
            offset, strength, distance = page.direction[rays], weight, as_value(FAR)
            if is_sun:
                direction = to_element @ offset
            else:
                to_lamp = lamp - page.point[rays]
                distance = (to_lamp @ to_lamp + 1e-30).sqrt()
                nearness = setting.lamp_range / distance
                direction, strength = tilted(to_lamp * (1 / distance), *offset), weight * nearness * nearness
            own = maximum(page.weight[rays] * strength * (direction @ work.normal[rays]), 0)
            page.direction[rays], page.weight[rays] = direction, own
            work.nearest[rays], work.target[rays] = where(own > 0, distance, 0), NOTHING
            total.value += own
            lit.value += (own > 0).to(I32)
    return total.value.sum(), lit.value.sum()


def _sun_offset(arrays: Any, kind: int, numbers: Numbers) -> Vector:
    """A direction within the sun, with its centre along z."""
    share, width = numbers.uniform(SUN), arrays.setting[0].sun_width
    if kind == TABULATED:
        node = (share * QUANTILES).to(I32)
        square, rise, *_ = arrays.sun_squares.gathered(node)
        square += (share * QUANTILES - node.to(F32)) * rise
    else:
        square = width * width * (gaussian_square(share) if kind == GAUSSIAN else share)
    radius, (cos, sin) = square.sqrt(), any_direction(numbers.uniform(SUN + 1))
    return Vector(radius * cos, radius * sin, series(square, (1, -1 / 2, -1 / 8)))


def _end_shaded(arrays: Any, page: Any) -> tuple[Value, Value]:
    """Returns the weight that lay in the element's own shadow, which is no loss to shading, and the rays left."""
    work, hidden, shaded = arrays.work[0], Variable(0.0, wide=True), Variable(0.0, wide=True)
    lit = Variable(0, wide=True)
    for rays in vectors(page.count):
        weight, target = page.weight[rays], work.target[rays]
        hidden.value += where(target == records.OWN_SHADOW, weight, 0)
        shaded.value += where(target == records.STOPPED, weight, 0)
        page.weight[rays] = weight = where(target == NOTHING, weight, 0)
        lit.value += (weight > 0).to(I32)
    add(arrays, records.SHADED, shaded.value)
    return hidden.value.sum(), lit.value.sum()
