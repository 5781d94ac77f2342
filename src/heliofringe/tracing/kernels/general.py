"""The general kernel: one ray at a time, through any stages, shapes and optics."""

from typing import Any

import numpy as np
from numba import uint64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import compiled, entry, inlined
from heliofringe.tracing.kernels.interactions import leaving_direction, passed_share
from heliofringe.tracing.kernels.sampling import (
    STEPS,
    allot,
    circle,
    gaussian_square,
    mix,
    random_pair,
    sequence_start,
    sources_in_part,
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
    scaled,
    vector,
)
from heliofringe.tracing.sources import Windows
from heliofringe.tracing.tables import GAUSSIAN, Tables

MOST_HITS = 2000
_FAINTEST = 1e-7  # share of a ray's power below which the rest counts as absorbed
# One row for each hit, with the arriving direction; then, for a ray that escapes, one with element 0.
LOG_COLUMNS = ("ray", "stage", "element", "x_m", "y_m", "z_m", "dx", "dy", "dz", "arriving_share", "received_share")


@compiled
def _nearest(scene: Any, node: int, end: int, start: Vector, direction: Vector, ignored: int, any_will_do: bool) -> tuple[int, float]:
    """The element that a ray meets first in a hierarchy, or -1, and the distance to it."""
    nodes, elements, shapes, values = scene
    found, nearest, inverse = -1, FAR, reciprocal(direction)
    while node < end:
        box = nodes[node]
        enter, leave = box_span(box.low, box.high, 0.0, start, inverse)
        if max(enter, 0.0) > min(leave, nearest):
            node = box.skip
            continue
        node += 1
        if box.element < 0 or box.element == ignored:
            continue
        element = elements[box.element]
        local = relative(element.origin, element.axes, start)
        distance = intersect(shapes[element.shape], values, local, into(element.axes, direction), nearest)
        if distance < nearest:
            found, nearest = box.element, distance
            if any_will_do:
                break
    return found, nearest


@inlined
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
def _write(log: Array, row: int, stage: int, element: int, point: Vector, direction: Vector, share: float, received: float) -> None:
    if row < len(log):
        log[row, 1], log[row, 2], log[row, 9], log[row, 10] = stage + 1, element + 1, share, received
        log[row, 3], log[row, 4], log[row, 5] = point
        log[row, 6], log[row, 7], log[row, 8] = direction


@compiled
def _trace_rays(
    tables: Tables, windows: Windows, source: int, allotted: Any, cells: Array, sums: Array, log: Array, row: int
) -> int:
    """Follow a source's `allotted` rays to their ends. Returns the next free row of `log`, which may be empty."""
    begin, stop, sweep, weight, key = allotted
    setting, stages, elements, shapes, values = tables.setting[0], tables.stages, tables.elements, tables.shapes, tables.values
    scene, own, power = (tables.nodes, elements, shapes, values), windows.elements[source], weight * windows.areas[source]
    starts = (sequence_start(key, 0), sequence_start(key, 1), sequence_start(key, 2), sequence_start(key, 3))
    slope_starts, logging = (sequence_start(key, 4), sequence_start(key, 5)), len(log) > 0
    for ray in range(begin, stop):
        share = uniform(starts[2], STEPS[2], ray)
        if setting.sun_kind == GAUSSIAN:
            radius = setting.sun_width * np.sqrt(gaussian_square(share))
        else:
            radius = np.sqrt(tabulated_square(tables.sun_squares, share))
        cos, sin = circle(uniform(starts[3], STEPS[3], ray))
        to_sun = normalised(out_of(setting.sun_axes, (radius * cos, radius * sin, 1 - radius * radius / 2)))
        point = along(vector(windows.centres[source]), uniform(starts[0], STEPS[0], ray) - 0.5, vector(windows.sides[source, 0]))
        point = along(point, uniform(starts[1], sweep, ray) - 0.5, vector(windows.sides[source, 1]))
        point, direction, hit, element = along(point, windows.depths[source], to_sun), scaled(to_sun, -1.0), own, elements[own]
        local = relative(element.origin, element.axes, point)
        distance = intersect(shapes[element.shape], values, local, into(element.axes, direction), FAR)
        if distance >= FAR:
            continue
        point = along(point, distance, direction)
        sums[tally.INCIDENT] += power
        sums[tally.DIRECT] += power * element.receives
        if _nearest(scene, setting.first_shade, setting.end_shade, point, to_sun, own, True)[0] >= 0:
            sums[tally.SHADED] += power
            continue
        sums[tally.STRUCK] += 1

        stage, share, state = 0, 1.0, mix(key ^ mix(ray))
        numbers = uniform(slope_starts[0], STEPS[4], ray), uniform(slope_starts[1], STEPS[5], ray)
        for hits in range(MOST_HITS):
            element, leaving = elements[hit], direction
            passed = 0.0 if element.receives else 1.0
            if not stages[stage].virtual:
                normal = front_normal(shapes[element.shape], values, relative(element.origin, element.axes, point))
                normal = normalised(out_of(element.axes, normal))
                cosine = -dot(direction, normal)
                face = tables.faces[element.faces[0 if cosine > 0 else 1]]
                passed = passed_share(face, tables.angle_rows, abs(cosine))
                if passed > 0:
                    normal = normal if cosine > 0 else scaled(normal, -1.0)
                    leaving = normalised(leaving_direction(face, direction, normal, numbers, state))
            kept = share * passed if share * passed > _FAINTEST else 0.0
            if element.receives:
                _receive(setting, point, power * (share - kept), cells, sums)
            else:
                sums[tally.BLOCKED if passed == 0 and hits > 0 else tally.ABSORBED] += power * (share - kept)
            if logging:
                _write(log, row, stage, hit, point, direction, share, (share - kept) * element.receives)
                row += 1
            share, direction, hit = kept, leaving, -1
            if share == 0:
                break

            if stages[stage].multi_hit:
                hit, distance = _nearest(scene, stages[stage].first_node, stages[stage].end_node, point, direction, -1, False)
            while hit < 0 and stage + 1 < len(stages):
                stage += 1
                hit, distance = _nearest(scene, stages[stage].first_node, stages[stage].end_node, point, direction, -1, False)
                if not stages[stage].trace_through:
                    break
            if hit < 0:
                if logging:
                    _write(log, row, stage, -1, point, direction, share, 0.0)
                    row += 1
                break
            point = along(point, distance, direction)
            if setting.attenuation > 0:
                kept = share * np.exp(-setting.attenuation * distance)
                sums[tally.ATTENUATED] += power * (share - kept)
                share = kept
            state = mix(state + uint64(1))
            numbers = random_pair(state)
        if hit >= 0:
            sums[tally.TRAPPED] += power * share
    return row


@entry
def trace_or_log(
    tables: Tables, windows: Windows, rays: int, keys: Array, part: int, parts: int, cells: Array, sums: Array, log: Array
) -> int:
    """Trace one of `parts` equal slices of the sources for every replicate, per unit of irradiance.

    With a `log` that is not empty, trace `rays` rays from random sources into it instead, and return the rows needed.
    """
    shares, row = windows.shares, 0
    if len(log):
        state, ray = keys[0], 0
        for _ in range(1000 * rays):
            state = mix(state)
            source = sources_in_part(shares, 1 << 40, 1, int(random_pair(state)[0] * (1 << 30)), 1 << 30)[0]
            before, row = row, _trace_rays(tables, windows, source, (0, 1, STEPS[1], 1.0, state), cells, sums[0], log, row)
            ray += row > before
            for written in range(before, min(row, len(log))):
                log[written, 0] = ray
            if ray == rays:
                break
        return row
    first, end = sources_in_part(shares, rays, len(keys), part, parts)
    for source in range(first, end):
        for replicate in range(len(keys)):
            allotted = allot(shares, source, rays, keys, replicate, part, parts)
            _trace_rays(tables, windows, source, allotted, cells, sums[replicate], log, row)
    return row


def trace_part(*arguments: Any) -> None:
    trace_or_log(*arguments, np.zeros((0, len(LOG_COLUMNS))))


def log_paths(tables: Tables, windows: Windows, rays: int, seed: int) -> Array:
    """Rows of LOG_COLUMNS for `rays` rays that strike the first stage. Elements count through all stages."""
    keys, rows = np.random.SeedSequence(seed).generate_state(1, np.uint64), 4 * rays
    while True:
        log = np.zeros((rows, len(LOG_COLUMNS)))
        rows = trace_or_log(tables, windows, rays, keys, 0, 1, np.zeros((1, 1)), np.zeros((1, tally.SUMS)), log)
        if rows <= len(log):
            return log[:rows]
