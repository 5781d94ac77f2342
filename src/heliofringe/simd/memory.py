"""Stand-ins for numpy's arrays and records, and variables. No index is checked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heliofringe.simd.values import BOOL, F32, F64, I32, I64, LANES, Value, as_value, constant
from heliofringe.simd.vectors import Matrix, Vector
from heliofringe.simd.writing import assign, function, shuffle, write

_KINDS = {"f4": F32, "f8": F64, "i4": I32, "i8": I64}
_FIXED = ", !invariant.load !{}"


@dataclass(frozen=True, eq=False)
class Lanes:
    """As an index: sixteen items from `start` on."""

    start: Any


@dataclass(frozen=True, eq=False)
class Pointer:
    """An array of `dtype`, which may itself be a record or a fixed array."""

    dtype: np.dtype
    name: str
    fixed: bool  # the kernel never writes to it, so a value that was read once may be kept
    type = "ptr"

    def renamed(self, name: str) -> "Pointer":
        return replace(self, name=name)

    def __getitem__(self, index: Any) -> Any:
        """Lanes of an array of three rows are a Vector."""
        if isinstance(index, Lanes) and self.dtype.shape:
            return Vector(*(self[row][index] for row in range(3)))
        return _read(self.dtype, self.address(index), self.fixed, wide=isinstance(index, Lanes))

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Lanes) and self.dtype.shape:
            for row, part in enumerate(value):
                self[row][index] = part
        else:
            _store(self.dtype, self.address(index), value, wide=isinstance(index, Lanes))

    def vector(self) -> Vector:
        return Vector(self[0], self[1], self[2])

    def matrix(self) -> Matrix:
        return Matrix(*(self[row].vector() for row in range(3)))

    def gathered(self, index: Value, offset: Any = 0) -> list[Value]:
        """The four columns of the rows `offset` beyond those that the lanes name.

        Loading whole rows and transposing them beats the processor's own gather.
        """
        table = self.renamed(self.address(offset))
        addresses = [table.address(index.lane(lane)) for lane in range(LANES)]
        rows = [assign(f"load <4 x float>, ptr {address}, align 4") for address in addresses]
        a, b, c, d = (_joined(rows[first::4]) for first in range(4))
        halves = [(_in_fours(a, b, order), _in_fours(c, d, order)) for order in ((0, 4, 1, 5), (2, 6, 3, 7))]
        return [Value(F32, True, _in_fours(*pair, order)) for pair in halves for order in ((0, 1, 4, 5), (2, 3, 6, 7))]

    def address(self, index: Any) -> str:
        index = as_value(index.start if isinstance(index, Lanes) else index)
        offset = index.name if index.kind == I64 else assign(f"zext {index.typed} to i64")
        return assign(f"getelementptr inbounds [{self.dtype.itemsize} x i8], ptr {self.name}, i64 {offset}")


class Record:
    """Its fields are its attributes."""

    type = "ptr"
    _pointer: Pointer

    def __init__(self, pointer: Pointer) -> None:
        self.__dict__["_pointer"] = pointer

    @property
    def name(self) -> str:
        return self._pointer.name

    def renamed(self, name: str) -> "Record":
        return Record(self._pointer.renamed(name))

    def frozen(self) -> "Record":
        """For a function that does not change it."""
        return Record(replace(self._pointer, fixed=True))

    def __getattr__(self, field: str) -> Any:
        return _read(*self._field(field), self._pointer.fixed)

    def __setattr__(self, field: str, value: Any) -> None:
        _store(*self._field(field), value)

    def _field(self, field: str) -> tuple[np.dtype, str]:
        fields: Any = self._pointer.dtype.fields
        dtype, offset, *_ = fields[field]
        return dtype, assign(f"getelementptr inbounds i8, ptr {self.name}, i64 {offset}")


@dataclass(frozen=True, eq=False)
class Arrays:
    """A kernel's argument: a list of the addresses of these arrays, which are its attributes."""

    fixed: Mapping[str, np.dtype]
    changing: Mapping[str, np.dtype]
    name: str = "%arrays"
    type = "ptr"

    @property
    def dtypes(self) -> dict[str, np.dtype]:
        return {**self.fixed, **self.changing}

    def renamed(self, name: str) -> "Arrays":
        return replace(self, name=name)

    def __getattr__(self, array: str) -> Any:
        if array not in self.dtypes:
            raise AttributeError(array)
        place = assign(f"getelementptr inbounds ptr, ptr {self.name}, i64 {list(self.dtypes).index(array)}")
        return Pointer(self.dtypes[array], assign(f"load ptr, ptr {place}{_FIXED}"), array in self.fixed)


class Variable:
    """A value that branches and loops may change. It starts as `first`, in every lane if `wide`."""

    def __init__(self, first: Any, *, wide: bool = False) -> None:
        self._is_vector = isinstance(first, Vector)
        self._parts = [as_value(part, wide=wide) for part in (first if self._is_vector else [first])]
        self._slots = [f"%{function().new_name()}" for _ in self._parts]
        for slot, part in zip(self._slots, self._parts, strict=True):
            function().variables.append(f"{slot} = alloca {part.type}")
            write(f"store {part.typed}, ptr {slot}")

    @property
    def value(self) -> Any:
        slots = zip(self._slots, self._parts, strict=True)
        parts = [part.renamed(assign(f"load {part.type}, ptr {slot}")) for slot, part in slots]
        return Vector(*parts) if self._is_vector else parts[0]

    @value.setter
    def value(self, new: Any) -> None:
        for slot, old, part in zip(self._slots, self._parts, new if self._is_vector else [new], strict=True):
            write(f"store {_fitted(part, old.kind, old.wide).typed}, ptr {slot}")


def _fitted(value: Any, kind: str, wide: bool) -> Value:
    if not isinstance(value, Value):
        return constant(value, kind, wide=wide)
    value = value.to(kind) if value.kind == BOOL else value
    if value.kind != kind or value.wide > wide:
        raise TypeError(f"{value.type} cannot be stored as {Value(kind, wide, '').type}")
    return value.widened() if wide else value


def _read(dtype: np.dtype, address: str, fixed: bool, *, wide: bool = False) -> Any:
    if dtype.shape:
        return Pointer(np.dtype((dtype.base, dtype.shape[1:])), address, fixed)
    if dtype.fields:
        return Record(Pointer(dtype, address, fixed))
    value = Value(_KINDS[dtype.str[1:]], wide, "")
    return value.renamed(assign(f"load {value.type}, ptr {address}, align 4{_FIXED if fixed else ''}"))


def _store(dtype: np.dtype, address: str, value: Any, *, wide: bool = False) -> None:
    if dtype.shape:
        items = _read(dtype, address, False)
        for index, item in enumerate(value):
            items[index] = item
    else:
        write(f"store {_fitted(value, _KINDS[dtype.str[1:]], wide).typed}, ptr {address}, align 4")


def _joined(fours: list[str]) -> str:
    if len(fours) == 1:
        return fours[0]
    half = len(fours) // 2
    return shuffle(f"<{4 * half} x float>", _joined(fours[:half]), _joined(fours[half:]), range(8 * half))


def _in_fours(first: str, second: str, order: tuple[int, ...]) -> str:
    """The same shuffle within each group of four lanes, where 4 to 7 name the second's."""
    picks = [group + pick % 4 + LANES * (pick // 4) for group in range(0, LANES, 4) for pick in order]
    return shuffle(f"<{LANES} x float>", first, second, picks)
