"""Gathering problems, so that one attempt reports them all, and warning of doubtful input."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from firmgrid.errors import InputError, InputWarning, Problem


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Add to `problems` those of an `InputError` that ends the block, and carry on."""
    try:
        yield
    except InputError as error:
        problems.extend(error.problems)


@contextmanager
def damaged(file: str, expected: str) -> Iterator[None]:
    """Blame the file for whatever another library's parser raises in the block."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"is damaged, or is not {expected} ({str(error)[:100] or type(error).__name__})"
        raise InputError(Problem(cause, file)) from error


def warn(doubt: Problem) -> None:
    """Say that something was read, but may not be what its author meant."""
    warnings.warn(str(doubt), InputWarning, stacklevel=2)


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
