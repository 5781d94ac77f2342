"""The loop over mirrors and blocks."""

from typing import Any

from numba import float64, int64

from heliofringe.arrays import Array
from heliofringe.tracing import tally
from heliofringe.tracing.kernels.compiling import entry
from heliofringe.tracing.kernels.direct.block import LANE, ROUNDS, at, draw_offsets, new_block, start_sequences
from heliofringe.tracing.kernels.direct.mirror import (
    face_sun,
    mark_second_hits,
    reflect,
    reflect_again,
    scatter,
    start_on_mirror,
)
from heliofringe.tracing.kernels.direct.obstacles import obstruct
from heliofringe.tracing.kernels.direct.receiver import receive
from heliofringe.tracing.kernels.sampling import REPLICATES, count_below, source_key
from heliofringe.tracing.one_bounce import Mirrors
from heliofringe.tracing.tables import GAUSSIAN, Tables


@entry
def _trace_part(
    tables: Tables,
    packed: Mirrors,
    rounds: Array,
    begin: int,
    end: int,
    key: int,
    cells: Array,
    sums: Array,
    powers: Array,
    work: Array,
    marks: Array,
) -> None:
    setting, squares = tables.setting[0], tables.sun_squares
    for source in range(count_below(rounds, begin + 1) - 1, count_below(rounds, end)):
        mirror, total = packed.mirrors[source], rounds[source + 1] - rounds[source]
        shape, reflectivity = tables.shapes[mirror.shape], mirror.reflectivity
        first, stop = max(begin - rounds[source], 0), min(end - rounds[source], total)
        power = 4 * shape.high[0] * shape.high[1] / (total * REPLICATES)
        start_sequences(work, marks, min(stop - first, ROUNDS), key, source)
        for done in range(first, stop, ROUNDS):
            count = min(stop - done, ROUNDS) * REPLICATES
            sweep = (2 * done / total - 1) * shape.high[1], total * REPLICATES / (2 * shape.high[1])
            start_on_mirror(work, marks, count, done, total, shape, tables.values)
            draw_offsets(work, marks, count, done, int64(2), int64(setting.sun_kind), setting.sun_width, squares)
            incident = face_sun(work, count, mirror.sun_axes)
            lit, struck, _ = obstruct(work, marks, count, count, tables, packed, 2 * source, sweep, sums)
            sums[tally.STRUCK] += struck
            sums[tally.INCIDENT] += power * incident
            sums[tally.SHADED] += power * (incident - lit) if struck < count else 0.0
            sums[tally.ABSORBED] += power * lit * (1 - reflectivity)
            if struck == 0:
                continue
            if mirror.slope_error > 0:
                draw_offsets(work, marks, count, done, int64(4), int64(GAUSSIAN), float64(mirror.slope_error), squares)
            reflect(work, count, mirror.slope_error > 0)
            if mirror.specularity > 0:
                draw_offsets(work, marks, count, done, int64(6), int64(GAUSSIAN), float64(mirror.specularity), squares)
                scatter(work, count)
            if mirror.deep and mark_second_hits(work, marks, count, shape):
                face, state = tables.faces[tables.elements[mirror.element].faces[0]], source_key(~key, done, source)
                absorbed, stuck = reflect_again(work, marks, count, shape, face, tables.values, state)
                sums[tally.ABSORBED] += power * reflectivity * absorbed
                # On that path a ray may have passed a receiver in the same stage, or been attenuated.
                sums[tally.STRAYED] += stuck + (len(tables.stages) == 1) + (setting.attenuation > 0)
            for i in range(count):
                marks[at(LANE, i)] = i & (REPLICATES - 1)
            free, left, count = obstruct(work, marks, count, struck, tables, packed, 2 * source + 1, sweep, sums)
            sums[tally.BLOCKED] += power * reflectivity * (lit - free) if left < struck else 0.0
            receive(work, marks, count, mirror.to_receiver, setting, packed, power * reflectivity, cells, sums, powers)


def trace_part(*arguments: Any) -> None:
    """See `tracer.Plan` for the arguments."""
    _trace_part(*arguments, *new_block())
