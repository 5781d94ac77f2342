"""The text of the module that is being written."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Function:
    variables: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    loops: list[tuple[str, str]] = field(default_factory=list)  # the labels of each open loop's next turn and its end
    names: int = 0

    def new_name(self) -> str:
        self.names += 1
        return f"v{self.names}"


@dataclass
class Module:
    features: Collection[str]  # of the processor, as LLVM names them
    parts: dict[str, str] = field(default_factory=dict)  # declarations and finished functions, by name
    results: dict[str, Any] = field(default_factory=dict)  # what each subroutine returned when it was written
    open: list[Function] = field(default_factory=list)


_module: ContextVar[Module] = ContextVar("module")


@contextmanager
def new_module(features: Collection[str]) -> Iterator[Module]:
    token = _module.set(Module(features))
    try:
        yield _module.get()
    finally:
        _module.reset(token)


def module() -> Module:
    return _module.get()


def function() -> Function:
    return _module.get().open[-1]


def write(line: str) -> None:
    function().lines.append(line)


def assign(instruction: str) -> str:
    """Returns the name of its result."""
    own = function()
    name = f"%{own.new_name()}"
    own.lines.append(f"{name} = {instruction}")
    return name


def intrinsic(name: str, result: str, *arguments: tuple[str, str], flags: str = "") -> str:
    """Call one of LLVM's own functions. Each argument is a type and a name."""
    module().parts[name] = f"declare {result} @llvm.{name}({', '.join(kind for kind, _ in arguments)})"
    return assign(f"call {flags} {result} @llvm.{name}({', '.join(map(' '.join, arguments))})")


def shuffle(vector_type: str, first: str, second: str, order: Sequence[int]) -> str:
    """The lanes that `order` names, counted through `first` and on through `second`."""
    picks = ", ".join(f"i32 {pick}" for pick in order)
    return assign(f"shufflevector {vector_type} {first}, {vector_type} {second}, <{len(order)} x i32> <{picks}>")
