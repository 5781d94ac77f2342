"""What a face takes from a page's rays, and the maps and moments of what falls on a receiver."""

from typing import Any

from heliofringe.simd.flow import cases, either, steps, subroutine, vectors, when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import F32, F64, I32, LANES, Value, clamp, maximum, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel import records
from heliofringe.tracing.kernel.numbers import ROULETTE, arctan2
from heliofringe.tracing.kernel.pages import add, numbers_of, optics_of, total
from heliofringe.tracing.kernel.records import CROSSWISE, PROJECTED, RADIAL, REPLICATES, TOROIDAL, UNROLLED

# A typical ray starts with a weight of one. Below this it survives by chance, and then weighs this much: a ray
# between good mirrors would else take hundreds of hits to fade. The noise that it adds is a hundredth of a ray's.
_FAINT = 0.01


@subroutine
def absorb(arrays: Any, page: Any) -> None:
    """Leaves in `kept` the weight with which each ray goes on."""
    work, face = arrays.work[0], optics_of(arrays, page.face)
    element = arrays.elements[page.face >> 1]
    taken, trapped = Variable(0.0, wide=True), Variable(0.0, wide=True)
    for plain in either(((page.fresh != 0) & (face.first_row == face.end_row)) | (face.passes == 0)):
        for rays in vectors(page.count):
            weight = page.weight[rays]
            if not plain:
                stuck = page.tag[rays] >= records.MOST_HITS << records.HIT_BITS
                trapped.value += where(stuck, weight, 0)
                page.weight[rays] = weight = where(stuck, 0, weight)
            work.kept[rays] = kept = weight * face.passes if plain else _kept(arrays, page, face, rays, weight)
            taken.value += weight - kept
        if not plain:
            add(arrays, records.TRAPPED, trapped.value)
    receiver, refuses = element.receiver, (element.one_sided & page.face) != 0
    entry = where(receiver < 0, records.ABSORBED, where(refuses, records.BLOCKED, records.RECEIVED))
    arrays.sums[entry] += total(taken.value)
    for outcome in cases(entry, (records.RECEIVED, records.BLOCKED)):
        if outcome == records.RECEIVED:
            _receive(arrays, page, receiver)
        else:
            arrays.catches[2 * receiver + 1].refused += total(taken.value)


def _kept(arrays: Any, page: Any, face: Any, rays: Lanes, weight: Value) -> Value:
    share = Variable(face.passes, wide=True)
    with when(face.first_row < face.end_row):
        cos = page.direction[rays] @ arrays.work[0].normal[rays]
        angle = arctan2(maximum(1 - cos * cos, 0).sqrt(), cos)
        for number in steps(face.first_row, face.end_row):
            row = arrays.angle_rows[number]
            share.value = where(angle >= row.angle, row.share + row.rise * (angle - row.angle), share.value)
    kept = weight * share.value
    lucky = numbers_of(arrays, page, rays).uniform(ROULETTE) * _FAINT < kept
    return where((kept < _FAINT) & (kept < weight) & (page.fresh == 0), where(lucky, _FAINT, 0.0), kept)


def _unfolded(chart: Any, kind: int, point: Vector) -> tuple[Value, Value]:
    """See `tracing.charts` for the inverse of each."""
    (x, y, z), first, second = point, chart.terms[0], chart.terms[1]
    if kind == UNROLLED:
        return first * arctan2(x * second, 1 - z * second), y
    if kind == TOROIDAL:
        return first * arctan2(y, x), second * arctan2((x * x + y * y).sqrt() - first, second - z)
    if kind == PROJECTED:
        return x, y
    square = x * x + y * y if kind == RADIAL else x * x
    stretch = (1 + (z - first) * (z - first) / (square + 1e-20)).sqrt()
    return x * stretch, y * stretch if kind == RADIAL else y


@subroutine
def _receive(arrays: Any, page: Any, receiver: Value) -> None:
    # The rows of the hits are free until the page is turned.
    work, chart, catch = arrays.work[0], arrays.charts[receiver], arrays.catches[2 * receiver + (page.face & 1)]
    first, end = arrays.first_windows[receiver], arrays.first_windows[receiver + 1]
    pivot, places = arrays.windows[end - 1].middle, Variable(Vector(0.0, 0.0, 0.0), wide=True)
    for kind in cases(chart.kind, (PROJECTED, UNROLLED, RADIAL, CROSSWISE, TOROIDAL)):
        for rays in vectors(page.count):
            point = page.point[rays]
            s, t = _unfolded(chart, kind, point)
            for axis in range(2):
                turn = chart.turn[axis]
                work.hit[axis][rays] = turn[0] * s + (turn[1] * t - (chart.middle[axis] + pivot[axis]))
            places.value += point * page.weight[rays]
    moments = [Variable(0.0, wide=True) for _ in range(6)]
    for rays in vectors(page.count):
        weight, u, v = page.weight[rays], work.hit[0][rays], work.hit[1][rays]
        terms = weight, weight * weight, weight * u, weight * v, weight * u * u, weight * v * v
        for moment, term in zip(moments, terms, strict=True):
            moment.value += term
    incident, squares, u, v, uu, vv = (total(moment.value) for moment in moments)
    catch.incident, catch.squares = catch.incident + incident, catch.squares + squares
    catch.direct += where(page.fresh != 0, incident, 0)
    for sums, more in ((catch.uv, [u, v]), (catch.uv_squares, [uu, vv]), (catch.point, [*map(total, places.value)])):
        for axis, term in enumerate(more):
            sums[axis] += term
    for number in steps(first, end):
        _bin(arrays, page, arrays.windows[number], pivot, number == first)
    _by_replicate(arrays, page, receiver)


def _bin(arrays: Any, page: Any, window: Any, pivot: Any, is_whole: Value) -> None:
    """The whole map takes what rounding has put beyond its edge."""
    work, cells, counts = arrays.work[0], arrays.cells, (window.columns.to(F32), window.rows.to(F32))
    scales = window.cells_per_m[0], -window.cells_per_m[1]
    starts = [0.5 * counts[axis] + (pivot[axis] - window.middle[axis]) * scales[axis] for axis in range(2)]
    for rays in vectors(page.count):
        places = [work.hit[axis][rays] * scales[axis] + starts[axis] for axis in range(2)]
        column, row = (clamp(place, 0, count - 0.5).to(I32) for place, count in zip(places, counts, strict=True))
        inside = (places[0] >= 0) & (places[0] < counts[0]) & (places[1] >= 0) & (places[1] < counts[1])
        work.target[rays] = row * window.columns + column + window.first
        work.hit[2][rays] = where(inside | is_whole, page.weight[rays], 0)
    for rays in vectors(page.count):
        for lane in range(LANES):
            cells[work.target[rays.start + lane]] += work.hit[2][rays.start + lane].to(F64)


def _by_replicate(arrays: Any, page: Any, receiver: Value) -> None:
    work = arrays.work[0]
    for rays in vectors(page.count):
        work.target[rays], work.hit[2][rays] = page.tag[rays] & (REPLICATES - 1), page.weight[rays] - work.kept[rays]
    for rays in vectors(page.count):
        for lane in range(LANES):
            work.powers[work.target[rays.start + lane]] += work.hit[2][rays.start + lane]
    arrays.powers[Lanes(receiver * REPLICATES)] += work.powers[Lanes(0)].to(F64)
    work.powers[Lanes(0)] = 0
