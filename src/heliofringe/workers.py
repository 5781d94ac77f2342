"""Threads and progress for long work."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done, and the steps in all."""

COMPILING = "Compiling the ray tracer; later runs reuse it"


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    threads: int = 1
    progress: Progress | None = None
    spare: int = 1  # items queued beyond those being worked on; more keep the threads busier, and cost memory

    def at_most(self, threads: int) -> "Workers":
        return Workers(min(self.threads, threads), self.progress)

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None and stage:
            self.progress(stage, done, total)

    def map(
        self, work: Callable[[Item], Result], items: Iterable[Item], stage: str = "", total: int = 0
    ) -> Iterator[Result]:
        """Results in the items' order, so that sums do not depend on the thread count."""
        self.report(stage, 0, total)
        for done, result in enumerate(self.results(work, items), start=1):
            self.report(stage, done, total)
            yield result

    def results(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(work, items) if self.threads == 1 else self._threaded(work, items)

    def _threaded(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        # Only a few items are in flight, so memory does not grow with their number.
        pending: deque[Future[Result]] = deque()
        pool = ThreadPoolExecutor(self.threads)
        try:
            for item in items:
                pending.append(pool.submit(copy_context().run, work, item))  # with the job's journal
                if len(pending) >= self.threads + self.spare:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


SERIAL = Workers()
