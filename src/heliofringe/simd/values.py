"""Stand-ins for one number, or for a number in each of sixteen lanes. The two mix freely, and with Python's numbers."""

import struct
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np

from heliofringe.simd.writing import assign, intrinsic, shuffle

LANES = 16  # single-precision numbers in an AVX-512 register; LLVM splits them for narrower processors
F32, F64, I32, I64, BOOL = "float", "double", "i32", "i64", "i1"
_BITS = {F32: 32, F64: 64, I32: 32, I64: 64, BOOL: 1}
Operand: TypeAlias = "Value | float"


def _operator(floats: str, integers: str, *, swapped: bool = False, truth: bool = False) -> Callable[..., "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        a, b = alike(other, self) if swapped else alike(self, other)
        name = assign(f"{floats if a.is_float else integers} {a.typed}, {b.name}")
        return Value(BOOL if truth else a.kind, a.wide, name)

    return apply


class Value:
    """Integers wrap round, and `>>` shifts zeros in. A product and a sum may be fused; nothing else is reordered."""

    __slots__ = ("kind", "name", "wide")
    __array_ufunc__ = None  # numpy's numbers then leave the operation to this class

    def __init__(self, kind: str, wide: bool, name: str) -> None:
        self.kind, self.wide, self.name = kind, wide, name

    @property
    def type(self) -> str:
        return f"<{LANES} x {self.kind}>" if self.wide else self.kind

    @property
    def typed(self) -> str:
        return f"{self.type} {self.name}"

    @property
    def is_float(self) -> bool:
        return self.kind in (F32, F64)

    def renamed(self, name: str) -> "Value":
        return Value(self.kind, self.wide, name)

    __add__ = __radd__ = _operator("fadd contract nsz", "add")
    __mul__ = __rmul__ = _operator("fmul contract nsz", "mul")
    __sub__, __rsub__ = (_operator("fsub contract nsz", "sub", swapped=flag) for flag in (False, True))
    __truediv__, __rtruediv__ = (_operator("fdiv", "", swapped=flag) for flag in (False, True))
    __and__, __or__, __xor__ = _operator("", "and"), _operator("", "or"), _operator("", "xor")
    __lshift__, __rshift__ = _operator("", "shl"), _operator("", "lshr")
    __lt__, __le__ = _operator("fcmp olt", "icmp slt", truth=True), _operator("fcmp ole", "icmp sle", truth=True)
    __gt__, __ge__ = _operator("fcmp ogt", "icmp sgt", truth=True), _operator("fcmp oge", "icmp sge", truth=True)
    __eq__: Any = _operator("fcmp oeq", "icmp eq", truth=True)
    __ne__: Any = _operator("fcmp une", "icmp ne", truth=True)

    def __bool__(self) -> NoReturn:
        raise TypeError("a kernel's value is not known while it is written; use `when` or `where`")

    def __neg__(self) -> "Value":
        return self.renamed(assign(f"fneg {self.typed}")) if self.is_float else 0 - self

    def __invert__(self) -> "Value":
        return self ^ -1

    def __abs__(self) -> "Value":
        return self._function("fabs")

    def sqrt(self) -> "Value":
        return self._function("sqrt")

    def to(self, kind: str) -> "Value":
        """A float loses its fraction, and must lie within the integers' range."""
        if kind == self.kind:
            return self
        result, grows = Value(kind, self.wide, ""), _BITS[kind] > _BITS[self.kind]
        if self.is_float:
            how = ("fpext" if grows else "fptrunc") if result.is_float else "fptosi"
        elif self.kind == BOOL:
            how = "uitofp" if result.is_float else "zext"
        else:
            how = "sitofp" if result.is_float else "sext" if grows else "trunc"
        return result.renamed(assign(f"{how} {self.typed} to {result.type}"))

    def viewed_as(self, kind: str) -> "Value":
        result = Value(kind, self.wide, "")
        return result.renamed(assign(f"bitcast {self.typed} to {result.type}"))

    def widened(self) -> "Value":
        if self.wide:
            return self
        wide = Value(self.kind, True, "")
        first = assign(f"insertelement {wide.type} poison, {self.typed}, i32 0")
        return wide.renamed(shuffle(wide.type, first, "poison", [0] * LANES))

    def lane(self, number: Operand) -> "Value":
        return Value(self.kind, False, assign(f"extractelement {self.typed}, {as_value(number).typed}"))

    def bits(self) -> "Value":
        """The lanes' truths as an integer, with the first in its lowest bit."""
        return Value(I32, False, assign(f"zext i{LANES} {assign(f'bitcast {self.typed} to i{LANES}')} to i32"))

    def any(self) -> "Value":
        return self.bits() != 0 if self.wide else self

    def set_bits(self) -> "Value":
        return self._function("ctpop")

    def reversed_bits(self) -> "Value":
        return self._function("bitreverse")

    def lowest_bit(self) -> "Value":
        return self._function("cttz", (BOOL, "true"))

    def sum(self) -> "Value":
        return self._reduced("fadd", (self.kind, "-0.0")) if self.is_float else self._reduced("add")

    def min(self) -> "Value":
        return self._reduced("fmin")

    def max(self) -> "Value":
        return self._reduced("fmax")

    @property
    def _suffix(self) -> str:
        return f"{f'v{LANES}' if self.wide else ''}{'f' if self.is_float else 'i'}{_BITS[self.kind]}"

    def _function(self, name: str, *more: tuple[str, str]) -> "Value":
        return self.renamed(intrinsic(f"{name}.{self._suffix}", self.type, (self.type, self.name), *more))

    def _reduced(self, how: str, *start: tuple[str, str]) -> "Value":
        flags, own = "reassoc nnan nsz" if self.is_float else "", (self.type, self.name)
        name = intrinsic(f"vector.reduce.{how}.{self._suffix}", self.kind, *start, own, flags=flags)
        return Value(self.kind, False, name)


def constant(number: float, kind: str, *, wide: bool = False) -> Value:
    if kind in (F32, F64):
        text = "0x" + struct.pack(">d", float(np.float32(number)) if kind == F32 else number).hex()
    else:
        text = str(bool(number)).lower() if kind == BOOL else str(int(number))
    return Value(kind, wide, f"splat ({kind} {text})" if wide else text)


def as_value(number: Operand, *, wide: bool = False) -> Value:
    if isinstance(number, Value):
        return number.widened() if wide else number
    return constant(number, BOOL if isinstance(number, bool) else I32 if isinstance(number, int) else F32, wide=wide)


def lane_numbers() -> Value:
    return Value(I32, True, f"<{', '.join(f'i32 {lane}' for lane in range(LANES))}>")


def alike(first: Operand, second: Operand) -> tuple[Value, Value]:
    """Both of one type. Python's numbers take the other's; stand-ins must be converted with `to`."""
    if not isinstance(first, Value):
        second = as_value(second)
        return constant(first, second.kind, wide=second.wide), second
    if not isinstance(second, Value):
        return first, constant(second, first.kind, wide=first.wide)
    if first.kind != second.kind:
        raise TypeError(f"{first.kind} and {second.kind} do not mix")
    return (first.widened(), second.widened()) if first.wide or second.wide else (first, second)


def where(condition: Value, first: Operand, second: Operand) -> Value:
    a, b = alike(first, second)
    if condition.wide:
        a, b = a.widened(), b.widened()
    return a.renamed(assign(f"select {condition.typed}, {a.typed}, {b.typed}"))


def minimum(first: Value, second: Operand) -> Value:
    """The second, if either is NaN; so too for `maximum`."""
    return where(first < second, first, second)


def maximum(first: Value, second: Operand) -> Value:
    return where(first > second, first, second)


def clamp(value: Value, lowest: Operand, highest: Operand) -> Value:
    """NaN gives the lowest, so the result is safe as an index."""
    return minimum(maximum(value, lowest), highest)
