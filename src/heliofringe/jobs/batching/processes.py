"""Calls made in child processes, which may crash or hang without harm to the caller.

They are plain subprocesses that talk through pipes. `multiprocessing` would run the caller's script again, and
neither it nor loky can start a process from the workers of a dask cluster, which are daemons.
"""

import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, Literal

from heliofringe.errors import InputError
from heliofringe.workers import COMPILING, Item, Result

_READY = b"heliofringe is ready\n"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_idle: "queue.SimpleQueue[_Child]" = queue.SimpleQueue()  # kept for the next call, since starting takes seconds
_answers: IO[bytes] | None = None  # in a child, the pipe to its parent
_Kind = Literal["clock", "result", "end"]


class CrashError(Exception):
    """The child died, ran out of memory, or met a fault of ours."""


class RefusedError(Exception):
    """The input is bad, or took too long. Another try would end the same way."""


class _Clock:
    """Calls `on_expiry` once it has run for `limit_s` in all."""

    def __init__(self, limit_s: float | None, on_expiry: Callable[[], None]) -> None:
        self._left_s, self._on_expiry, self.expired = limit_s, on_expiry, False
        self._timer: threading.Timer | None = None
        self._since = 0.0

    def run(self, running: bool) -> None:
        if self._left_s is None:
            return
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
            self._timer, self._left_s = None, self._left_s - (time.monotonic() - self._since)
        if running:
            self._timer = threading.Timer(min(self._left_s, threading.TIMEOUT_MAX / 2), self._expire)
            self._timer.daemon, self._since = True, time.monotonic()
            self._timer.start()

    def _expire(self) -> None:
        self.expired = True
        self._on_expiry()


class _Child:
    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(str(entry) or "." for entry in sys.path)},
        )
        self._greeted = False

    def messages(self, request: Any) -> Iterator[tuple[_Kind, Any]]:
        requests, answers = self.process.stdin, self.process.stdout
        assert requests is not None and answers is not None
        # Whatever Python printed while it started is passed over.
        self._greeted = self._greeted or any(line.endswith(_READY) for line in answers)
        pickle.dump(pickle.dumps(request), requests)
        requests.flush()
        while True:
            yield pickle.load(answers)

    def close(self) -> int:
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):
            return self.process.wait(5)
        self.process.kill()
        return self.process.wait()


def _ending(status: int) -> str:
    return f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"


def call_apart(work: Callable[[Item], Iterable[Result]], item: Item, limit_s: float | None = None) -> Iterator[Result]:
    """What `work`, which must be importable, yields in a child. Call `close_idle` after the last call.

    The child is killed after `limit_s`, not counting the time that it takes to start, or to compile.
    """
    try:
        child = _idle.get_nowait()
    except queue.Empty:
        child = _Child()
    clock, is_done = _Clock(limit_s, child.process.kill), False
    try:
        for kind, value in child.messages((work, item)):
            if is_done := kind == "end":
                break
            if kind == "clock":
                clock.run(value)
            else:
                yield value
    except (EOFError, OSError, pickle.UnpicklingError):
        if clock.expired:
            raise RefusedError(f"it was stopped at the time limit of {limit_s:g} s (--time-limit-s)") from None
        raise CrashError(f"its process ended with {_ending(child.close())}") from None
    finally:
        clock.run(False)
        if is_done and not clock.expired:
            _idle.put(child)
        else:
            child.close()
    if value is not None:
        raise value


def close_idle() -> None:
    with suppress(queue.Empty):
        while True:
            _idle.get_nowait().close()


def spare_compiling(stage: str, done: int, total: int) -> None:
    """As a child's `progress`, it stops the clock while the ray tracer is compiled, which only a first run does."""
    if stage == COMPILING:
        _send("clock", done == total)


def _send(kind: _Kind, value: Any) -> None:
    if _answers is not None:
        _answers.write(pickle.dumps((kind, value)))  # in one piece, since threads may report at once
        _answers.flush()


def explained(work: Callable[[Item], Iterable[Result]], item: Item) -> Iterator[Result]:
    """With every fault as one of this module's two errors."""
    try:
        yield from work(item)
    except MemoryError:
        raise CrashError("memory ran out") from None
    except (InputError, OSError) as error:
        raise RefusedError(str(error)) from None
    except Exception as error:
        cause = f"a fault in heliofringe, which the single command shows in full: {type(error).__name__}: {error}"
        raise CrashError(cause) from None


def serve() -> None:
    """The child's main loop."""
    global _answers
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches the parent too, which says so once
    # The pipes move off the standard streams, where a library's stray output would garble them.
    requests, _answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    try:
        _answers.write(_READY)
        _answers.flush()
        while True:
            _answer(*pickle.loads(waiting.get()))
            gc.collect()  # errors and figures hold their arrays in cycles
    except Exception as error:
        if not isinstance(error, BrokenPipeError):
            sys.excepthook(*sys.exc_info())
        os._exit(1)  # an orderly exit would wait for the listener


def _answer(work: Callable[[Any], Iterable[Any]], item: Any) -> None:
    _send("clock", True)
    try:
        for result in explained(work, item):
            _send("result", result)
    except (CrashError, RefusedError) as error:
        _send("end", error)
    else:
        _send("end", None)


def _listen(requests: IO[bytes], waiting: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the parent is done or killed. An orphan must not write on beside the next run."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)
