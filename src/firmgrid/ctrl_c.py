"""Acting on Ctrl-C only where that is safe.

Raised inside an import, while Numba sets itself up, or in Python code that LLVM or a compiled
function has called, `KeyboardInterrupt` is lost, becomes another error, or leaves a library broken.
There the signal is sent again a moment later instead. A second Ctrl-C does not wait.
"""

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_UNSAFE = (
    "_frozen_importlib",
    "importlib._bootstrap",
    "llvmlite",
    "numba.core.base.refresh",
    "numba.core.caching",
    "numba.core.codegen",
    "numba.core.serialize",
    "numba.core.typing.context.refresh",
    "firmgrid.bundle",
)
"""Modules and functions, with all that they call."""
_RETRY_S = 0.01


class _Handler:
    """There is one, as a process has one handler of the signal."""

    def __init__(self) -> None:
        self.action: Callable[..., object] = signal.default_int_handler
        self.pressed = self.held = self.waiting = self._resent = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        resent, self._resent, self.pressed = self._resent, False, True
        if resent and not self.waiting:
            return
        if (resent or not self.waiting) and (self.held or _is_unsafe(frame)):
            self.retry()
        else:
            self.waiting = False
            self.action(number, frame)

    def retry(self) -> None:
        self.waiting = True
        _thread.start_new_thread(self._resend, ())  # `threading` takes locks that may be held

    def _resend(self) -> None:
        time.sleep(_RETRY_S)
        if self.waiting:
            self._resent = True
            _thread.interrupt_main()


_handler = _Handler()


def _is_unsafe(frame: FrameType | None) -> bool:
    """Only what firmgrid has called counts: a whole study can run inside the user's import."""
    inside = False
    while frame:
        place = f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"
        if inside and str(frame.f_globals.get("__package__")).startswith("firmgrid"):
            return True
        inside, frame = inside or place.startswith(_UNSAFE), frame.f_back
    return False


@contextmanager
def handled(action: Callable[..., object] = signal.default_int_handler) -> Iterator[None]:
    """In this block Ctrl-C calls `action`, unless the program has a handler of its own."""
    before, outer = signal.getsignal(signal.SIGINT), (_handler.action, _handler.held)
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or before not in (signal.default_int_handler, _handler):
        yield
        return
    try:
        _handler.action, _handler.held = action, False
        if before is not _handler:
            _handler.pressed = False
            signal.signal(signal.SIGINT, _handler)
        yield
    finally:
        _handler.action, _handler.held = outer
        if before is not _handler:
            _handler.waiting = False
            signal.signal(signal.SIGINT, before)


@contextmanager
def held() -> Iterator[None]:
    """Ctrl-C waits for a `handled` block within this one, or else is raised at its end."""
    _handler.held, _handler.pressed = True, _handler.waiting
    try:
        yield
    finally:
        _handler.held = _handler.waiting = False
    if _handler.pressed:
        raise KeyboardInterrupt


def recover(lost: "sys.UnraisableHookArgs") -> None:
    """For `sys.unraisablehook`: a finaliser cannot pass an interrupt on, so it is sent again."""
    if issubclass(lost.exc_type, KeyboardInterrupt):
        _handler.retry()
    else:
        sys.__unraisablehook__(lost)
