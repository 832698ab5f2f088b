"""Running chunks of samples here, on threads or on a Dask cluster, and yielding them in order."""

import math
import os
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np

from firmgrid.execution.cluster import Cluster
from firmgrid.stats.accumulator import Accumulator

# glibc hands freed memory back to the system until it has seen a large block freed. Without this
# one, which is never touched, chunks spend more of their time faulting their arrays in anew.
np.empty(30 * 2**20, np.uint8)

_LONG_RUN_S = 0.5

Worker = Callable[[int, int], Accumulator]
"""From the first sample's number and a count to what those samples yield."""
Chunk = tuple[int, int]
T = TypeVar("T")
R = TypeVar("R")


class Lender(Generic[T]):
    """Working memory for threads: each borrower gets one that no other has, made if need be."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make, self._idle = make, list[T]()

    @contextmanager
    def borrow(self) -> Iterator[T]:
        try:
            one = self._idle.pop()
        except IndexError:
            one = self._make()
        yield one
        self._idle.append(one)


class Task(ABC):
    """Work whose chunks depend on their samples' numbers alone, so that they can run anywhere."""

    @abstractmethod
    def new_worker(self) -> Worker:
        """A function that runs chunks, with working memory of its own."""

    def run_chunk(self, start: int, count: int) -> Accumulator:
        workers: Lender[Worker] = vars(self).setdefault("_workers", Lender(self.new_worker))
        with workers.borrow() as worker:
            return worker(start, count)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_workers"}


class Backend:
    def __init__(self, workers: int | None, scheduler: Any, deadline: float = math.inf) -> None:
        """`scheduler` is a Dask scheduler's address, or a `distributed.Client`."""
        self._workers, self._scheduler, self._deadline = workers, scheduler, deadline
        self._cluster: Cluster | None = None
        self._busy_since: float | None = None

    def results(self, task: Task, chunks: Iterator[Chunk]) -> Generator[Accumulator]:
        if self._scheduler is not None:
            yield from self._on_cluster(task, chunks)
            return
        yield from self.on_threads(lambda chunk: task.run_chunk(*chunk), chunks)

    def on_threads(self, work: Callable[[T], R], items: Iterator[T]) -> Generator[R]:
        """On this machine, in order. Without a number of workers, threads start once it is long."""
        workers = self._workers or _cores()
        self._busy_since = self._busy_since or time.monotonic()
        for item in items:  # the first runs here in any case, so that only one thread compiles
            yield work(item)
            if workers > 1 and (self._workers or time.monotonic() > self._busy_since + _LONG_RUN_S):
                with ThreadPoolExecutor(workers) as pool:
                    yield from _in_order(
                        items,
                        lambda item: pool.submit(work, item),
                        lambda future, _: future.result(),
                        lambda: workers,
                    )

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()

    def _on_cluster(self, task: Task, chunks: Iterator[Chunk]) -> Iterator[Accumulator]:
        cluster = self._cluster = self._cluster or Cluster(self._scheduler)

        def collect(future: Any, chunk: Chunk) -> Accumulator:
            """Out of time and without workers, the last chunk runs here so that the run can end."""
            found = cluster.result(future, self._deadline)
            return task.run_chunk(*chunk) if found is None else found

        yield from _in_order(chunks, cluster.sender(task), collect, lambda: cluster.threads() or 1)


def _in_order(
    chunks: Iterator[T],
    submit: Callable[[T], Any],
    collect: Callable[[Any, T], R],
    workers: Callable[[], int],
) -> Iterator[R]:
    pending: deque[tuple[Any, T]] = deque()
    try:
        while True:
            for chunk in islice(chunks, max(2 * workers() - len(pending), 0)):
                pending.append((submit(chunk), chunk))
            if not pending:
                return
            yield collect(*pending[0])
            pending.popleft()
    finally:
        for future, _ in pending:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
