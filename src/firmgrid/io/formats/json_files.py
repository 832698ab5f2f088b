"""Reading JSON, which several formats are written in."""

import json
from pathlib import Path
from typing import Any

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.encoding import read_utf8


def read_json(path: Path) -> Any:
    return parsed(read_utf8(path, limits.CASE_BYTES).decode(), str(path))


def parsed(text: str, file: str) -> Any:
    try:
        return json.loads(text, strict=False)  # PSS/E leaves tabs in its strings
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not valid JSON: {error}", file)) from error
