"""Running a job's chunks here, on threads or on a Dask cluster.

Chunks are merged in order, and the run stops after the first one that completes it. So the
digits never depend on how many workers there are, or on what became of them.
"""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from firmgrid.errors import InputError
from firmgrid.execution.checkpoint import Checkpoint
from firmgrid.execution.options import Progress, no_progress, require_count
from firmgrid.model.network import Network
from firmgrid.stats.accumulator import Accumulator

# glibc hands freed memory back to the system until it has seen a large block freed. Without this
# one, which is never touched, chunks spend more of their time faulting their arrays in anew.
np.empty(30 * 2**20, np.uint8)

_LONG_RUN_S = 0.5
_CHECKPOINT_EVERY_S = 2.0
_CONNECT_S = 10


class Job(ABC):
    """Work in `chunks` pieces, each of which depends on its number alone."""

    chunks: int

    @abstractmethod
    def new_worker(self) -> Callable[[int], Accumulator]:
        """A function that runs chunks, with working memory of its own."""

    def share_done(self, total: Accumulator) -> float:
        """1 or more if no further chunk is needed."""
        return 0.0

    def tidy(self, total: Accumulator) -> None:  # noqa: B027
        """Called after each merge, to keep the logs bounded."""

    def run_chunk(self, chunk: int) -> Accumulator:
        local = vars(self).setdefault("_local", threading.local())
        if not hasattr(local, "worker"):
            local.worker = self.new_worker()
        harvest: Accumulator = local.worker(chunk)
        return harvest

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}


@dataclass(frozen=True)
class Execution:
    """How to run. None of it changes a digit of the result."""

    workers: int | None = None
    scheduler: Any = None
    """A Dask scheduler's address, or a `distributed.Client`."""
    checkpoint: Checkpoint | None = None
    progress: Progress = field(default=no_progress)


def plan_execution(
    network: Network,
    options: Mapping[str, Any],
    workers: int | None,
    scheduler: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: Progress | None,
) -> Execution:
    """Check the arguments that say how to run. A checkpoint must match the `options`."""
    if workers is not None:
        require_count("workers", workers, 1024)
    if workers is not None and scheduler is not None:
        raise InputError("give workers or scheduler, not both")
    saved = Checkpoint(checkpoint, network, options) if checkpoint else None
    return Execution(workers, scheduler, saved, progress or no_progress)


def run(
    job: Job, execution: Execution, head: Accumulator | None = None
) -> tuple[Accumulator, bool]:
    """The merged harvest, and whether Ctrl-C cut it short. `head` is chunk 0, if already run."""
    checkpoint, saved_at, interrupted = execution.checkpoint, time.monotonic(), False
    # One tuple, so that an interrupt cannot come between a merge and its count.
    state = checkpoint.resume() if checkpoint else (0, Accumulator(0))
    done = job.share_done(state[1]) if state[0] else 0.0
    try:
        with closing(_harvests(job, state[0], execution, head)) as harvests:
            while done < 1 and state[0] < job.chunks:
                total = state[1].copy()
                total += next(harvests)
                job.tidy(total)
                state, done = (state[0] + 1, total), job.share_done(total)
                if checkpoint and time.monotonic() > saved_at + _CHECKPOINT_EVERY_S:
                    checkpoint.save(*state)
                    saved_at = time.monotonic()
                execution.progress(min(max(done, state[0] / job.chunks), 1.0))
    except KeyboardInterrupt:
        if not state[0]:
            raise
        interrupted = True
    if checkpoint:
        checkpoint.save(*state)
    return state[1], interrupted


def _harvests(
    job: Job, start: int, execution: Execution, head: Accumulator | None
) -> Generator[Accumulator]:
    chunks = iter(range(start, job.chunks))
    if head and start == 0 and execution.scheduler is None:  # so that a bad address shows
        next(chunks)
        yield head
    if execution.scheduler is not None:
        with _client(execution.scheduler) as client:
            # As a task, not scattered data, the job outlives the worker that held it.
            held = client.submit(_itself, job, pure=False)
            yield from _in_order(
                chunks,
                lambda chunk: client.submit(
                    Job.run_chunk, held, chunk, pure=False, priority=-chunk
                ),
                lambda: max(sum(client.nthreads().values()), 1),
            )
        return
    workers, started = execution.workers or _cores(), time.monotonic()
    for chunk in chunks:  # the first runs here in any case, so that only one thread compiles
        yield job.run_chunk(chunk)
        if workers > 1 and (execution.workers or time.monotonic() > started + _LONG_RUN_S):
            with ThreadPoolExecutor(workers) as pool:
                yield from _in_order(
                    chunks, lambda n: pool.submit(job.run_chunk, n), lambda: workers
                )


def _in_order(
    chunks: Iterator[int], submit: Callable[[int], Any], workers: Callable[[], int]
) -> Iterator[Accumulator]:
    pending: deque[Any] = deque()
    try:
        while True:
            pending.extend(
                submit(n) for _, n in zip(range(2 * workers() - len(pending)), chunks, strict=False)
            )
            if not pending:
                return
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def _itself(job: Job) -> Job:
    return job


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    if hasattr(scheduler, "submit"):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'a cluster needs Dask: pip install ".[cluster]" in the checkout'
        ) from error
    try:
        client = Client(str(scheduler), timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
    with closing(client):
        yield client
