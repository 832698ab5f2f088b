"""Arguments that mean the same in every command."""

import os
import re
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from functools import reduce, wraps
from pathlib import Path
from typing import Any

import click

import firmgrid as fg


class Count(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A whole number, also when written as 1e6."""

    name = "n"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(ValueError):
            if float(value).is_integer():
                return int(float(value))
        raise click.BadParameter(f"{value!r} is not a whole number", ctx, param)


_TYPICAL, _TYPICAL_NAME = "--typical-outages", "--typical-outages-name"


def with_typical_name(words: list[str]) -> list[str]:
    """The command line, with a name after --typical-outages handed to an option that takes one.

    The flag itself takes no value, or it would take NETWORK for one.
    """
    if not any(word.startswith(_TYPICAL) for word in words):
        return words
    from firmgrid.io.typical import TYPICAL

    changed: list[str] = []
    for word in words:
        if changed[-1:] == [_TYPICAL] and word.lower() in TYPICAL and not os.path.lexists(word):
            changed[-1] = f"{_TYPICAL_NAME}={word}"
        else:
            changed.append(re.sub(f"^{_TYPICAL}=(?=.)", f"{_TYPICAL_NAME}=", word))
    return changed


_READING_OPTIONS = (
    click.option(
        "--with",
        "extensions",
        multiple=True,
        metavar="NAME,NAME",
        callback=lambda _, __, given: ",".join(given),
        help="Switch on these extensions of the network.",
    ),
    click.option(
        "--outage-data",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A table of outage data by name, type, size or voltage.",
    ),
    click.option(
        "--typical-outages",
        is_flag=True,
        callback=lambda context, _, on: context.meta.pop(_TYPICAL_NAME, None) or on,
        help="Assume typical values where outage data is lacking: those of 1979, or with "
        "--typical-outages=gads, present-day ones by fuel and size.",
    ),
    click.option(
        _TYPICAL_NAME,
        hidden=True,
        is_eager=True,
        expose_value=False,
        callback=lambda context, _, name: context.meta.update({_TYPICAL_NAME: name}),
    ),
    click.option(
        "--mapping",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="A TOML file that says what your sheets and headings mean.",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The code page of text files that are not Unicode, such as cp1256. Default: cp1252.",
    ),
)
READING = ("extensions", "outage_data", "typical_outages", "mapping", "encoding")
# The commands that have something to say about a network in which nothing fails.
_DETERMINISTIC = ("state", "check")


def reading(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say how to read a network, named as `load` takes them."""
    for option in reversed(_READING_OPTIONS):
        command = option(command)
    return command


def network(command: Callable[..., None]) -> Callable[..., None]:
    """NETWORK and the options that say how to read it. The command gets the loaded `network`."""

    @click.argument("network")
    @reading
    @wraps(command)
    def loading(network: str, **others: Any) -> None:
        loaded = fg.load(network, **{name: others.pop(name) for name in READING})
        if command.__name__ not in _DETERMINISTIC:
            loaded.require_outage_data()
        command(network=loaded, **others)

    return loading


flow = click.option(
    "--flow",
    type=click.Choice(["copperplate", "transport", "dc"], case_sensitive=False),
    help="The flow model. Default: dc if every branch has a reactance, else transport.",
)
load_scale = click.option(
    "--load-scale", type=float, default=1.0, metavar="X", help="Multiply every load by X."
)
seed = click.option("--seed", type=int, default=1, metavar="N", help="Random seed. Default: 1.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Save result.json and CSV tables in this folder.",
)


def _together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda command: reduce(lambda wrapped, option: option(wrapped), options[::-1], command)


method = click.option(
    "--method",
    type=click.Choice(
        ["convolution", "enumeration", "sampling", "sequential"], case_sensitive=False
    ),
    help="Default: the first of these that fits the network and is quick.",
)
peak = click.option(
    "--peak", is_flag=True, help="Hold every load at its peak for the whole period."
)
plain = click.option("--plain", is_flag=True, help="Turn variance reduction off.")
effort = _together(
    click.option("--samples", type=Count(), help="Draw exactly N states, or days."),
    click.option("--years", type=Count(), help="Simulate exactly N study periods."),
    click.option(
        "--tolerance",
        type=float,
        metavar="T",
        help="Stop at this relative standard error. Default: 0.01.",
    ),
    click.option("--max-samples", type=Count(), help="Give up on the tolerance after N (2e7)."),
    click.option("--max-years", type=Count(), help="Whole years only, and at most N (2e5)."),
)
workers = _together(
    click.option("--workers", type=Count(), help="Threads. Default: all cores, for long runs."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
execution = _together(
    workers,
    click.option(
        "--checkpoint",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Keep progress in this file, and resume from it.",
    ),
    click.option(
        "--max-seconds", type=float, metavar="S", help="Stop then, with the result so far."
    ),
)
solver = click.option(
    "--solver", metavar="NAME", help="highs sends every state to HiGHS, as a slow cross-check."
)


def importance(default: str) -> Callable[[Any], Any]:
    text = f"Importance sampling. Default: {default}."
    return click.option("--importance/--no-importance", default=None, help=text)


def names_in(given: Iterable[str], known: Container[str]) -> list[str]:
    """The names in a repeated NAME,NAME option. One that has a comma is given on its own."""
    names = (name for text in given for name in ([text] if text in known else text.split(",")))
    return [name.strip() for name in names if name.strip()]


def load_uncertainty(command: Callable[..., None]) -> Callable[..., None]:
    """Goes below `network`, and changes the network that the command gets."""

    @click.option(
        "--load-uncertainty",
        type=float,
        metavar="SIGMA",
        help="A seven-step forecast error with this standard deviation, such as 0.05.",
    )
    @wraps(command)
    def uncertain(network: "fg.Network", load_uncertainty: float | None, **others: Any) -> None:
        if load_uncertainty is not None:
            network = network.with_load_uncertainty(load_uncertainty)
        command(network=network, **others)

    return uncertain
