"""What the kernel knows of a shape: its outline, its level and its normal. All is in the element's frame."""

from typing import Any

from heliofringe.simd.flow import cases, either, steps, subroutine, vectors, when
from heliofringe.simd.memory import Variable
from heliofringe.simd.values import F32, I32, Value, as_value, clamp, maximum, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel.records import CPC, FLAT, GRID, POLYGON, PROFILE, QUADRIC, SECTOR, TORUS

_TINY = 1e-30


def in_box(shape: Any, point: Vector, axes: int = 3) -> Value:
    inside: Any = True
    for axis, place in enumerate(list(point)[:axes]):
        inside = (place >= shape.low[axis]) & (place <= shape.high[axis]) & inside
    return inside


def in_aperture(arrays: Any, shape: Any, point: Vector, boxed: Value) -> Value:
    """Which of the `boxed` points, those within the shape's box, lie on it."""
    inside = Variable(boxed)
    for kind in cases(shape.aperture, (SECTOR, POLYGON)):
        if kind == POLYGON:
            inside.value &= _in_polygon(arrays, shape, point.x, point.y) > 0
            continue
        square = point.x * point.x + point.y * point.y
        inside.value &= (square >= shape.ring[0]) & (square <= shape.ring[1])
        with when(shape.turns < 1):
            inside.value &= point.x >= shape.ring[2] * square.sqrt()
    return inside.value


@subroutine
def _in_polygon(arrays: Any, shape: Any, x: Value, y: Value) -> Value:
    found = Variable(0, wide=True)
    for number in steps(shape.first_strip, shape.end_strip):
        strip = arrays.strips[number]
        up = (y - strip.bottom) * (1 / strip.height)
        across = x - strip.left - up * strip.lean
        inside = (abs(up - 0.5) < 0.500001) & (across >= 0) & (across <= strip.width + up * strip.widening)
        found.value = where(inside, 1, found.value)
    return found.value


def level(arrays: Any, shape: Any, kind: int, point: Vector) -> tuple[Value, Vector]:
    """For any curved shape but a quadric: a function that is zero on it and rises to its front, and its gradient."""
    if kind == TORUS:
        return _torus(shape, point)
    if kind == CPC:
        return _cpc(shape, point)
    height, slope_x, slope_y = (_grid if kind == GRID else _profile)(arrays, shape, point.x, point.y)
    return point.z - height, Vector(-slope_x, -slope_y, as_value(1.0, wide=True))


@subroutine
def level_of_any(arrays: Any, shape: Any, x: Value, y: Value, z: Value) -> tuple[Value, ...]:
    """The level, then the parts of its gradient."""
    value, gradient = Variable(x), Variable(Vector(x, y, z))
    for kind in cases(shape.kind, (GRID, PROFILE, CPC, TORUS)):
        value.value, gradient.value = level(arrays, shape, kind, Vector(x, y, z))
    return value.value, *gradient.value


def _torus(shape: Any, point: Vector) -> tuple[Value, Vector]:
    (x, y, z), ring, tube = point, shape.terms[0], shape.terms[1]
    radius = (x * x + y * y + _TINY).sqrt()
    out, up = radius - ring, z - tube
    distance = (out * out + up * up + _TINY).sqrt()
    inward = -out / (radius * distance)
    return tube - distance, Vector(inward * x, inward * y, -up / distance)


def _cpc(shape: Any, point: Vector) -> tuple[Value, Vector]:
    """A parabola about the far edge of the exit, with its axis tilted by the acceptance angle."""
    sin, cos, exit_half_width = shape.terms[0], shape.terms[1], shape.terms[2]
    x, y, z = point.x, point.y * shape.terms[3], point.z
    radius = (x * x + y * y + _TINY).sqrt()
    across = radius + exit_half_width
    distance = (across * across + z * z).sqrt()
    per_both = 1 / (radius * distance)
    inward = -(across + sin * distance) * per_both
    value = 2 * exit_half_width * (1 + sin) + z * cos - across * sin - distance
    return value, Vector(inward * x, inward * y, cos - z * radius * per_both)


def _profile(arrays: Any, shape: Any, x: Value, y: Value) -> tuple[Value, Value, Value]:
    """Beyond its ends it goes on straight."""
    y, signed = y * shape.terms[2], shape.terms[3] > 0
    radius = (x * x + y * y + _TINY).sqrt()
    place = (where(signed, x, radius) - shape.terms[0]) * shape.terms[1]
    node = clamp(place, 0, shape.columns.to(F32) - 1.5).to(I32)
    height, slope, rise, bend = arrays.values.gathered(node + shape.first)
    share = place - node.to(F32)
    slope += clamp(share, 0, 1) * bend
    per_radius = slope / radius
    return height + share * rise, where(signed, slope, per_radius * x), per_radius * y


def _grid(arrays: Any, shape: Any, x: Value, y: Value) -> tuple[Value, Value, Value]:
    across = clamp(x * shape.terms[0] + shape.terms[1], 0, shape.columns.to(F32) + 0.5)
    down = clamp(y * shape.terms[2] + shape.terms[3], 0, shape.rows.to(F32) + 0.5)
    column, row, stride = across.to(I32), down.to(I32), shape.columns + 2
    node, across, down = row * stride + column + shape.first, across - column.to(F32), down - row.to(F32)

    def between(first: list[Value], second: list[Value], share: Value) -> list[Value]:
        return [a + share * (b - a) for a, b in zip(first[:3], second, strict=False)]

    above, below = (
        between(arrays.values.gathered(node, offset), arrays.values.gathered(node, offset + 1), across)
        for offset in (0, stride)
    )
    height, slope_x, slope_y = between(above, below, down)
    return height, slope_x, slope_y


def quadric_gradient(shape: Any, point: Vector) -> Vector:
    return Vector(-shape.terms[0] * point.x, -shape.terms[1] * point.y, shape.terms[3] - shape.terms[2] * point.z)


def side_sign(face: Value) -> Value:
    return where((face & 1) == 0, 1.0, -1.0)


@subroutine
def find_normals(arrays: Any, page: Any, shape: Any) -> None:
    """Unit normals on the page's side, for rays that lie on the surface."""
    work, sign = arrays.work[0], side_sign(page.face)
    for simple in either(shape.kind <= QUADRIC):
        for rays in vectors(page.count):
            point = page.point[rays]
            gradient = quadric_gradient(shape, point) if simple else Vector(*level_of_any(arrays, shape, *point)[1:])
            work.normal[rays] = gradient * (sign / (gradient @ gradient + _TINY).sqrt())


@subroutine
def lift(arrays: Any, page: Any, shape: Any) -> None:
    """Raise rays from the aperture's plane onto the surface. Each gets its normal, and its surface per aperture."""
    work, sign, (a, b, c, d) = arrays.work[0], side_sign(page.face), (shape.terms[term] for term in range(4))
    paraboloid = -1
    way = where((shape.kind == QUADRIC) & (c == 0), paraboloid, shape.kind)
    for kind in cases(way, (FLAT, paraboloid, GRID, QUADRIC, PROFILE)):
        for rays in vectors(page.count):
            x, y, _ = page.point[rays]
            if kind == FLAT:
                page.point[2][rays], page.weight[rays], work.normal[rays] = 0, 1, Vector(0, 0, sign)
                continue
            if kind == paraboloid:
                slope_x, slope_y = a * x, b * y
                height = 0.5 * (slope_x * x + slope_y * y)
            elif kind == QUADRIC:
                q = a * x * x + b * y * y
                root = maximum(d * d - c * q, _TINY).sqrt()
                per_root = 1 / root
                height, slope_x, slope_y = q / (d + root), a * x * per_root, b * y * per_root
            else:
                height, slope_x, slope_y = (_grid if kind == GRID else _profile)(arrays, shape, x, y)
            stretch = (1 + slope_x * slope_x + slope_y * slope_y).sqrt()
            up = sign / stretch
            page.point[2][rays], page.weight[rays] = height, stretch
            work.normal[rays] = Vector(-slope_x * up, -slope_y * up, up)
