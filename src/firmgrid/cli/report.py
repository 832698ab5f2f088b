"""`firmgrid report`."""

from pathlib import Path

import click

import firmgrid as fg
from firmgrid.cli.terminal import say


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--standard",
    type=float,
    default=3.0,
    metavar="HOURS",
    help="The most LOLE that is accepted, in hours a year. Default: 3.",
)
def report(folder: Path, standard: float) -> None:
    """Write report.html in a folder that was saved with --out."""
    say(str(fg.write_report(folder, standard=standard)))
