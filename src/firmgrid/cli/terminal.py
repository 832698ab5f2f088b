"""Printing. Results go to standard output, all else to standard error, and names stay text."""

import io
import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import click

from firmgrid.cli.flags import with_typical_name
from firmgrid.errors import InputError, InputWarning, SolverError
from firmgrid.results.wording import harmless

INTERRUPTED = 130
_PROBLEMS_SHOWN = 200


def say(text: str = "") -> None:
    click.echo(harmless(text))


def tell(text: str) -> None:
    click.echo(harmless(text), err=True)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str) -> None:
    """Columns two spaces apart, never wrapped or cut; `align` has "<" or ">" for each."""
    from rich.cells import cell_len

    lines = [[harmless(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    click.echo()
    for number, line in enumerate(lines):
        cells = []
        for cell, width, side in zip(line, widths, align, strict=True):
            padding = " " * (width - cell_len(cell))
            cells.append(cell + padding if side == "<" else padding + cell)
        click.secho("  ".join(cells).rstrip(), bold=number == 0)


@contextmanager
def working(label: str) -> Iterator[Callable[[float], None]]:
    """Announce any compiling, and yield a function that moves a progress bar."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from firmgrid.jit import on_compile

    console = Console(stderr=True)

    def announce(kept: bool) -> None:
        notice = "Compiling code that this run needs."
        notice += " It is kept for later runs; another kind of run may compile more." * kept
        console.print(notice, highlight=False, soft_wrap=True)

    words = TextColumn("{task.fields[words]}", markup=False)
    bar = Progress(
        *(TextColumn(label), BarColumn(20), TaskProgressColumn(), words),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    with bar, on_compile(announce):
        task = bar.add_task(label, total=1.0, words="")
        yield lambda done: bar.update(task, completed=done, words=status_words(done))


def status_words(done: float) -> str:
    """The estimate so far and the time left, as far as a `Status` has them."""
    left = getattr(done, "seconds_left", None)
    time = "" if left is None else f"{timedelta(seconds=round(min(left, 1e9)))} left"
    return ", ".join(filter(None, (getattr(done, "estimate", ""), time)))


class FriendlyGroup(click.Group):
    """Turns errors into messages and exit codes: 2 for bad input, 130 for Ctrl-C, else 1."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_typical_name(args))

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                return super().invoke(ctx)
            except InputError as error:
                for problem in error.problems[:_PROBLEMS_SHOWN]:
                    tell(f"error: {problem}")
                if (more := len(error.problems) - _PROBLEMS_SHOWN) > 0:
                    tell(f"and {more} more problems")
                ctx.exit(2)
            except SolverError as error:
                tell(f"error: {error}")
                ctx.exit(1)
            except KeyboardInterrupt:
                tell("Interrupted.")
                ctx.exit(INTERRUPTED)
