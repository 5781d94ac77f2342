"""How the kernels are compiled and cached."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from numba import njit
from numba.core import event

from heliofringe.workers import COMPILING, Workers

# Without reference counts, passing arrays between the small functions is free. Infinities and NaN keep their meaning.
_FLAGS = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"}, "error_model": "numpy", "_nrt": False}

# All is inlined into the entries. Otherwise the run that compiles calls other copies of the small functions than the
# cache holds, optimised differently, and its last digits differ from those of every later run.
compiled: Any = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It is cached beside its source or, in a read-only install, in the user's cache.

    Numba notices changes only in a function's own file, so the cache's name carries a hash of them all.
    """
    function.__qualname__ += f"_{_digest(files('heliofringe.tracing')).hex()[:10]}"
    try:
        return njit(cache=True, nogil=True, **_FLAGS)(function)
    except RuntimeError:  # neither can be written
        return njit(nogil=True, **_FLAGS)(function)


def _digest(item: Traversable) -> bytes:
    if item.is_file():
        return hashlib.sha256(item.read_bytes()).digest() if item.name.endswith(".py") else b""
    children = sorted((child for child in item.iterdir() if child.name != "__pycache__"), key=lambda child: child.name)
    return hashlib.sha256(b"".join(map(_digest, children))).digest()


class _Watch(event.Listener):
    """Times one kind of numba's events in this thread, and shows them as a `stage` if that has a name."""

    def __init__(self, workers: Workers, stage: str = "") -> None:
        self.workers, self.stage, self.thread = workers, stage, threading.get_ident()
        self.depth, self.started, self.seconds = 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self.thread:
            self.depth += 1
            if self.depth == 1:
                self.started = time.perf_counter()
                self.workers.report(self.stage, 0, 1)

    def on_end(self, _: event.Event) -> None:
        if threading.get_ident() == self.thread:
            self.depth -= 1
            if self.depth == 0:
                self.seconds += time.perf_counter() - self.started
                self.workers.report(self.stage, 1, 1)


@contextmanager
def announced(workers: Workers) -> Iterator[_Watch]:
    """The watch's `seconds` are those spent compiling, or loading from the cache."""
    with (
        event.install_listener("numba:compile", _Watch(workers, COMPILING)),
        event.install_listener("numba:compiler_lock", _Watch(workers)) as watch,
    ):
        yield watch
