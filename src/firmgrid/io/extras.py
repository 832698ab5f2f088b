"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from firmgrid.errors import InputError, Problem


def need(module: str, extra: str, file: str) -> Any:
    """The module, or an error that names the command to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        cause = f'needs {module}, which is not installed: pip install ".[{extra}]" in the checkout'
        raise InputError(Problem(cause, file)) from error
