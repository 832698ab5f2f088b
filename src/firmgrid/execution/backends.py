"""Running chunks of samples here, on threads or on a Dask cluster, and yielding them in order."""

import math
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any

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


class Task(ABC):
    """Work whose chunks depend on their samples' numbers alone, so that they can run anywhere."""

    @abstractmethod
    def new_worker(self) -> Worker:
        """A function that runs chunks, with working memory of its own."""

    def run_chunk(self, start: int, count: int) -> Accumulator:
        local = vars(self).setdefault("_local", threading.local())
        if not hasattr(local, "worker"):
            local.worker = self.new_worker()
        found: Accumulator = local.worker(start, count)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}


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
        workers = self._workers or _cores()
        self._busy_since = self._busy_since or time.monotonic()
        for chunk in chunks:  # the first runs here in any case, so that only one thread compiles
            yield task.run_chunk(*chunk)
            if workers > 1 and (self._workers or time.monotonic() > self._busy_since + _LONG_RUN_S):
                with ThreadPoolExecutor(workers) as pool:
                    yield from _in_order(
                        chunks,
                        lambda chunk: pool.submit(task.run_chunk, *chunk),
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
    chunks: Iterator[Chunk],
    submit: Callable[[Chunk], Any],
    collect: Callable[[Any, Chunk], Accumulator],
    workers: Callable[[], int],
) -> Iterator[Accumulator]:
    pending: deque[tuple[Any, Chunk]] = deque()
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
