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

from heliofringe.workers import Workers

# Without reference counts, passing arrays between the small functions is free. Infinities and NaN keep their meaning.
_FLAGS = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"}, "error_model": "numpy", "_nrt": False}
_STAGE = "Loading the ray tracer (the first run compiles it)"

# All is inlined into the entries. Otherwise the run that compiles calls other copies of the small functions than the
# cache holds, optimised differently, and its last digits differ from those of every later run.
compiled: Any = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls. It is cached on disk.

    Numba notices changes only in a function's own file, so the cache's name carries a hash of them all.
    """
    function.__qualname__ += f"_{_digest(files('heliofringe.tracing')).hex()[:10]}"
    return njit(cache=True, nogil=True, **_FLAGS)(function)


def _digest(item: Traversable) -> bytes:
    if item.is_file():
        return hashlib.sha256(item.read_bytes()).digest() if item.name.endswith(".py") else b""
    children = sorted((child for child in item.iterdir() if child.name != "__pycache__"), key=lambda child: child.name)
    return hashlib.sha256(b"".join(map(_digest, children))).digest()


class _Watch(event.Listener):
    """Shows and times what numba does under its compiler lock: compiling, or loading from the cache."""

    def __init__(self, workers: Workers) -> None:
        self.workers, self.thread = workers, threading.get_ident()
        self.depth, self.started, self.seconds = 0, 0.0, 0.0

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self.thread:
            self.depth += 1
            if self.depth == 1:
                self.started = time.perf_counter()
                self.workers.report(_STAGE, 0, 1)

    def on_end(self, _: event.Event) -> None:
        if threading.get_ident() == self.thread:
            self.depth -= 1
            if self.depth == 0:
                self.seconds += time.perf_counter() - self.started
                self.workers.report(_STAGE, 1, 1)


@contextmanager
def announced(workers: Workers) -> Iterator[_Watch]:
    with event.install_listener("numba:compiler_lock", _Watch(workers)) as watch:
        yield watch
