"""The commands that look at a network without assessing it."""

import dataclasses
import re
from typing import Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.terminal import print_json, print_table, say, tell, working
from firmgrid.results.indices import QUALITY


@click.command()
@flags.network
@click.option(
    "--outage",
    multiple=True,
    metavar="NAME,NAME",
    help="Generators and branches that are out; NAME@MW leaves a unit with so many MW. If both "
    "have a name, write branch:NAME.",
)
@flags.load_scale
@click.option(
    "--hour",
    metavar="N",
    callback=lambda _, __, text: (
        int(text) if text and re.fullmatch(r"\s*[+-]?\d+\s*", text) else text
    ),
    help="A row of the profiles, or a time such as 2024-07-01T18:00, instead of the peak.",
)
@flags.flow
@flags.solver
@flags.as_json
def state(network: "fg.Network", outage: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Solve one state: load not served, quality indices and flows."""
    whole = {unit.name for unit in network.generators} | {line.name for line in network.branches}
    names = flags.names_in(outage, whole)
    with working("Solving"):
        found = fg.solve_state(network, names, **options)
    for note in found.notes:
        tell(f"note: {note}")
    if as_json:
        print_json(found.to_dict())
        return
    say(f"{found.network}: {found.flow} flow, {', '.join(found.outages) or 'nothing'} out")
    say(
        f"Load {found.load:.3f} MW, available {found.available:.3f} MW, "
        f"not served {found.lns:.3f} MW"
    )
    quality = [(f"{code} {name}", f"{found.quality[name]:.3f}") for name, code in QUALITY.items()]
    print_table(("Quality", "MW"), quality, "<>")
    buses = [
        (bus, f"{found.generation[bus]:.3f}", f"{shed:.3f}")
        for bus, shed in found.shedding.items()
        if shed or found.generation[bus]
    ]
    print_table(("Bus", "Generation, MW", "Shed, MW"), buses, "<>>")
    if found.flows:
        branches = [
            (
                *(branch.name, branch.from_bus, branch.to_bus, f"{found.flows[branch.name]:.3f}"),
                "unlimited" if branch.rating_mw is None else f"{branch.rating_mw:g}",
            )
            for branch in network.branches
        ]
        print_table(("Branch", "From", "To", "Flow, MW", "Rating, MW"), branches, "<<<>>")


@click.command()
@flags.network
@flags.flow
@flags.as_json
def check(network: "fg.Network", flow: Any, as_json: bool) -> None:
    """Validate a network and point out its weak spots."""
    from firmgrid.studies.standing_notes import standing_notes

    with working("Checking"):
        findings, notes = fg.check(network, flow=flow), standing_notes(network)
    if as_json:
        listed = [dataclasses.asdict(finding) for finding in findings]
        print_json(
            {
                "format": 1,
                "network": network.name,
                **_sizes(network),
                "findings": listed,
                "notes": notes,
            }
        )
        return
    say(
        "{name} is valid: {buses} buses, {generators} generators, {branches} branches, "
        "{peak_mw:g} MW of peak loads, {installed_mw:g} MW installed, {hours} h".format(
            name=network.name, **_sizes(network)
        )
    )
    for line in dict.fromkeys((*notes, *(finding.message for finding in findings))):
        say(f"- {line}")


@click.command()
@flags.as_json
def networks(as_json: bool) -> None:
    """List the built-in networks and their extensions."""
    from firmgrid.io.sources import built_in_folder, extensions_of

    loaded = [fg.load(built_in_folder(name)) for name in fg.built_in_networks()]
    extensions = {one.name: extensions_of(built_in_folder(one.name)) for one in loaded}
    if as_json:
        listed = [
            {
                "name": one.name,
                **_sizes(one),
                "description": one.description,
                "source": one.source,
                "extensions": extensions[one.name],
            }
            for one in loaded
        ]
        print_json({"format": 1, "networks": listed})
        return
    header = ("Name", "Buses", "Generators", "Branches", "Peak, MW", "Installed, MW", "Hours")
    rows = [(one.name, *(f"{size:g}" for size in _sizes(one).values())) for one in loaded]
    print_table(header, rows, "<>>>>>>")
    for one in loaded:
        say()
        say(f"{one.name}: {one.description} Source: {one.source}")
        for name, description in extensions[one.name].items():
            say(f"  --with {name}: {description}")


def _sizes(network: "fg.Network") -> dict[str, float]:
    return {
        "buses": len(network.buses),
        "generators": len(network.generators),
        "branches": len(network.branches),
        "peak_mw": network.peak_mw,
        "installed_mw": network.installed_mw,
        "hours": network.hours,
    }
