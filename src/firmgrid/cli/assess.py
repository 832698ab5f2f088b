"""`firmgrid assess`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.results import (
    deliver,
    print_heading,
    print_indices,
    print_legend,
    print_rows,
    print_text_table,
)
from firmgrid.cli.terminal import print_table
from firmgrid.results.wording import quality_table
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    from firmgrid.results.result import Result

_ROWS_SHOWN = 8
_BREAKDOWNS = {
    "areas": (("area", "load_mw", "lole", "lolf", "eens"), _ROWS_SHOWN),
    "spread": (("index", "p50", "p90", "p99", "cvar95"), None),
    "weather_years": (("weather_year", "lole", "eens"), None),
    "load_shaping": (
        ("name", "weather_year", "clipped_mwh", "recovered_mwh", "filled_mwh", "peak_after_mw"),
        _ROWS_SHOWN,
    ),
    "stores": (("name", "discharged", "charged", "unpaid"), _ROWS_SHOWN),
    "components": (("component", "kind", "outage_rate", "eens", "eens_share"), _ROWS_SHOWN),
    "failure_states": ((), _ROWS_SHOWN),
    "production": (("unit", "energy", "starts", "cost"), 40),
}


@click.command()
@flags.network
@flags.method
@flags.flow
@flags.peak
@flags.load_scale
@flags.load_uncertainty
@flags.effort
@click.option("--order", type=flags.Count(), help="Enumerate up to N outages at a time.")
@click.option("--threshold", type=float, metavar="P", help="Enumerate outages this likely or more.")
@click.option("--max-states", type=flags.Count(), help="Enumerate the N likeliest sets of outages.")
@flags.seed
@flags.plain
@flags.importance("where it pays")
@click.option("--no-quality", is_flag=True, help="Skip the eight quality indices.")
@click.option("--well-being", is_flag=True, help="Add the probabilities of health and margin.")
@click.option("--critical", is_flag=True, help="Add the components and failures that matter most.")
@click.option("--production", is_flag=True, help="Add each unit's energy and cost in merit order.")
@flags.solver
@flags.execution
@flags.as_json
@flags.out
def assess(network: "fg.Network", no_quality: bool, **options: Any) -> None:
    """Compute LOLP, eLNS, LOLE, EENS and the quality indices."""
    deliver(fg.assess, network, _print_result, quality=not no_quality, **options)


def _print_result(result: "Result") -> None:
    print_heading(result)
    # One precision for every figure in MW, so that the identities can be checked by eye.
    megawatts = 6 if result.elns.stderr == 0 else min(result.elns.decimals, 8)
    print_indices(result, {"elns": megawatts})
    if result.quality:
        print_text_table(quality_table(result.quality, megawatts))
    _print_buses(result, megawatts)
    for name, (columns, most) in _BREAKDOWNS.items():
        print_rows(result.breakdowns.get(name, ()), columns, most)
    print_legend([*result.indices.values(), *result.quality.values()])


def _brief(found: Estimate) -> Estimate:
    """Without a statistical bound: one in each row is enough to show that events were few."""
    return dataclasses.replace(found, upper=None) if found.confidence else found


def _print_buses(result: "Result", megawatts: int) -> None:
    losing = [(bus, found) for bus, found in result.bus_indices.items() if found["elns"].value]
    losing.sort(key=lambda item: -item[1]["elns"].value)
    # A bus is named only if it has a share of the loss that shows in print.
    least = min(10.0**-megawatts, result.elns.value / 1000)
    shown = sum(found["elns"].value >= least for _, found in losing[:_ROWS_SHOWN])
    rows = [
        (
            bus,
            _brief(found["lolp"]).text(),
            _brief(found["elns"]).text(megawatts),
            found["eens"].text(),
        )
        for bus, found in losing[:shown]
    ]
    if rest := [found for _, found in losing[shown:]]:
        elns, eens = (sum(found[name].value for found in rest) for name in ("elns", "eens"))
        rows.append(
            (f"{len(rest)} more", "", f"{elns:.{megawatts}f}", f"{eens:.{result.eens.decimals}f}")
        )
    if rows:
        print_table(("Worst buses", "LOLP", "eLNS, MW", "EENS, MWh"), rows, "<>>>")
