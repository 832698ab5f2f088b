"""The commands about what resources offer: `availability` and `credit`."""

from typing import Any

import click
from click.core import ParameterSource

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.results import deliver, print_heading, print_indices, print_legend, print_rows


@click.command()
@flags.network
@click.option("--years", type=flags.Count(), default=1000, help="Replications. Default: 1000.")
@click.option(
    "--tolerance", type=float, metavar="T", help="Or stop at this relative standard error of TEAC."
)
@click.option("--max-years", type=flags.Count(), help="Give up on the tolerance after N (2e5).")
@flags.seed
@flags.execution
@flags.as_json
@flags.out
def availability(network: "fg.Network", **options: Any) -> None:
    """Simulate each generator's availability."""
    if click.get_current_context().get_parameter_source("years") is ParameterSource.DEFAULT:
        del options["years"]
    deliver(fg.availability, network, _print_result, **options)


def _print_result(result: "fg.StudyResult") -> None:
    print_heading(result)
    print_indices(result)
    for rows in result.breakdowns.values():
        print_rows(rows, most=100)
    print_legend(list(result.indices.values()))


@click.command()
@flags.network
@click.option(
    "--resource",
    "resources",
    multiple=True,
    metavar="NAME,NAME",
    help="The parts to credit, as one group.",
)
@click.option("--target-lole", type=float, metavar="H", help="Find the peak load with this LOLE.")
@click.option(
    "--metric",
    type=click.Choice(["lole", "eens"], case_sensitive=False),
    default="lole",
    help="The risk that a credit holds equal. Default: lole.",
)
@flags.method
@flags.flow
@flags.peak
@flags.load_scale
@flags.load_uncertainty
@click.option("--samples", type=flags.Count(), help="Exactly N states, or days, for each trial.")
@click.option("--years", type=flags.Count(), help="Exactly N study periods for each trial.")
@click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="Stop at this relative standard error. Default: 0.02, and 0.001 for the peak load.",
)
@click.option("--max-samples", type=flags.Count(), help="Give up on the tolerance after N (2e7).")
@click.option("--max-years", type=flags.Count(), help="Whole years only, and at most N (2e5).")
@flags.seed
@flags.plain
@flags.importance("on")
@flags.execution
@flags.as_json
@flags.out
def credit(network: "fg.Network", resources: tuple[str, ...], **options: Any) -> None:
    """Find capacity credits, or the peak that meets a LOLE."""
    from firmgrid.model.tables import NAMED

    known = {part.name for table in NAMED.values() for part in getattr(network, table.name)}
    names = flags.names_in(resources, known)
    deliver(fg.credit, network, _print_result, resources=names, **options)
