"""The loop over sources and pages."""

from typing import Any

from heliofringe.simd.compiling import Kernel
from heliofringe.simd.flow import forever, leave_unless, skip_unless, steps, subroutine, vectors, when
from heliofringe.simd.memory import Variable
from heliofringe.simd.values import Operand, maximum, minimum
from heliofringe.tracing.kernel import records
from heliofringe.tracing.kernel.absorption import absorb
from heliofringe.tracing.kernel.launch import launch
from heliofringe.tracing.kernel.numbers import seed_sequences
from heliofringe.tracing.kernel.pages import add, deliver, free_page, is_full, log_page, optics_of, take_page
from heliofringe.tracing.kernel.search import search
from heliofringe.tracing.kernel.shapes import find_normals
from heliofringe.tracing.kernel.turning import turn

_ROUNDS = records.BLOCK // records.REPLICATES


def trace_rounds(arrays: Any) -> None:
    """Trace the call's rounds to their ends."""
    call = arrays.call[0]
    for source in steps(call.first_source, call.end_source):
        before = arrays.rounds[source]
        first, end = maximum(call.begin - before, 0), minimum(call.end, arrays.rounds[source + 1]) - before
        skip_unless(first < end)
        seed_sequences(arrays, source)
        for done in steps(first, end, _ROUNDS):
            skip_unless(launch(arrays, source, done, minimum(end - done, _ROUNDS)) > 0)
            _follow(arrays, arrays.pages[0])
            _work_off(arrays, records.MOST_WAITING)
    _work_off(arrays, 0)


@subroutine
def _work_off(arrays: Any, most_waiting: Operand) -> None:
    """Trace the oldest page while it is full, or while too many rays wait."""
    work = arrays.work[0]
    for _ in forever():
        leave_unless(work.head != work.tail)
        number = work.queue[work.head & (records.QUEUE - 1)]
        leave_unless(is_full(arrays.pages[number].count) | (work.waiting > most_waiting))
        page = take_page(arrays, number)
        with when(optics_of(arrays, page.face).passes > 0):
            find_normals(arrays, page, arrays.shapes[arrays.elements[page.face >> 1].shape])
            for rays in vectors(page.count):
                page.direction[rays] = page.direction[rays].renormalised()
        _follow(arrays, page)
        free_page(arrays, number)


@subroutine
def _follow(arrays: Any, page: Any) -> None:
    """Take a page from its face to the next ones."""
    element, logs = arrays.elements[page.face >> 1], arrays.call[0].log_length > 0
    absorb(arrays, page)
    with when(logs):
        log_page(arrays, page, 0)
    with when(optics_of(arrays, page.face).passes > 0):
        turn(arrays, page)
        own = element.stage + 1
        for tree in steps(own + 1 - arrays.trees[own].multi_hit, arrays.setting[0].stages + 1):
            with when(arrays.trees[tree].elements > 0), when(search(arrays, page, tree)):
                deliver(arrays, page)
            leave_unless((tree == own) | (arrays.trees[tree].trace_through != 0))
        with when(element.receiver >= 0):
            escaping = Variable(0.0, wide=True)
            for rays in vectors(page.count):
                escaping.value += page.weight[rays]
            add(arrays, records.REFLECTED, escaping.value)
        with when(logs):
            log_page(arrays, page, 1)


KERNEL = Kernel(trace_rounds, records.ARRAYS)
