"""The general kernel: any stages, shapes and optics, in double precision.

A block of rays takes each step together. The short loops let the processor overlap one ray with the next.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import compiled, entry
from heliofringe.tracing.kernels.interactions import leaving_direction, passed_share
from heliofringe.tracing.kernels.sampling import (
    REPLICATES,
    STEPS,
    circle,
    count_below,
    gaussian_square,
    mix,
    random_pair,
    sequence_start,
    source_key,
    tabulated_square,
    uniform,
)
from heliofringe.tracing.kernels.shapes import front_normal, intersect
from heliofringe.tracing.kernels.vectors import (
    FAR,
    Vector,
    along,
    box_span,
    dot,
    into,
    normalised,
    out_of,
    reciprocal,
    relative,
    renormalised,
    scaled,
    vector,
)
from heliofringe.tracing.sources import Windows
from heliofringe.tracing.tables import GAUSSIAN, Tables

MOST_HITS = 2000
_FAINTEST = 1e-7  # share of a ray's power below which the rest counts as absorbed
# One row for each hit, with the arriving direction; then, for a ray that escapes, one with element 0.
LOG_COLUMNS = ("ray", "stage", "element", "x_m", "y_m", "z_m", "dx", "dy", "dz", "arriving_share", "received_share")


_BLOCK = 64
_RAY = np.dtype(
    [
        ("point", "f8", 3),
        ("direction", "f8", 3),
        ("normal", "f8", 3),
        ("share", "f8"),  # of its first power; zero once it has ended
        ("numbers", "f4", 2),  # decide its next slope error
        ("state", "u8"),  # decides all else that is random
        ("stage", "i8"),
        ("hit", "i8"),  # the element that it is on
    ],
    align=True,
)


@compiled
def _nearest(tables: Tables, first: int, end: int, start: Vector, direction: Vector, ignored: int) -> tuple[int, float]:
    """The element that a ray meets first in a hierarchy, or -1, and the distance to it."""
    found, nearest = int64(-1), FAR
    node, boxed = int64(first), end - first > 1  # a lone element's box would only cost time
    inverse = reciprocal(direction) if boxed else direction
    while node < end:
        box = tables.nodes[uint64(node)]
        if boxed:
            enter, leave = box_span(box.low, box.high, 0.0, start, inverse)
            if max(enter, 0.0) > min(leave, nearest):
                node = box.skip
                continue
        node += 1
        if box.element >= 0 and box.element != ignored:
            distance = _distance_to(tables, box.element, start, direction, nearest)
            if distance < nearest:
                found, nearest = box.element, distance
    return found, nearest


@compiled
def _distance_to(tables: Tables, index: int, start: Vector, direction: Vector, farthest: float) -> float:
    element = tables.elements[uint64(index)]
    local = relative(element.origin, element.axes, start)
    return intersect(
        tables.shapes[uint64(element.shape)], tables.values, local, into(element.axes, direction), farthest
    )


@compiled
def _store(row: Array, value: Vector) -> None:
    row[0], row[1], row[2] = value


@compiled
def _launch(
    tables: Tables, windows: Windows, source: int, first: int, count: int, total: int, key: int, rays: Array
) -> None:
    """Start rays from points on the sun. The source's `total` rays sweep its window once."""
    setting, centre, depth = tables.setting[0], vector(windows.centres[source]), windows.depths[source]
    across, up = vector(windows.sides[source, 0]), vector(windows.sides[source, 1])
    place_starts, sun_starts = (
        (sequence_start(key, 0), sequence_start(key, 1)),
        (sequence_start(key, 2), sequence_start(key, 3)),
    )
    slope_starts = sequence_start(key, 4), sequence_start(key, 5)
    for index in range(count):
        ray, number = rays[index], first + index
        share = uniform(sun_starts[0], STEPS[2], number)
        if setting.sun_kind == GAUSSIAN:
            square = setting.sun_width**2 * gaussian_square(share)
        else:
            square = tabulated_square(tables.sun_squares, share)
        ray.normal[0], (ray.normal[1], ray.normal[2]) = (
            np.sqrt(square),
            circle(uniform(sun_starts[1], STEPS[3], number)),
        )
        ray.numbers[0], ray.numbers[1] = (
            uniform(slope_starts[0], STEPS[4], number),
            uniform(slope_starts[1], STEPS[5], number),
        )
        ray.share, ray.stage, ray.hit, ray.state = 1.0, 0, windows.elements[source], mix(key + uint64(8 + number))
    for index in range(count):
        ray, number = rays[index], first + index
        radius, cos, sin = vector(ray.normal)
        to_sun = renormalised(out_of(setting.sun_axes, (radius * cos, radius * sin, 1 - radius * radius / 2)))
        point = along(centre, uniform(place_starts[0], STEPS[0], number) - 0.5, across)
        _store(
            ray.point,
            along(along(point, (number + uniform(place_starts[1], STEPS[1], 0)) / total - 0.5, up), depth, to_sun),
        )
        _store(ray.direction, scaled(to_sun, -1.0))


@compiled
def _land(tables: Tables, own: int, power: float, rays: Array, sums: Array) -> None:
    """Move rays onto their own element. Those that miss it or are shaded end."""
    setting, landed, struck = tables.setting[0], 0, 0
    for ray in rays:
        distance = _distance_to(tables, own, vector(ray.point), vector(ray.direction), FAR)
        _store(ray.point, along(vector(ray.point), distance, vector(ray.direction)))
        ray.share = distance < FAR
        landed += distance < FAR
    for ray in rays:
        if ray.share > 0:
            to_sun = scaled(vector(ray.direction), -1.0)
            if _nearest(tables, setting.first_shade, setting.end_shade, vector(ray.point), to_sun, own)[0] < 0:
                struck += 1
            else:
                ray.share = 0.0
    sums[tally.INCIDENT] += power * landed
    sums[tally.DIRECT] += power * landed * tables.elements[own].receives
    sums[tally.SHADED] += power * (landed - struck)
    sums[tally.STRUCK] += struck


@compiled
def _receive(setting: Any, point: Vector, power: float, cells: Array, sums: Array) -> None:
    x, v, z = relative(setting.map_origin, setting.map_axes, point)
    u = setting.map_radius * np.arctan2(x, setting.map_radius - z) if setting.map_radius > 0 else x
    rows, columns = cells.shape
    column = min(max(int((u / setting.map_size[0] + 0.5) * columns), 0), columns - 1)
    cells[min(max(int((0.5 - v / setting.map_size[1]) * rows), 0), rows - 1), column] += power
    sums[tally.RECEIVED] += power
    sums[tally.SUM_U] += power * u
    sums[tally.SUM_V] += power * v
    sums[tally.SUM_UU] += power * u * u
    sums[tally.SUM_VV] += power * v * v
    sums[tally.SUM_X] += power * x
    sums[tally.SUM_Z] += power * z


@compiled
def _interact(tables: Tables, first_hit: bool, power: float, rays: Array, cells: Array, sums: Array) -> None:
    """Take off what each ray's element absorbs, and turn the rest."""
    for ray in rays:
        element = tables.elements[uint64(ray.hit)]
        local = relative(element.origin, element.axes, vector(ray.point))
        _store(
            ray.normal,
            normalised(out_of(element.axes, front_normal(tables.shapes[uint64(element.shape)], tables.values, local))),
        )
    for ray in rays:
        element, direction = tables.elements[uint64(ray.hit)], vector(ray.direction)
        passed = 0.0 if element.receives else 1.0
        if not tables.stages[uint64(ray.stage)].virtual:
            cosine = -dot(direction, vector(ray.normal))
            face = tables.faces[uint64(element.faces[0] if cosine > 0 else element.faces[1])]
            passed = passed_share(face, tables.angle_rows, abs(cosine))
            if passed > 0:
                normal, numbers = (
                    scaled(vector(ray.normal), 1.0 if cosine > 0 else -1.0),
                    (ray.numbers[0], ray.numbers[1]),
                )
                _store(ray.direction, renormalised(leaving_direction(face, direction, normal, numbers, ray.state)))
        kept = ray.share * passed if ray.share * passed > _FAINTEST else 0.0
        if element.receives:
            _receive(tables.setting[0], vector(ray.point), power * (ray.share - kept), cells, sums)
        else:
            sums[tally.BLOCKED if passed == 0 and not first_hit else tally.ABSORBED] += power * (ray.share - kept)
        ray.share = kept


@compiled
def _advance(tables: Tables, power: float, rays: Array, sums: Array) -> None:
    """Move each ray to its next element. One that finds none gets -1."""
    stages, attenuation = tables.stages, tables.setting[0].attenuation
    for ray in rays:
        point, direction, stage = vector(ray.point), vector(ray.direction), ray.stage
        hit, distance = int64(-1), FAR
        if stages[uint64(stage)].multi_hit:
            flat = tables.shapes[uint64(tables.elements[uint64(ray.hit)].shape)].steepness == 0
            nodes = stages[uint64(stage)]
            hit, distance = _nearest(
                tables, nodes.first_node, nodes.end_node, point, direction, ray.hit if flat else -1
            )
        while hit < 0 and stage + 1 < len(stages):
            stage += 1
            nodes = stages[uint64(stage)]
            hit, distance = _nearest(tables, nodes.first_node, nodes.end_node, point, direction, hit)
            if not nodes.trace_through:
                break
        ray.hit, ray.stage, ray.state = hit, stage, mix(~ray.state)
        ray.numbers[0], ray.numbers[1] = random_pair(ray.state)
        if hit >= 0:
            _store(ray.point, along(point, distance, direction))
            if attenuation > 0:
                kept = ray.share * np.exp(-attenuation * distance)
                sums[tally.ATTENUATED] += power * (ray.share - kept)
                ray.share = kept


@compiled
def _survivors(rays: Array) -> int:
    """Move the rays that go on to the front, and count them."""
    count = len(rays)
    for index in range(count - 1, -1, -1):
        if rays[index].share == 0 or rays[index].hit < 0:
            count -= 1
            rays[index] = rays[count]
    return count


@compiled
def _note(log: Array, row: int, ray: Any) -> int:
    if row < len(log):
        log[row, 1], log[row, 2], log[row, 9] = ray.stage + 1, ray.hit + 1, ray.share
        _store(log[row, 3:6], vector(ray.point))
        _store(log[row, 6:9], vector(ray.direction))
    return row + 1


@compiled
def _follow(
    tables: Tables, own: int, power: float, rays: Array, cells: Array, sums: Array, log: Array, row: int
) -> int:
    """Follow launched rays to their ends. A `log` that is not empty takes a single ray's path; returns its next row."""
    _land(tables, own, power, rays, sums)
    rays = rays[: _survivors(rays)]
    for hits in range(MOST_HITS):
        if len(rays) == 0:
            break
        received = sums[tally.RECEIVED]
        row = _note(log, row, rays[0]) if len(log) else row
        _interact(tables, hits == 0, power, rays, cells, sums)
        if 0 < row <= len(log):
            log[row - 1, 10] = sums[tally.RECEIVED] - received
        rays = rays[: _survivors(rays)]
        _advance(tables, power, rays, sums)
        if len(log) and len(rays) and rays[0].hit < 0:
            row = _note(log, row, rays[0])
        rays = rays[: _survivors(rays)]
    for ray in rays:
        sums[tally.TRAPPED] += power * ray.share
    return row


@entry
def _trace_or_log(
    tables: Tables,
    windows: Windows,
    rounds: Array,
    begin: int,
    end: int,
    key: int,
    cells: Array,
    sums: Array,
    powers: Array,
    block: Array,
    log: Array,
) -> int:
    """One kernel serves `trace_part` and `log_paths`, so that it is compiled once."""
    shares, row = windows.shares, int64(0)
    if len(log):
        logged = 0
        for _ in range(1000 * end):
            key = mix(key)
            source = count_below(shares, (key >> uint64(11)) * 2.0**-53 + 2.0**-54) - 1
            _launch(tables, windows, source, int64(0), int64(1), int64(1), mix(~key), block)
            before, row = row, _follow(tables, windows.elements[source], 1.0, block[:1], cells, sums, log, row)
            logged += row > before
            for written in range(before, min(row, len(log))):
                log[written, 0] = logged
            if logged == end:
                break
        return row
    for source in range(count_below(rounds, begin + 1) - 1, count_below(rounds, end)):
        total, stop = rounds[source + 1] - rounds[source], min(end, rounds[source + 1]) - rounds[source]
        power = windows.areas[source] / (total * REPLICATES)
        for replicate in range(REPLICATES):
            received = sums[tally.RECEIVED]
            for done in range(max(begin - rounds[source], 0), stop, _BLOCK):
                count = min(stop - done, _BLOCK)
                _launch(tables, windows, source, done, count, total, source_key(key, source, replicate), block)
                _follow(tables, windows.elements[source], power, block[:count], cells, sums, log, row)
            powers[replicate] += sums[tally.RECEIVED] - received
    return row


def trace_part(*arguments: Any) -> None:
    """See `tracer.Plan` for the arguments."""
    _trace_or_log(*arguments, np.zeros(_BLOCK, _RAY), np.zeros((0, len(LOG_COLUMNS))))


def log_paths(tables: Tables, windows: Windows, rays: int, key: np.uint64) -> Array:
    """Rows of LOG_COLUMNS for `rays` rays that strike the first stage. Elements count through all stages."""
    rows, unused = 4 * rays, (np.zeros((1, 1)), np.zeros(tally.SUMS), np.zeros(REPLICATES))
    while True:
        log = np.zeros((rows, len(LOG_COLUMNS)))
        rows = _trace_or_log(tables, windows, np.zeros(1, np.int64), 0, rays, key, *unused, np.zeros(1, _RAY), log)
        if rows <= len(log):
            return log[:rows]
