"""Running chunks of samples here, on threads or on a Dask cluster, and yielding them in order."""

import hashlib
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import metadata
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.stats.accumulator import Accumulator

# glibc hands freed memory back to the system until it has seen a large block freed. Without this
# one, which is never touched, chunks spend more of their time faulting their arrays in anew.
np.empty(30 * 2**20, np.uint8)

_LONG_RUN_S = 0.5
_CONNECT_S = 10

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
    def __init__(self, workers: int | None, scheduler: Any) -> None:
        """`scheduler` is a Dask scheduler's address, or a `distributed.Client`."""
        self._workers, self._scheduler = workers, scheduler
        self._client: Any = None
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
                        chunks, lambda one: pool.submit(task.run_chunk, *one), lambda: workers
                    )

    def close(self) -> None:
        if self._client is not None and self._client is not self._scheduler:
            self._client.close()

    def _on_cluster(self, task: Task, chunks: Iterator[Chunk]) -> Iterator[Accumulator]:
        if self._client is None:
            self._client = _connect(self._scheduler)
            _check_workers(self._client)
        client, code = self._client, code_identity()
        # As a task, not scattered data, it outlives the worker that held it.
        held = client.submit(_itself, task, pure=False)
        yield from _in_order(
            chunks,
            lambda one: client.submit(_run_remotely, code, held, one, pure=False, priority=-one[0]),
            lambda: max(sum(client.nthreads().values()), 1),
        )


def _in_order(
    chunks: Iterator[Chunk], submit: Callable[[Chunk], Any], workers: Callable[[], int]
) -> Iterator[Accumulator]:
    pending: deque[Any] = deque()
    try:
        while True:
            pending.extend(map(submit, islice(chunks, max(2 * workers() - len(pending), 0))))
            if not pending:
                return
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def code_identity() -> str:
    """The version, and a digest of the source: two checkouts can share a version number."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.relative_to(package).parts[0] != "networks":
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"firmgrid {metadata.version('firmgrid')} (source {digest.hexdigest()[:10]})"


def _itself(task: Task) -> Task:
    return task


def _run_remotely(code: str, task: Task, chunk: Chunk) -> Accumulator:
    """Checked for each chunk, since a worker can join in mid-run."""
    if code != code_identity():
        raise InputError(_other_code(code_identity(), code))
    return task.run_chunk(*chunk)


def _other_code(theirs: str, ours: str) -> str:
    return f"a Dask worker has {theirs}, but this is {ours}: install the same on every machine"


def _connect(scheduler: Any) -> Any:
    if hasattr(scheduler, "submit"):
        return scheduler
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'a cluster needs Dask: pip install ".[cluster]" in the checkout'
        ) from error
    try:
        return Client(str(scheduler), timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error


def _check_workers(client: Any) -> None:
    def identity() -> str:  # sent by value, so that it also runs where this module is missing
        try:
            from firmgrid.execution.backends import code_identity
        except ImportError:
            return "an older firmgrid, or none"
        return code_identity()

    if not client.nthreads():
        warn(Problem("the Dask scheduler has no workers; the run waits until one joins"))
    for theirs in client.run(identity).values():
        if theirs != code_identity():
            raise InputError(_other_code(theirs, code_identity()))
