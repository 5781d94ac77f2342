"""Calls made in child processes, which may crash without harm to the caller.

They are plain subprocesses that talk through pipes. `multiprocessing` would run the caller's script again, and
cannot be used from the workers of a dask cluster.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from heliofringe.workers import Item, Result

_READY = b"heliofringe is ready\n"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_idle: "queue.SimpleQueue[_Child]" = queue.SimpleQueue()  # kept for the next call, since starting takes seconds


class CrashError(Exception):
    """The child ended without an answer."""


class _Child:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(str(entry) or "." for entry in sys.path)},
        )
        self._greeted = False

    def call(self, work: Callable[[Item], Result], item: Item) -> Result:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None and answers is not None
        try:
            # Whatever Python printed while it started is passed over.
            self._greeted = self._greeted or any(line.endswith(_READY) for line in answers)
            pickle.dump(pickle.dumps((work, item)), requests)
            requests.flush()
            return pickle.load(answers)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise CrashError(_ending(self.close())) from None
        except BaseException:
            self.close()
            raise

    def close(self) -> int:
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(5)
        self._process.kill()
        return self._process.wait()


def _ending(status: int) -> str:
    return f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"


def call_apart(work: Callable[[Item], Result], item: Item) -> Result:
    """`work` must be importable. If it raises, that counts as a crash. Call `close_idle` after the last call."""
    try:
        child = _idle.get_nowait()
    except queue.Empty:
        child = _Child()
    result = child.call(work, item)
    _idle.put(child)
    return result


def close_idle() -> None:
    with suppress(queue.Empty):
        while True:
            _idle.get_nowait().close()


def serve() -> None:
    """The child's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches the parent too, which says so once
    # The pipes move off the standard streams, where a library's stray output would garble them.
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(nothing, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    answers.write(_READY)
    try:
        while True:
            answers.flush()
            work, item = pickle.loads(waiting.get())
            pickle.dump(work(item), answers)
    except Exception as error:
        if not isinstance(error, BrokenPipeError):
            sys.excepthook(*sys.exc_info())
        os._exit(1)  # an orderly exit would wait for the listener


def _listen(requests: IO[bytes], waiting: "queue.SimpleQueue[Any]") -> None:
    """The pipe closes when the parent is done or killed. An orphan must not write on beside the next run."""
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)
