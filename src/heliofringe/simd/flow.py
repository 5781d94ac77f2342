"""Branches, loops and subroutines of the compiled code. Their Python bodies run once, and must not `break`."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

from heliofringe.simd.memory import Lanes, Variable
from heliofringe.simd.values import LANES, Operand, Value, alike, as_value
from heliofringe.simd.writing import Function, assign, function, module, write

Body = TypeVar("Body", bound=Callable[..., Any])
_WIDE = '"prefer-vector-width"="512" "min-legal-vector-width"="512"'  # else LLVM halves the vectors on some processors


def _branch(condition: Value, if_true: str, if_false: str, then: str) -> None:
    write(f"br {condition.typed}, label %{if_true}, label %{if_false}\n{then}:")


def _jump(label: str, then: str) -> None:
    write(f"br label %{label}\n{then}:")


@contextmanager
def when(condition: Value) -> Iterator[None]:
    """For lanes: when it holds in any of them."""
    body, end = function().new_name(), function().new_name()
    _branch(condition.any(), body, end, body)
    yield
    _jump(end, end)


def cases(value: Value, options: Iterable[int]) -> Iterator[int]:
    """Writes the body for each option, of which the one that equals `value` runs."""
    end = function().new_name()
    for option in options:
        body, other = function().new_name(), function().new_name()
        _branch(value == option, body, other, body)
        yield option
        _jump(end, other)
    _jump(end, end)


def either(condition: Value) -> Iterator[bool]:
    """Writes the body for True and for False."""
    return cast("Iterator[bool]", cases(condition, (True, False)))


def steps(start: Operand, end: Operand, step: int = 1) -> Iterator[Value]:
    first, last = alike(start, end)
    counter = Variable(first)
    test, body, onward, done = (function().new_name() for _ in range(4))
    _jump(test, test)
    index = counter.value
    _branch(index < last, body, done, body)
    function().loops.append((onward, done))
    yield index
    function().loops.pop()
    _jump(onward, onward)
    counter.value = index.renamed(assign(f"add nsw {index.typed}, {step}"))
    _jump(test, done)


def forever() -> Iterator[Value]:
    """Until `leave_unless` ends it."""
    return steps(0, 2**31 - 1)


def vectors(end: Operand, start: Operand = 0) -> Iterator[Lanes]:
    """The last may reach beyond the end."""
    return map(Lanes, steps(start, end, LANES))


def skip_unless(condition: Value) -> None:
    """Go on with the innermost loop's next turn, unless it holds in some lane."""
    rest = function().new_name()
    _branch(condition.any(), rest, function().loops[-1][0], rest)


def leave_unless(condition: Value) -> None:
    rest = function().new_name()
    _branch(condition.any(), rest, function().loops[-1][1], rest)


def define(name: str, body: Callable[..., Any], arguments: list[Any], *, public: bool = False) -> Any:
    """Write a function. Its body may return nothing, a value, or a tuple of values."""
    own = [argument.renamed(f"%argument{number}") for number, argument in enumerate(arguments)]
    module().open.append(written := Function())
    result = body(*own)
    parts, packed = _parts(result), "poison"
    kind = _struct(parts)
    for number, part in enumerate(parts):
        packed = assign(f"insertvalue {kind} {packed}, {part.typed}, {number}")
    write(f"ret {kind} {packed}" if parts else "ret void")
    module().open.pop()
    head = f"define {'' if public else 'internal fastcc'} {kind} @{name}({_listed(own)}) noinline nounwind {_WIDE} {{"
    module().parts[name] = "\n".join([head, *written.variables, *written.lines, "}"])
    return result


def subroutine(body: Body) -> Body:
    """Compiled once and called, where a plain function is written out wherever it is used."""

    @wraps(body)
    def call(*given: Any) -> Any:
        name, results = f"{body.__module__}.{body.__name__}", module().results
        arguments = [as_value(each) if isinstance(each, int | float) else each for each in given]
        if name not in results:
            results[name] = define(name, body, arguments)
        parts = _parts(results[name])
        kind = _struct(parts)
        instruction = f"call fastcc {kind} @{name}({_listed(arguments)})"
        if not parts:
            return write(instruction)
        packed = assign(instruction)
        values = [part.renamed(assign(f"extractvalue {kind} {packed}, {number}")) for number, part in enumerate(parts)]
        return tuple(values) if isinstance(results[name], tuple) else values[0]

    return cast("Body", call)


def _parts(result: Any) -> tuple[Value, ...]:
    return () if result is None else result if isinstance(result, tuple) else (result,)


def _struct(parts: tuple[Value, ...]) -> str:
    return f"{{{', '.join(part.type for part in parts)}}}" if parts else "void"


def _listed(arguments: list[Any]) -> str:
    return ", ".join(f"{argument.type} {argument.name}" for argument in arguments)
