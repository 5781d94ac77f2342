"""Work spread over the workers of a dask.distributed scheduler."""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.workers import Item, Result, Workers

CONNECT_SECONDS = 10.0
WORKER_SECONDS = 60.0  # for a first worker, or for one to come back when all are gone
_POLL_SECONDS = 2.0
_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):(?P<port>\d{1,5})/?", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Cluster(Workers):
    """The scheduler gives the items of a worker that dies to another."""

    client: Any
    most_at_once: int | None
    if_lost: Any  # the result for an item on which one worker after another died; None raises

    def results(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # As on one machine, only a few items are in flight.
        pending: deque[Any] = deque()
        for item in items:
            pending.append(self.client.submit(_call, _Sealed(work, item), pure=False))
            while len(pending) >= (self.most_at_once or 4 * max(self._thread_count(), 1)):
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def on_every_worker(self, work: Callable[[], None]) -> None:
        """For tidying up: a worker that cannot be reached is passed over."""
        with suppress(OSError):
            if self.client.status == "running":
                _within(CONNECT_SECONDS, partial(self.client.run, work, on_error="ignore"))

    def _thread_count(self) -> int:
        with suppress(OSError):
            if self.client.status == "running":
                return sum(_within(WORKER_SECONDS, self.client.nthreads).values())
        raise ConnectionError("the scheduler no longer answers")

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        staffed = time.monotonic()
        try:
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(timeout=_POLL_SECONDS)
                if future.done() or self._thread_count():
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > WORKER_SECONDS:
                    raise ConnectionError(f"the scheduler has had no worker for {WORKER_SECONDS:g} s")
            return future.result()
        except CancelledError:
            raise ConnectionError("the scheduler no longer answers, or has cancelled the work") from None
        except KilledWorker:
            if self.if_lost is None:
                raise ConnectionError(
                    "every worker that took one of the tasks died; have they memory enough?"
                ) from None
            return self.if_lost


class _Sealed:
    """Dask would search a bare argument for its own futures and tasks, and rebuild it."""

    def __init__(self, work: Callable[[Any], Any], item: Any) -> None:
        self.work, self.item = work, item


def _call(sealed: _Sealed) -> Any:
    return sealed.work(sealed.item)


@contextmanager
def connected(
    address: str,
    workers: Workers,
    most_at_once: int | None,
    shared: Sequence[Path],
    if_lost: Any = None,
) -> Iterator[Cluster]:
    """The cluster, once it has workers that run this release and see the `shared` paths."""
    place = f"scheduler {address}"
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 2**16:
        raise InputError("is not an address like tcp://HOST:8786", place=place)
    try:
        from distributed import Client
    except ImportError:
        cause = "needs dask.distributed, which comes with: pip install 'heliofringe[cluster]'"
        raise InputError(cause, place=place) from None
    with _quiet():
        try:
            connect = partial(Client, address.rstrip("/"), timeout=CONNECT_SECONDS, set_as_default=False)
            client = _within(1.1 * CONNECT_SECONDS, connect)
        except OSError:
            raise InputError(f"did not answer within {CONNECT_SECONDS:g} s; is it running?", place=place) from None
        except (TypeError, RuntimeError, ValueError) as error:
            raise InputError(f"cannot be used: {error}", place=place) from None
        with client:
            _check_workers(client, shared, place)
            yield Cluster(1, workers.progress, client=client, most_at_once=most_at_once, if_lost=if_lost)


def _within(seconds: float, call: Callable[[], Result]) -> Result:
    """Raises TimeoutError. Dask's own limits do not cover a peer that takes the connection and then says nothing."""
    answer: Future[Result] = Future()

    def ask() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that we go on to report in a line."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _check_workers(client: Any, shared: Sequence[Path], place: str) -> None:
    def survey() -> dict[str, Any]:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        return client.run(_survey, [str(path) for path in shared], on_error="return")

    try:
        answers = _within(2 * WORKER_SECONDS, survey)
    except TimeoutError:
        cause = f"its workers did not answer within {WORKER_SECONDS:g} s; has `dask worker` been started?"
        raise InputError(cause, place=place) from None
    for worker, answer in answers.items():
        if isinstance(answer, OSError):
            continue  # it has just died, and will get no work
        if isinstance(answer, Exception) or answer[0] != __version__:
            found = answer if isinstance(answer, Exception) else f"it has {answer[0]}"
            raise InputError(f"worker {worker} needs heliofringe {__version__}: {found}", place=place)
        if answer[1]:
            raise InputError(f"worker {worker} cannot see {answer[1][0]}; all must share it, by this path", place=place)


def _survey(paths: list[str]) -> tuple[str, list[str]]:
    return __version__, [path for path in paths if not Path(path).exists()]
