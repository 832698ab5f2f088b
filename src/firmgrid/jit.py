"""How hot loops are compiled and cached, and how that time is kept out of reported timings."""

import hashlib
import os
import re
import shutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.types import unliteral
from numba.misc.appdirs import user_cache_dir

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""With NUMBA_DISABLE_JIT=1 kernels run as plain Python, for debugging."""

_PACKAGE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_FOLDERS_KEPT = 64
"""One for each module with entries, in about five versions of the source."""
_NOTICE_AFTER_S = 1.0


def kernel(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Reference counting is off: on a small grid it would cost more than the arithmetic.
    """
    return _internal(function, forceinline=False)


def inline(function: F) -> F:
    """A `kernel` so short that calling it would cost more than running it."""
    return _internal(function, forceinline=True)


def _internal(function: F, **options: bool) -> F:
    if INTERPRETED:
        return function
    compiled = numba.njit(_nrt=False, no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    # Numba would compile one more copy for each constant that the function is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(F, compiled)


def entry(function: F) -> F:
    """Compile a function that Python calls, and keep it on disk with the kernels that it uses."""
    if INTERPRETED:  # compiled code overflows and divides by zero in silence
        return np.errstate(all="ignore")(function)
    compiler = numba.njit(cache=True, nogil=True, **_OPTIONS)
    chosen = numba.config.CACHE_DIR
    for root in filter(None, (chosen, _PACKAGE / "__pycache__", _user_cache())):
        folder = Path(root, _cache_name(function))
        try:
            _mark_as_used(folder)
            numba.config.CACHE_DIR = os.fspath(folder)
            compiled = compiler(function)
        except (OSError, RuntimeError):
            continue
        finally:
            numba.config.CACHE_DIR = chosen
        # Where it cannot write, Numba falls back on a folder that is not named after the source.
        if Path(compiled.stats.cache_path).is_relative_to(folder):
            return cast(F, compiled)
    _warn_of_no_cache()
    return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


def _user_cache() -> str | None:
    folder: str = user_cache_dir("firmgrid", appauthor=False)
    return folder if Path(folder).is_absolute() else None  # a user can be without a home


def _mark_as_used(folder: Path) -> None:
    """Make the folder or touch it. A new one displaces those that were used longest ago."""
    if folder.is_dir():
        with suppress(OSError):
            os.utime(folder)
        return
    folder.mkdir(parents=True, exist_ok=True)
    with suppress(OSError):  # another process may be clearing up too
        ours = folder.parent.glob("kernels-" + "[0-9a-f]" * 16)
        for old in sorted(ours, key=os.path.getmtime)[:-_FOLDERS_KEPT]:
            shutil.rmtree(old, ignore_errors=True)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "compiled code cannot be kept, so every run compiles anew: "
        "set NUMBA_CACHE_DIR to a folder that you can write to",
        RuntimeWarning,
        stacklevel=1,
    )


def _cache_name(function: Callable[..., Any]) -> str:
    """Numba only watches an entry's own file, and would run stale copies of kernels from others."""
    pending, modules = [function.__module__], {}
    while pending:
        if (module := pending.pop()) not in modules:
            modules[module] = _source(module)
            pending += re.findall(r"^from (firmgrid\S*) import", modules[module], re.MULTILINE)
    return f"kernels-{hashlib.sha256(repr(sorted(modules.items())).encode()).hexdigest()[:16]}"


@cache
def _source(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text("utf-8")


class _Announcer(event.Listener):  # type: ignore[misc]
    """Compilations nest, but Numba runs those of only one thread at a time."""

    def __init__(self, announce: Callable[[bool], None]) -> None:
        self._announce, self._announced = announce, False
        self._depth, self._left_s = 0, _NOTICE_AFTER_S

    def on_start(self, _: object) -> None:
        if not self._depth:
            self._started = time.monotonic()
            self._timer = threading.Timer(self._left_s, self._announce_once)
            self._timer.daemon = True
            self._timer.start()
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._timer.cancel()
            self._left_s -= time.monotonic() - self._started

    def _announce_once(self) -> None:
        if not self._announced:
            self._announced = True
            self._announce(not _warn_of_no_cache.cache_info().currsize)


@contextmanager
def on_compile(announce: Callable[[bool], None]) -> Iterator[None]:
    """Once compiling has taken a second in all, call `announce` with whether the code is kept."""
    with event.install_listener("numba:compile", _Announcer(announce)):
        yield


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that gives the seconds so far, less compiling and loading code."""
    import pandas  # noqa: F401  every result needs it, and it loads for longer than a small run takes

    compiling = event.TimingListener()
    started = time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.perf_counter() - started - (compiling.duration if compiling.done else 0)
