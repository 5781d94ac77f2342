"""The pages of rays that wait on each face, and the queue in which they are traced."""

from typing import Any

from heliofringe.simd.flow import forever, leave_unless, skip_unless, subroutine, vectors, when
from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.packing import packer
from heliofringe.simd.values import F64, LANES, Operand, Value, where
from heliofringe.simd.vectors import Vector
from heliofringe.tracing.kernel import records
from heliofringe.tracing.kernel.numbers import Numbers, decay
from heliofringe.tracing.kernel.records import BLOCK, NOTHING, QUEUE, STOPPED


def add(arrays: Any, entry: int, value: Value) -> None:
    arrays.sums[entry] += total(value)


def total(value: Value) -> Value:
    return (value.sum() if value.wide else value).to(F64)


def numbers_of(arrays: Any, page: Any, rays: Lanes) -> Numbers:
    return Numbers(arrays, page.fresh, page.state[rays])


def optics_of(arrays: Any, face: Value) -> Any:
    return arrays.faces[arrays.elements[face >> 1].faces[face & 1]]


def is_full(count: Value) -> Value:
    return count > BLOCK - LANES


@subroutine
def _open_page(arrays: Any, face: Value) -> None:
    work = arrays.work[0]
    with when(work.freed == 0):
        work.made += 1
        work.free[0], work.freed = work.made, 1
    work.freed -= 1
    number = work.free[work.freed]
    page = arrays.pages[number]
    page.face, page.count, page.fresh = face, 0, 0
    page.passes = (optics_of(arrays, face).passes > 0) | (arrays.call[0].log_length > 0)
    arrays.open_pages[face] = work.queue[work.tail & (QUEUE - 1)] = number
    work.tail += 1


def take_page(arrays: Any, number: Value) -> Any:
    """Take the queue's first page out of it. Its last vector is filled up with rays that weigh nothing."""
    work, page = arrays.work[0], arrays.pages[number]
    work.head, work.waiting = work.head + 1, work.waiting - page.count
    with when(arrays.open_pages[page.face] == number):
        arrays.open_pages[page.face] = 0
    rest = Lanes(page.count)
    page.point[rest], page.direction[rest], page.weight[rest], page.tag[rest] = Vector(0, 0, 0), Vector(0, 0, 1), 0, 0
    return page


def free_page(arrays: Any, number: Value) -> None:
    work = arrays.work[0]
    work.free[work.freed] = number
    work.freed += 1


@subroutine
def deliver(arrays: Any, page: Any) -> None:
    """End the rays that found a target, and add them to the pages of their new faces."""
    work, blocked, dimmed = arrays.work[0], Variable(0.0, wide=True), Variable(0.0, wide=True)
    attenuation, delivered = arrays.setting[0].attenuation, Variable(0)
    for rays in vectors(page.count):
        target, weight, distance = work.target[rays], page.weight[rays], work.nearest[rays]
        found = target != NOTHING
        skip_unless(found)
        page.weight[rays], work.nearest[rays] = where(found, 0, weight), where(found, 0, distance)
        blocked.value += where(target == STOPPED, weight, 0)
        arriving, left = Variable(weight), Variable((target >= 0).bits())
        delivered.value += left.value.set_bits()
        with when(attenuation > 0):
            arriving.value = weight * decay(attenuation * distance)
            dimmed.value += where(target >= 0, weight - arriving.value, 0)
        for _ in forever():
            leave_unless(left.value != 0)
            face = work.target[rays.start + left.value.lowest_bit()]
            chosen = target == face
            left.value &= ~chosen.bits()
            _append(arrays, page, rays, face, chosen, arriving.value)
        work.target[rays] = NOTHING
    work.waiting += delivered.value
    add(arrays, records.HITS, delivered.value)
    add(arrays, records.BLOCKED, blocked.value)
    add(arrays, records.ATTENUATED, dimmed.value)


def _append(arrays: Any, page: Any, rays: Lanes, face: Value, chosen: Value, weight: Value) -> None:
    with when(arrays.open_pages[face] == 0):
        _open_page(arrays, face)
    work, onward = arrays.work[0], arrays.pages[arrays.open_pages[face]]
    store = packer(chosen, start := onward.count)
    for axis, part in enumerate(work.hit[rays]):
        store(onward.point[axis], part)
    store(onward.weight, weight)
    store(onward.tag, page.tag[rays] + (1 << records.HIT_BITS))
    with when(onward.passes != 0):
        for axis, part in enumerate(work.back[rays]):
            store(onward.direction[axis], part)
        store(onward.state, numbers_of(arrays, page, rays).next_state())
    onward.count = count = start + chosen.bits().set_bits()
    with when(is_full(count)):
        arrays.open_pages[face] = 0


@subroutine
def log_page(arrays: Any, page: Any, escapes: Operand) -> None:
    """Entries that the log has no room for are counted."""
    work = arrays.work[0]
    for rays in vectors(page.count):
        skip_unless(page.weight[rays] > 0)
        with when(work.logged < arrays.call[0].log_length):
            entry, whole = arrays.log[work.logged], Lanes(0)
            entry.face, entry.escapes, entry.kept[whole] = page.face, escapes, work.kept[rays]
            for row in ("point", "direction", "weight", "tag"):
                getattr(entry, row)[whole] = getattr(page, row)[rays]
        work.logged += 1
