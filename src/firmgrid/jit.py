"""How hot loops are compiled and cached, and how that time is kept out of reported timings."""

import hashlib
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.types import unliteral

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that only compiled code calls, and that allocates nothing.

    Reference counting is off: on a small grid it would cost more than the arithmetic.
    """
    return _internal(function, forceinline=False)


def inline(function: F) -> F:
    """A `kernel` so short that calling it would cost more than running it."""
    return _internal(function, forceinline=True)


def _internal(function: F, **options: bool) -> F:
    compiled = numba.njit(_nrt=False, no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    # Numba would compile one more copy for each constant that the function is called with.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(F, compiled)


def entry(function: F) -> F:
    """Compile a function that Python calls, and keep it on disk with the kernels that it uses."""
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.fspath(
        Path(chosen or _PACKAGE / "__pycache__") / _cache_name(function)
    )
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = chosen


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


@contextmanager
def on_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if anything has to be compiled rather than loaded."""
    pending = [announce]

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function that gives the seconds so far, less compiling and loading code."""
    import pandas  # noqa: F401  every result needs it, and it loads for longer than a small run takes

    compiling = event.TimingListener()
    started = time.perf_counter()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.perf_counter() - started - (compiling.duration if compiling.done else 0)
