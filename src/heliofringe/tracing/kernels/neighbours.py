"""Which elements can shade or block which mirror, and on what part of it.

The search is conservative: the one-bounce kernel then tests exactly, but only against these. A ray that
grazes a large field passes thousands of elements, so a list holds only the nearest, and says how far it reaches.
"""

from typing import Any

import numpy as np
from numba import float64

from heliofringe.arrays import Array
from heliofringe.tracing.kernels.compiling import compiled, entry
from heliofringe.tracing.kernels.vectors import (
    FAR,
    Vector,
    along,
    box_span,
    dot,
    into,
    out_of,
    reciprocal,
    relative,
    vector,
)
from heliofringe.tracing.tables import Tables

OBSTRUCTION = np.dtype(
    [
        ("shape", "i4"),
        ("distance", "f4"),
        ("bottom", "f4"),  # the mirror's y between which rays can be caught
        ("top", "f4"),
        ("to_obstacle", "f4", (3, 4)),  # turn and shift from the mirror's frame
    ],
    align=True,
)
_REFLECTS_AGAIN = -1
_LONGEST_LIST = 64
_CONES_AT_ONCE = 4096


def find_obstructions(
    tables: Tables, sources: Array, sun_radius: float, spreads: Array
) -> tuple[Array, Array, Array] | None:
    """Lists for each source's shading, then its blocking; or None if light may reflect twice.

    Returns the OBSTRUCTION records, where each list starts, and the distance up to which each is complete.
    """
    counts, reaches, found = (
        np.zeros(2 * len(sources), np.int64),
        np.full(2 * len(sources), FAR),
        [np.zeros(0, OBSTRUCTION)],
    )
    if tables.setting["first_shade"] < tables.setting["end_shade"] or tables.stages[0]["multi_hit"]:
        room = np.empty(min(len(counts), _CONES_AT_ONCE) * _LONGEST_LIST, OBSTRUCTION)
        for first in range(0, len(counts), _CONES_AT_ONCE):
            count = _search(tables, sources, sun_radius, spreads, first, room, counts, reaches)
            if count == _REFLECTS_AGAIN:
                return None
            found.append(room[:count].copy())
    return np.concatenate(found, dtype=OBSTRUCTION), np.concatenate([[0], np.cumsum(counts)]), reaches


@entry
def _search(
    tables: Tables,
    sources: Array,
    sun_radius: float,
    spreads: Array,
    first: int,
    room: Array,
    counts: Array,
    reaches: Array,
) -> int:
    used = 0
    for cone in range(first, min(first + _CONES_AT_ONCE, len(counts))):
        own, blocking, found = sources[cone // 2], cone % 2 == 1, room[used : used + _LONGEST_LIST]
        spread = spreads[cone // 2] if blocking else sun_radius
        # A neighbouring mirror's reach is usually right, and saves the search for it.
        reach = reaches[cone - 2] if cone >= 2 else FAR
        count = _collect(tables, own, blocking, spread, reach, found)
        if count > _LONGEST_LIST or (reach < FAR and 0 <= count < _LONGEST_LIST // 3):
            reach = _longest_reach(tables, own, blocking, spread, found)
            count = _collect(tables, own, blocking, spread, reach, found) if reach > 0 else 0
        if count == _REFLECTS_AGAIN:
            return count
        counts[cone], reaches[cone] = count, reach
        used += count
    return used


@compiled
def _longest_reach(tables: Tables, own: int, blocking: bool, spread: float, found: Array) -> float:
    """To within a factor of two."""
    if _collect(tables, own, blocking, spread, float64(FAR), found) <= _LONGEST_LIST:
        return FAR
    shape = tables.shapes[tables.elements[own].shape]
    reach, trial = 0.0, 8 * (shape.high[0] + shape.high[1])
    while 0 <= _collect(tables, own, blocking, spread, trial, found) <= _LONGEST_LIST:
        reach, trial = trial, 2 * trial
    return reach


@compiled
def _collect(tables: Tables, own: int, blocking: bool, spread: float, reach: float, found: Array) -> int:
    """List what a mirror's cone of rays can meet within `reach`, nearest first. Stops once there are too many."""
    setting, stage, mirror, count = tables.setting[0], tables.stages[0], tables.elements[own], 0
    shape, local = tables.shapes[mirror.shape], into(mirror.axes, vector(setting.sun_axes[2]))
    node, end = setting.first_shade, setting.end_shade
    if blocking:
        local, node, end = (-local[0], -local[1], local[2]), stage.first_node, stage.end_node if stage.multi_hit else 0
    direction, start = out_of(mirror.axes, local), vector(mirror.origin)
    inverse = reciprocal(direction)
    radius = np.sqrt(shape.high[0] ** 2 + shape.high[1] ** 2 + max(shape.high[2], -shape.low[2]) ** 2)
    while node < end:
        box, farthest = tables.nodes[node], radius
        for axis in range(3):
            farthest += max(
                (box.low[axis] - start[axis]) * direction[axis], (box.high[axis] - start[axis]) * direction[axis]
            )
        # The cone is nowhere wider than at the box's farthest corner along it.
        enter, leave = box_span(box.low, box.high, radius + 1.2 * spread * min(farthest, reach), start, inverse)
        if farthest < 0 or max(enter, 0.0) > min(leave, reach):
            node = box.skip
            continue
        node += 1
        if box.element < 0 or box.element == own or (blocking and tables.elements[box.element].receives):
            continue
        obstacle = tables.elements[box.element]
        bottom, top = _exposed_rows(mirror, shape, obstacle, tables.shapes[obstacle.shape], local, spread)
        if bottom >= top:
            continue
        if blocking and may_pass_on(tables, obstacle, direction, spread):
            return _REFLECTS_AGAIN
        if count == len(found):
            return count + 1
        place = count
        while place > 0 and found[place - 1].distance > farthest:
            found[place] = found[place - 1]
            place -= 1
        _record(found[place], mirror, obstacle, bottom, top)
        found[place].distance = farthest
        count += 1
    return count


@compiled
def _exposed_rows(
    mirror: Any, shape: Any, obstacle: Any, box: Any, direction: Vector, spread: float
) -> tuple[float, float]:
    """The mirror's range of y from which the cone's rays can reach the obstacle's box; empty if there is none."""
    run_x, run_y = direction[0] / direction[2], direction[1] / direction[2]
    slack_x, slack_y = (
        spread * (1 + abs(run_x)) / (direction[2] - spread),
        spread * (1 + abs(run_y)) / (direction[2] - spread),
    )
    left, right, bottom, top, highest = FAR, -FAR, FAR, -FAR, -FAR
    for corner in range(8):
        local = (
            box.high[0] if corner & 1 else box.low[0],
            box.high[1] if corner & 2 else box.low[1],
            box.high[2] if corner & 4 else box.low[2],
        )
        x, y, z = relative(
            mirror.origin, mirror.axes, along(vector(obstacle.origin), 1.0, out_of(obstacle.axes, local))
        )
        # A corner's shadow is linear in the rise to it, so the two extreme rises bound it.
        for rise in (z - shape.low[2], z - shape.high[2]):
            highest = max(highest, rise)
            left, right = (
                min(left, x - rise * run_x - abs(rise) * slack_x),
                max(right, x - rise * run_x + abs(rise) * slack_x),
            )
            bottom, top = (
                min(bottom, y - rise * run_y - abs(rise) * slack_y),
                max(top, y - rise * run_y + abs(rise) * slack_y),
            )
    if highest <= 1e-9 or left >= shape.high[0] or right <= shape.low[0]:
        return 0.0, 0.0
    return max(bottom, shape.low[1]), min(top, shape.high[1])


@compiled
def may_pass_on(tables: Tables, obstacle: Any, direction: Vector, spread: float) -> bool:
    """Whether the cone can meet a face of the obstacle that does not absorb everything."""
    facing, slack = -dot(direction, vector(obstacle.axes[2])), spread + tables.shapes[obstacle.shape].steepness
    front, back = tables.faces[obstacle.faces[0]].passes, tables.faces[obstacle.faces[1]].passes
    return (front > 0 and facing > -slack) or (back > 0 and facing < slack)


@compiled
def _record(record: Any, mirror: Any, obstacle: Any, bottom: float, top: float) -> None:
    record.shape, record.bottom, record.top = obstacle.shape, bottom, top
    shift = relative(obstacle.origin, obstacle.axes, vector(mirror.origin))
    for row in range(3):
        turned = into(mirror.axes, vector(obstacle.axes[row]))
        for column in range(3):
            record.to_obstacle[row, column] = turned[column]
        record.to_obstacle[row, 3] = shift[row]
