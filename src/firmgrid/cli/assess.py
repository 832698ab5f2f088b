"""`firmgrid assess`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.terminal import print_json, print_table, say, tell, working
from firmgrid.results.indices import LABELS, QUALITY

if TYPE_CHECKING:
    from firmgrid.results.result import Result

_BUSES_SHOWN = 8


@click.command()
@flags.network
@click.option(
    "--method",
    type=click.Choice(["enumeration", "sampling"], case_sensitive=False),
    help="Default: complete enumeration where that is quick, else sampling.",
)
@flags.flow
@click.option("--peak", is_flag=True, help="Hold every load at its peak for the whole period.")
@flags.load_scale
@click.option("--samples", type=flags.Count(), help="Draw exactly N states.")
@click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="Stop when EENS has this relative standard error. Default: 0.01.",
)
@click.option("--max-samples", type=flags.Count(), help="Give up on the tolerance after N (2e7).")
@flags.seed
@click.option("--plain", is_flag=True, help="Turn variance reduction off.")
@click.option("--order", type=flags.Count(), help="Enumerate up to N outages at a time.")
@click.option(
    "--threshold", type=float, metavar="P", help="Enumerate outages at least this likely."
)
@click.option("--max-states", type=flags.Count(), help="Enumerate the N likeliest sets of outages.")
@click.option("--no-quality", is_flag=True, help="Skip the eight quality indices.")
@flags.as_json
@flags.out
def assess(
    network: "fg.Network", no_quality: bool, as_json: bool, out: Path | None, **options: Any
) -> None:
    """Compute LOLP, eLNS, LOLE, EENS and the quality indices."""
    from firmgrid.results.storage import check_destination

    if out:
        check_destination(out)
    with working("Assessing") as progress:
        result = fg.assess(network, quality=not no_quality, progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_result(result)
    for note in result.notes:
        tell(f"note: {note}")
    if out:
        result.save(out)
        tell(f"Saved in {out}")


def _print_result(result: "Result") -> None:
    seed = "" if result.seed is None else f", seed {result.seed}"
    load = ", peak load" * result.options["peak"]
    if (scale := result.options["load_scale"]) != 1:
        load += f", load x {scale:g}"
    say(
        f"{result.network}: {result.method}, {result.flow} flow{load}, "
        f"{result.samples:,} states{seed}, {result.seconds:.2f} s"
    )
    # One precision for every figure in MW, so that the identities can be checked by eye.
    megawatts = 6 if result.elns.stderr == 0 else min(result.elns.decimals, 8)
    rows = [
        (
            LABELS[name][0],
            found.text(megawatts if name == "elns" else None),
            found.unit,
            LABELS[name][1],
        )
        for name, found in result.indices.items()
    ]
    print_table(("Index", "Value", "Unit", f"Over {result.hours} h"), rows, "<><<")
    if result.quality:
        answers = {"1": "yes", "0": "no"}
        print_table(
            ("Quality", "MW", "Needed", "Exists", "Can reach"),
            [
                (
                    f"{code} {name}",
                    result.quality[name].text(megawatts),
                    *map(answers.__getitem__, code[2:]),
                )
                for name, code in QUALITY.items()
            ],
            "<><<<",
        )
    _print_buses(result, megawatts)
    say()
    say(_legend(result))


def _print_buses(result: "Result", megawatts: int) -> None:
    losing = [(bus, found) for bus, found in result.bus_indices.items() if found["elns"].value]
    losing.sort(key=lambda item: -item[1]["elns"].value)
    rows = [
        (bus, found["lolp"].text(), found["elns"].text(megawatts), found["eens"].text())
        for bus, found in losing[:_BUSES_SHOWN]
    ]
    if rest := [found for _, found in losing[_BUSES_SHOWN:]]:
        elns, eens = (sum(found[name].value for found in rest) for name in ("elns", "eens"))
        rows.append(
            (f"{len(rest)} more", "", f"{elns:.{megawatts}f}", f"{eens:.{result.eens.decimals}f}")
        )
    if rows:
        print_table(("Worst buses", "LOLP", "eLNS, MW", "EENS, MWh"), rows, "<>>>")


def _legend(result: "Result") -> str:
    if result.eens.lower is not None:
        return "Each range is proven to hold the true value."
    if not any(found.stderr for found in (*result.indices.values(), *result.quality.values())):
        return "All values are exact."
    return "± is one standard error; < is a 95 % upper bound, given where events were few."
