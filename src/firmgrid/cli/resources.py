"""The commands about what resources offer: `availability` and `credit`."""

from typing import Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.results import deliver, print_heading, print_indices, print_legend, print_rows


@click.command()
@flags.network
@click.option("--years", type=flags.Count(), default=1000, help="Replications. Default: 1000.")
@flags.seed
@flags.as_json
@flags.out
def availability(network: "fg.Network", **options: Any) -> None:
    """Simulate each generator's availability."""
    deliver(fg.availability, network, _print_result, **options)


def _print_result(result: "fg.StudyResult") -> None:
    print_heading(result)
    print_indices(result)
    for rows in result.breakdowns.values():
        print_rows(rows, most=100)
    print_legend(list(result.indices.values()))
