"""The command `contingencies`."""

from typing import Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.results import deliver, print_heading, print_legend, print_rows
from firmgrid.cli.terminal import say

_SHOWN = 20


@click.command()
@flags.network
@click.option("--order", type=flags.Count(), default=2, help="1 for N-1 only. Default: 2.")
@flags.flow
@flags.peak
@flags.load_scale
@flags.load_uncertainty
@click.option(
    "--periods",
    type=flags.Count(),
    help="Solve each in a sample of at most N hours. Default: by the size of the grid.",
)
@click.option(
    "--max-pairs",
    type=flags.Count(),
    help="Solve at most N pairs, up to 5e6. Default: by the size of the grid.",
)
@flags.seed
@click.option("--max-seconds", type=float, metavar="S", help="Stop then, with the result so far.")
@flags.as_json
@flags.out
def contingencies(network: "fg.Network", **options: Any) -> None:
    """Rank single and double outages by their risk."""
    deliver(fg.contingencies, network, _print_result, **options)


def _print_result(result: "fg.StudyResult") -> None:
    rows, harmful = result.breakdowns["contingencies"], len(result.details["ranking"])
    print_heading(result)
    print_rows(result.breakdowns["orders"])
    print_rows(rows[:_SHOWN], ("outages", "probability", "max_lns", "elns", "added_elns", "risk"))
    if harmful > _SHOWN:
        say(f"and {harmful - _SHOWN:,} more; --out saves them all in ranking.csv")
    print_legend([row["risk"] for row in result.breakdowns["orders"]])
    say(f"Risk is probability x added eLNS x {result.hours} h.")
    if len(result.breakdowns["orders"]) > 1:
        say("A pair adds only what it loses beyond its two members alone.")
