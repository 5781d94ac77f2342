"""Store only some lanes, side by side, in the fastest way that the processor has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from heliofringe.simd.memory import Lanes, Pointer
from heliofringe.simd.values import I32, LANES, Value
from heliofringe.simd.writing import assign, intrinsic, module, shuffle, write

Store = Callable[[Pointer, Value], None]


def packer(chosen: Value, start: Value) -> Store:
    """A function that stores a value's `chosen` lanes in a row from `start` on. It may overwrite a whole vector."""
    features = module().features
    way = _compressing if "+avx512f" in features else _permuting if "+avx2" in features else _one_by_one
    return way(chosen, start)


def _compressing(chosen: Value, start: Value) -> Store:
    def store(row: Pointer, value: Value) -> None:
        own, name = (value.type, value.name), f"x86.avx512.mask.compress.v{LANES}{'f' if value.is_float else 'i'}32"
        row[Lanes(start)] = value.renamed(intrinsic(name, value.type, own, own, (chosen.type, chosen.name)))

    return store


def _permuting(chosen: Value, start: Value) -> Store:
    """Eight lanes at a time. A table has, for each set of lanes, the order that brings them to the front."""
    orders = np.argsort(~(np.arange(256)[:, None] >> np.arange(8)) & 1, axis=1, kind="stable")
    table = ", ".join(f"i32 {lane}" for lane in orders.ravel())
    module().parts["orders"] = f"@orders = internal constant [2048 x i32] [{table}], align 32"
    parts: list[tuple[int, str, Any]] = []
    for first in range(0, LANES, 8):
        bits = (chosen.bits() >> first) & 255
        order = assign(f"load <8 x i32>, ptr {assign(f'getelementptr <8 x i32>, ptr @orders, {bits.typed}')}")
        parts.append((first, order, start))
        start = start + bits.set_bits()

    def store(row: Pointer, value: Value) -> None:
        eight, name = f"<8 x {value.kind}>", "x86.avx2.permps" if value.is_float else "x86.avx2.permd"
        for first, order, place in parts:
            part = shuffle(value.type, value.name, "poison", range(first, first + 8))
            packed = intrinsic(name, eight, (eight, part), ("<8 x i32>", order))
            write(f"store {eight} {packed}, ptr {row.address(place)}, align 4")

    return store


def _one_by_one(chosen: Value, start: Value) -> Store:
    """A lane that is not chosen is overwritten by the next."""
    places, counts = [start], chosen.to(I32)
    for lane in range(LANES - 1):
        places.append(places[-1] + counts.lane(lane))

    def store(row: Pointer, value: Value) -> None:
        for lane, place in enumerate(places):
            row[place] = value.lane(lane)

    return store
