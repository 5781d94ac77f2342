"""Which elements can shade or block which mirror, and on what part of it.

The search is conservative. The one-bounce kernel then tests exactly, but only against these.
"""

from typing import Any

import numpy as np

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
        ("bottom", "f4"),  # the mirror's y between which rays can be caught
        ("top", "f4"),
        ("to_obstacle", "f4", (3, 4)),  # turn and shift from the mirror's frame
    ],
    align=True,
)
_REFLECTS_AGAIN = -1


def find_obstructions(tables: Tables, sources: Array, sun_radius: float, spreads: Array) -> tuple[Array, Array] | None:
    """OBSTRUCTION records and where each source's shading and blocking ones start; None if light may reflect twice."""
    spans, count = np.zeros(2 * len(sources) + 1, np.int64), 16 * len(sources)
    if tables.setting["first_shade"] == tables.setting["end_shade"] and not tables.stages[0]["multi_hit"]:
        return np.zeros(0, OBSTRUCTION), spans
    while True:
        found = np.zeros(count, OBSTRUCTION)
        count = _search(tables, sources, sun_radius, spreads, found, spans)
        if count <= len(found):
            return None if count == _REFLECTS_AGAIN else (found[:count], spans)


@entry
def _search(tables: Tables, sources: Array, sun_radius: float, spreads: Array, found: Array, spans: Array) -> int:
    """Returns the number of records, even if `found` is too short for them."""
    setting, stage, count = tables.setting[0], tables.stages[0], 0
    for cone in range(2 * len(sources)):
        own, blocking = sources[cone // 2], cone % 2 == 1
        mirror = tables.elements[own]
        shape = tables.shapes[mirror.shape]
        local = into(mirror.axes, vector(setting.sun_axes[2]))
        node, end, spread = setting.first_shade, setting.end_shade, sun_radius
        if blocking:
            local, spread = (-local[0], -local[1], local[2]), spreads[cone // 2]
            node, end = stage.first_node, stage.end_node if stage.multi_hit else 0
        direction, start = out_of(mirror.axes, local), vector(mirror.origin)
        inverse = reciprocal(direction)
        radius = np.sqrt(shape.high[0] ** 2 + shape.high[1] ** 2 + max(shape.high[2], -shape.low[2]) ** 2)
        while node < end:
            box = tables.nodes[node]
            # The cone is nowhere wider than at the box's farthest corner along it.
            farthest = radius
            for axis in range(3):
                farthest += max(
                    (box.low[axis] - start[axis]) * direction[axis], (box.high[axis] - start[axis]) * direction[axis]
                )
            enter, leave = box_span(box.low, box.high, radius + 1.2 * spread * farthest, start, inverse)
            if farthest < 0 or max(enter, 0.0) > leave:
                node = box.skip
                continue
            node += 1
            if box.element < 0 or box.element == own:
                continue
            obstacle = tables.elements[box.element]
            bottom, top = _exposed_rows(mirror, shape, obstacle, tables.shapes[obstacle.shape], local, spread)
            if bottom >= top:
                continue
            if blocking and _may_pass_on(tables, obstacle, direction, spread):
                return _REFLECTS_AGAIN
            if count < len(found):
                _record(found[count], mirror, obstacle, bottom, top)
            count += 1
        spans[cone + 1] = count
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
def _may_pass_on(tables: Tables, obstacle: Any, direction: Vector, spread: float) -> bool:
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
