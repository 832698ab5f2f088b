"""Sending chunks of samples to a Dask cluster, all of whose workers must have this very code."""

import hashlib
import pickle
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import warn
from firmgrid.stats.accumulator import Accumulator

_CONNECT_S = 10
_POLL_S = 1


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is a Dask scheduler's address, or a `distributed.Client`."""
        self._owned = not hasattr(scheduler, "submit")
        self._client = _connect(str(scheduler)) if self._owned else scheduler
        self._deserted = False

    def close(self) -> None:
        if self._owned:
            self._client.close()

    def threads(self) -> int:
        """Those of all workers. The user is told whenever none are left."""
        try:
            threads: int = sum(self._client.nthreads().values())
        except OSError as error:
            raise _failure(error) from error
        if not threads and not self._deserted:
            warn(Problem("the Dask scheduler has no workers; the run waits until one joins"))
        self._deserted = not threads
        return threads

    def sender(self, task: object) -> Callable[[tuple[int, int]], Any]:
        """A function that submits a chunk of the task, and returns its future.

        The task travels as bytes and the functions by value, so that nothing of firmgrid is
        unpickled by the scheduler, or by a worker whose code has not been checked.
        """
        import cloudpickle

        client, ours = self._client, code_identity()

        def check() -> str | None:
            try:
                from firmgrid.execution.cluster import code_identity

                theirs = code_identity()
            except ImportError:
                theirs = "an older firmgrid, or none"
            refusal = f"a Dask worker has {theirs}, but this is {ours}: install the same on each"
            return None if theirs == ours else refusal

        def run(pickled: bytes, chunk: tuple[int, int]) -> Any:
            if refusal := check():  # for each chunk, since a worker can join in mid-run
                return refusal
            from firmgrid.execution.cluster import _unpickled

            return _unpickled(pickled).run_chunk(*chunk)

        if refusal := next(filter(None, client.run(check).values()), None):
            raise InputError(refusal)
        try:
            pickled = cloudpickle.dumps(task)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the run cannot be sent to a Dask worker: {error}") from error
        # As a task, not scattered data, it outlives the worker that held it.
        held = client.submit(bytes, pickled, pure=False)
        return lambda chunk: client.submit(run, held, chunk, pure=False, priority=-chunk[0])

    def result(self, future: Any, deadline: float) -> Accumulator | None:
        """None if there are no workers and the deadline has passed."""
        from distributed import KilledWorker

        while True:
            try:
                with suppress(TimeoutError):
                    found: Accumulator | str = future.result(timeout=_POLL_S)
                    break
            except (CancelledError, KilledWorker, OSError) as error:
                raise _failure(error) from error
            if not self.threads() and time.monotonic() > deadline:
                return None
        if isinstance(found, str):
            raise InputError(found)
        return found


@cache
def code_identity() -> str:
    """The version, and a digest of the source: two checkouts can share a version number."""
    digest, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.relative_to(package).parts[0] != "networks":
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"firmgrid {metadata.version('firmgrid')} (source {digest.hexdigest()[:10]})"


@lru_cache(maxsize=4)
def _unpickled(task: bytes) -> Any:
    """A worker keeps its last few tasks, and with them their working memory."""
    try:
        return pickle.loads(task)
    except (ImportError, AttributeError) as error:
        raise InputError(f"a Dask worker lacks code that the run uses: {error}") from error


def _failure(error: BaseException) -> InputError:
    return InputError(f"the Dask cluster failed: {error or type(error).__name__}")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'a cluster needs Dask: pip install ".[cluster]" in the checkout'
        ) from error
    try:
        return Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
