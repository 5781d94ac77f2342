"""Where a ray meets a shape, and the normal there. All is in the element's frame, in double precision."""

from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled
from heliofringe.tracing.kernels.vectors import FAR, Vector, along, box_span, reciprocal
from heliofringe.tracing.tables import ALONG_R, ALONG_X, CPC, GRID, QUADRIC, RECTANGLE, SECTOR, TORUS

NEAREST = 1e-7  # m; anything closer is the surface that the ray is leaving


@compiled
def in_aperture(shape: Any, x: float, y: float) -> bool:
    if not (shape.low[0] - 1e-12 <= x <= shape.high[0] + 1e-12 and shape.low[1] <= y <= shape.high[1]):
        return False
    if shape.aperture == RECTANGLE:
        return True
    outline = shape.outline
    if shape.aperture == SECTOR:
        square = x * x + y * y
        return outline[0] <= square <= outline[1] and (outline[2] < -1 or x >= outline[2] * np.sqrt(square))
    inside, before = False, shape.corners - 1
    for corner in range(shape.corners):
        ax, ay, bx, by = outline[2 * before], outline[2 * before + 1], outline[2 * corner], outline[2 * corner + 1]
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            inside = not inside
        before = corner
    return inside


@compiled
def tabulated(shape: Any, values: Array, x: float, y: float) -> Vector:
    """Height and both slopes of a grid or a profile."""
    if shape.kind == GRID:
        columns, rows = shape.columns, shape.rows
        across = min(max((x - shape.low[0]) / (shape.high[0] - shape.low[0]) * columns + 0.5, 0.0), columns + 0.5)
        down = min(max((shape.high[1] - y) / (shape.high[1] - shape.low[1]) * rows + 0.5, 0.0), rows + 0.5)
        upper = shape.first + int(down) * (columns + 2) + int(across)
        across, down = across - int(across), down - int(down)
        above, below = _between(values, upper, across), _between(values, upper + columns + 2, across)
        return along(above, down, along(below, -1.0, above))
    start, step, mode = shape.terms[0], shape.terms[1], shape.terms[2]
    place = np.sqrt(x * x + y * y) if mode == ALONG_R else x if mode == ALONG_X else abs(x)
    node = min(max((place - start) / step, 0.0), shape.columns - 1.000001)
    z, slope, _ = _between(values, shape.first + int(node), node - int(node))
    if mode == ALONG_X:
        return z, slope, 0.0
    slope /= max(place, 1e-300)
    return z, slope * x, slope * y if mode == ALONG_R else 0.0


@compiled
def _between(values: Array, node: int, share: float) -> Vector:
    keep = 1 - share
    return (
        keep * values[node, 0] + share * values[node + 1, 0],
        keep * values[node, 1] + share * values[node + 1, 1],
        keep * values[node, 2] + share * values[node + 1, 2],
    )


@compiled
def _level(shape: Any, values: Array, point: Vector) -> tuple[float, Vector]:
    """For any shape but a quadric: a function that is zero on it and rises towards its front, and its gradient."""
    x, y, z = point
    if shape.kind == TORUS:
        ring, tube, radius = shape.terms[0], shape.terms[1], np.sqrt(x * x + y * y) + 1e-300
        distance = np.sqrt((radius - ring) ** 2 + (z - tube) ** 2) + 1e-300
        outward = (radius - ring) / (radius * distance)
        return tube - distance, (-outward * x, -outward * y, (tube - z) / distance)
    if shape.kind == CPC:
        # A parabola about the far edge of the exit, with its axis tilted by the acceptance angle.
        sin, cos, exit_half_width = shape.terms[0], shape.terms[1], shape.terms[2]
        y *= shape.terms[3]
        radius = np.sqrt(x * x + y * y) + 1e-300
        across = radius + exit_half_width
        distance = np.sqrt(across * across + z * z)
        outward = (across / distance + sin) / radius
        return 2 * exit_half_width * (1 + sin) + z * cos - across * sin - distance, (
            -outward * x,
            -outward * y,
            cos - z / distance,
        )
    height, slope_x, slope_y = tabulated(shape, values, x, y)
    return z - height, (-slope_x, -slope_y, 1.0)


@compiled
def front_normal(shape: Any, values: Array, point: Vector) -> Vector:
    """Not of unit length."""
    if shape.kind == QUADRIC:
        return -shape.terms[0] * point[0], -shape.terms[1] * point[1], shape.terms[3] - shape.terms[2] * point[2]
    return _level(shape, values, point)[1]


@compiled
def intersect(shape: Any, values: Array, start: Vector, direction: Vector, farthest: float) -> float:
    """The distance to the first hit within the aperture, or FAR if there is none before `farthest`."""
    if shape.kind == QUADRIC:
        return meet_quadric(shape, start, direction, farthest)
    enter, leave = box_span(shape.low, shape.high, 1e-9, start, reciprocal(direction))
    enter, leave = max(enter, NEAREST), min(leave, farthest)
    if enter >= leave:
        return FAR
    if shape.kind == CPC:
        return _meet_convex(shape, values, start, direction, enter, leave)
    return _march(shape, values, start, direction, enter, leave)


@compiled
def meet_quadric(shape: Any, start: Vector, direction: Vector, farthest: float) -> float:
    a, b, c, d = shape.terms[0], shape.terms[1], shape.terms[2], shape.terms[3]
    dx, dy, dz = direction
    if a == 0 and b == 0:
        distance = -start[2] / dz
        hit = NEAREST < distance < farthest and in_aperture(shape, start[0] + distance * dx, start[1] + distance * dy)
        return distance if hit else FAR
    # Solving from the point nearest the origin keeps a thin tube exact from a kilometre away.
    skipped = -(start[0] * dx + start[1] * dy + start[2] * dz)
    x, y, z = along(start, skipped, direction)
    square = a * dx * dx + b * dy * dy + c * dz * dz
    half = a * x * dx + b * y * dy + (c * z - d) * dz
    constant = a * x * x + b * y * y + (c * z - 2 * d) * z
    discriminant = half * half - square * constant
    if discriminant <= 0:
        return FAR
    larger = -(half + np.sqrt(discriminant)) if half > 0 else np.sqrt(discriminant) - half
    one, other = constant / larger, larger / square if square != 0 else FAR
    for root in (min(one, other), max(one, other)):
        on_sheet = shape.terms[4] > 0 or d - c * (z + root * dz) >= 0
        if NEAREST < skipped + root < farthest and on_sheet and in_aperture(shape, x + root * dx, y + root * dy):
            return skipped + root
    return FAR


@compiled
def _meet_convex(shape: Any, values: Array, start: Vector, direction: Vector, enter: float, leave: float) -> float:
    """The space in front is convex, so Newton's steps from outside it approach each crossing and never pass it."""
    for distance, sense in ((enter, 1.0), (leave, -1.0)):
        for step in range(60):
            point = along(start, distance, direction)
            level, gradient = _level(shape, values, point)
            rate = gradient[0] * direction[0] + gradient[1] * direction[1] + gradient[2] * direction[2]
            if level > -1e-13 * shape.terms[2] - 1e-15 * shape.high[2]:
                if step > 0 and in_aperture(shape, point[0], point[1]):
                    return distance
                break
            distance -= level / rate
            if sense * rate <= 0 or not enter <= distance <= leave:
                return FAR
    return FAR


@compiled
def _march(shape: Any, values: Array, start: Vector, direction: Vector, enter: float, leave: float) -> float:
    """Step until the ray changes sides, then close in by false position (the Illinois variant)."""
    sideways = np.sqrt(direction[0] ** 2 + direction[1] ** 2)
    if shape.kind == TORUS:
        least, fastest = 0.01 * shape.terms[1], 1.0
    else:
        fastest = abs(direction[2]) + shape.steepness * sideways
        one_crossing = abs(direction[2]) > shape.steepness * sideways
        least = FAR if one_crossing else min(shape.high[0] - shape.low[0], shape.high[1] - shape.low[1]) / 64 / sideways
    near, near_level = enter, _level(shape, values, along(start, enter, direction))[0]
    while near < leave:
        far = min(near + max(abs(near_level) / (fastest + 1e-30), least), leave)
        far_level = _level(shape, values, along(start, far, direction))[0]
        if (near_level > 0) != (far_level > 0):
            old, old_level, new, new_level = near, near_level, far, far_level
            for _ in range(50):
                trial = new - new_level * (new - old) / (new_level - old_level)
                level = _level(shape, values, along(start, trial, direction))[0]
                old, old_level = (new, new_level) if (level > 0) != (new_level > 0) else (old, old_level / 2)
                new, new_level = trial, level
                if abs(level) < 1e-12:
                    break
            if in_aperture(shape, start[0] + new * direction[0], start[1] + new * direction[1]):
                return new
        near, near_level = far, far_level
    return FAR
