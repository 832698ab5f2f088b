"""`firmgrid new`."""

import shlex
from pathlib import Path

import click

from firmgrid.cli.terminal import say


@click.command()
@click.argument("path", type=click.Path(path_type=Path))
def new(path: Path) -> None:
    """Write a small, commented network to start from, and a study of it.

    PATH is a new folder for CSV tables, or a workbook if it ends in .xlsx. Nothing is replaced.
    """
    from firmgrid.io.template import write_template

    study = write_template(path)
    say(f"Wrote {path} and {study}. Type your own data over the example, and then try:")
    for command, target in (("check", path), ("assess", path), ("expand", study)):
        say(f"  firmgrid {command} {shlex.quote(str(target))}")
