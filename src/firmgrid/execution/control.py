"""How a study runs and when it must give way: workers, checkpoints, a time limit and Ctrl-C."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from numbers import Real
from typing import Any, Literal, Self

from firmgrid import ctrl_c
from firmgrid.errors import InputError
from firmgrid.execution.backends import Backend, R, T
from firmgrid.execution.checkpoint import Checkpoint
from firmgrid.execution.options import require_count
from firmgrid.execution.progress import Progress, Status
from firmgrid.model.network import Network

_MENTION_EVERY_S = 0.25


class _OutOfTime(BaseException):
    """Like Ctrl-C, it must pass through any handler of errors."""


class Execution:
    """None of this changes a digit of a result that runs to its end. Use it in a `with` block."""

    def __init__(
        self,
        workers: int | None = None,
        scheduler: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: Progress | None = None,
        max_seconds: float | None = None,
    ) -> None:
        if workers is not None:
            require_count("workers", workers, 1024)
        if workers is not None and scheduler is not None:
            raise InputError("give workers or scheduler, not both")
        if max_seconds is not None and not (isinstance(max_seconds, Real) and max_seconds > 0):
            raise InputError(f"max_seconds must be above 0, not {max_seconds!r}")
        self._deadline = time.monotonic() + (max_seconds or math.inf)
        self.backend, self.checkpoint = Backend(workers, scheduler, self._deadline), Checkpoint()
        self.resumable, self.max_seconds = bool(checkpoint), max_seconds
        self.stopped: Literal["interrupted", "out of time"] | None = None
        self._path, self._progress, self._exit = checkpoint, progress, ExitStack()
        self._signalled = self._finishing = False
        self._span, self._done, self._mentioned = (0.0, 1.0), 0.0, time.monotonic()

    def __enter__(self) -> Self:
        self._exit.callback(self.backend.close)
        self._exit.enter_context(ctrl_c.handled(self._on_ctrl_c))
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    @property
    def interrupted(self) -> bool:
        return self.stopped == "interrupted"

    def identify(self, network: Network, options: Mapping[str, Any]) -> None:
        """Open the checkpoint, if there is one. It must be of this network and these options."""
        if self._path:
            self.checkpoint = Checkpoint.open(self._path, network, options)

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """A block that Ctrl-C or the time limit may cut short; `stopped` then says which did."""
        try:
            yield
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        except _OutOfTime:
            self.stopped = self.stopped or "out of time"

    def check(self) -> None:
        """Leave the `stoppable` block around this call if the run must stop."""
        if self._signalled or self.interrupted:  # a compiler's callback can swallow the first
            raise KeyboardInterrupt
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def finish(self) -> None:
        """From here on only the result is put together, which one Ctrl-C must not lose."""
        self._finishing, self._signalled = True, False

    @contextmanager
    def step(self, start: float, stop: float) -> Iterator[None]:
        """Within this block, progress from 0 to 1 is that from `start` to `stop` outside it."""
        low, high = outer = self._span
        self._span = low + start * (high - low), low + stop * (high - low)
        try:
            yield
        finally:
            self._span = outer

    def report(self, done: float, estimate: str = "", seconds_left: float | None = None) -> None:
        low, high = self._span
        if seconds_left is not None:
            limit = max(self._deadline - time.monotonic(), 0.0)
            seconds_left = min(seconds_left, limit) if high == 1 else None
        self._done = low + min(done, 1.0) * (high - low)
        if self._progress:
            self._progress(Status(self._done, estimate, seconds_left))

    def mention(self, doing: str) -> None:
        """Say what goes on while the share of the work stands still, and `check`."""
        if self._progress and time.monotonic() > self._mentioned + _MENTION_EVERY_S:
            self._progress(Status(self._done, doing))
            self._mentioned = time.monotonic()
        self.check()

    def each(self, doing: str, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """The work on each item, done on this machine's workers."""
        found: list[R] = []
        self.mention(doing)
        with closing(self.backend.on_threads(work, iter(items))) as results:
            for result in results:
                found.append(result)
                self.mention(f"{doing}, {len(found):,} of {len(items):,}")
        return found

    def stop_note(self, after: str) -> list[str]:
        """What to say if the run was cut short `after` so much work."""
        if self.interrupted:
            return [f"This result is partial: the run was interrupted after {after}."]
        limit = f"The run stopped at its limit of {self.max_seconds or 0:g} s, after {after}."
        return [limit] if self.stopped else []

    def _on_ctrl_c(self, *_: object) -> None:
        patient, self._signalled = self._finishing and not self._signalled, True
        if not patient:
            raise KeyboardInterrupt
