"""network.toml: the format's version, and the attributes of a network that are not tables."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from firmgrid.errors import InputError, Problem
from firmgrid.io import limits
from firmgrid.io.diagnostics import collecting
from firmgrid.io.encoding import read_utf8
from firmgrid.model.naming import unknown
from firmgrid.model.network import Network

FORMAT = 2
"""In format 1, a table or a column was known by its own name alone."""
KEYS = ("name", "description", "source", "notes", "base_mva", "needs_outage_data")
IGNORE_KEY = "ignore"
EXTENSION_KEYS = ("description", "notes")


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file."""
    text = read_utf8(path, limits.SETTINGS_BYTES).decode()
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(Problem(f"is not valid TOML: {error}", str(path))) from error


def read_settings(
    path: Path, problems: list[Problem], keys: Sequence[str] = KEYS
) -> dict[str, Any]:
    """The known settings and any `format`, with faults added to `problems`.

    A newer format raises at once, since the tables may then mean something else.
    """
    settings = {}
    with collecting(problems):
        settings = read_toml(path)
    return checked_settings(settings, str(path), problems, keys)


def checked_settings(
    settings: dict[str, Any],
    file: str,
    problems: list[Problem],
    keys: Sequence[str] = KEYS,
    newest: int = FORMAT,
) -> dict[str, Any]:
    """As `read_settings`, for settings from any file."""
    version, keys = settings.get("format", newest), ("format", *keys)
    if type(version) is not int or version < 1:
        problems.append(Problem(f"format must be a whole number, such as {newest}", file))
    elif version > newest:
        cause = f"is in a newer format than {newest}, which this version reads: upgrade firmgrid"
        raise InputError(Problem(cause, file))
    problems += [Problem(unknown("key", key, keys), file) for key in settings if key not in keys]
    notes = settings.get("notes", [])
    notes = [notes] if isinstance(notes, str) else notes
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        problems.append(Problem('notes must be a list of texts, such as ["Unverified"]', file))
        notes = []
    return {key: settings[key] for key in keys if key in settings} | {"notes": notes}


def settings_of(network: Network) -> dict[str, Any]:
    """What a network's settings hold."""
    values = {key: getattr(network, key) for key in KEYS}
    return {"format": FORMAT} | {key: one for key, one in values.items() if one not in ((), False)}


def write_settings(network: Network, ignored: Sequence[str] = ()) -> str:
    """The text of a network's network.toml. The `ignored` files beside it are no part of it."""
    return tomli_w.dumps(settings_of(network) | ({IGNORE_KEY: list(ignored)} if ignored else {}))
