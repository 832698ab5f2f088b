"""What a network holds that goes unused, and what it lacks. Results and `check` both say so."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from firmgrid.io.folder import read_folder
from firmgrid.io.headings import meaning_of
from firmgrid.io.profiles import profiles_named
from firmgrid.io.seasons import BY_MONTH
from firmgrid.io.series import words_in
from firmgrid.io.sources import built_in_folder, built_in_networks
from firmgrid.io.unused import unused_columns
from firmgrid.model.columns import Record
from firmgrid.model.components import DEFAULT_PROFILE, Generator
from firmgrid.model.naming import listed
from firmgrid.model.network import Network
from firmgrid.model.tables import TABLES
from firmgrid.studies.standing_notes import standing_notes
from firmgrid.system.grid import Flow, lacking_reactance

FELL_BACK = "Flow is transport, not dc"
_COLUMNS_NAMED = 30
_OF_STORAGE = ("battery", "batteries", "bess", "storage", "pumped", "phs")


@dataclass(frozen=True)
class Finding:
    """Something worth a second look. `kind` is for programs; `names` are the parts concerned."""

    kind: str
    message: str
    names: tuple[str, ...] = ()


def input_notes(
    network: Network, flow: Flow | None, *, outages: bool = True, planned: Iterable[Record] = ()
) -> list[str]:
    """What every result says of its network. `flow` is what was asked for, if anything.

    Without `outages`, the result does not depend on outage data. `planned` parts may follow
    its profiles.
    """
    gaps = [
        gap for gap in data_gaps(network, flow, planned) if outages or gap.kind != "no_outage_data"
    ]
    expected = _gaps_as_published(network.name.partition("+")[0]) if gaps else ()
    return [*standing_notes(network), *(gap.message for gap in gaps if gap not in expected)]


@cache
def _gaps_as_published(name: str) -> tuple[Finding, ...]:
    """Those of the built-in network of this name, which are no news and no user's slip."""
    if name not in built_in_networks():
        return ()
    return tuple(data_gaps(read_folder(built_in_folder(name)), None))


def data_gaps(
    network: Network, flow: Flow | None, planned: Iterable[Record] = ()
) -> Iterator[Finding]:
    """The gaps that can change an index."""
    yield from _unused_columns(network)
    if idle := _unused_profiles(network, planned):
        yield Finding(
            "unused_profile",
            f"Nothing follows the {'profile' if len(idle) == 1 else 'profiles'} "
            f"{listed(map(repr, idle))}: a part that should must name it in its column profile.",
            tuple(idle),
        )
    if (network.series or not network.needs_outage_data) and (  # else its import has said so
        firm := [x.name for x in network.generators if _lacks_weather(x, network)]
    ):
        message = (
            f"These are of wind or sun by type or name, but follow no profile: {listed(firm)}."
        )
        yield Finding(
            "no_profile", f"{message} They count at full output in every hour.", tuple(firm)
        )
    yield from _of_another_kind(network)
    if fleet_never_fails(network):
        message = "No generator has outage data, so none ever fails and the risk is understated."
        yield Finding("no_outage_data", message)
    if flow is None and len(network.buses) > 1 and (lacking := lacking_reactance(network)):
        whose = "every branch" if len(lacking) == len(network.branches) else listed(lacking)
        message = f"{FELL_BACK}, as reactance_pu is blank for {whose}."
        yield Finding("no_reactance", message, tuple(lacking))


def is_variable(unit: Generator, network: Network) -> bool:
    """Whether it follows a profile, as wind and sun do, and not only the seasons."""
    shape, seasonal, _ = (unit.profile or "").rpartition(BY_MONTH)
    return shape in network.series if seasonal else unit.profile is not None


def fleet_never_fails(network: Network) -> bool:
    """Whether that is for lack of data. A unit that follows a profile often needs none."""
    units = network.generators
    steady = [unit for unit in units if not is_variable(unit, network)] or units
    modelled = network.generator_states or any(unit.unavailability for unit in units)
    return bool(units) and not modelled and not any(unit.has_outage_data for unit in steady)


def _lacks_weather(unit: Generator, network: Network) -> bool:
    of_weather = not words_in(unit.type or unit.name).isdisjoint(("solar", "pv", "wind"))
    return of_weather and unit.capacity_mw > 0 and not is_variable(unit, network)


def _of_another_kind(network: Network) -> Iterator[Finding]:
    """Parts whose label says that they are not what they are modelled as."""
    if stores := [
        unit.name
        for unit in network.generators
        if unit.capacity_mw and not is_variable(unit, network)
        if not words_in(unit.type or unit.name).isdisjoint(_OF_STORAGE)
    ]:
        message = (
            f"These are storage by type or name, but as generators they never run out: "
            f"{listed(stores)}. The table of storage gives them an energy limit."
        )
        yield Finding("no_energy_limit", message, tuple(stores))
    if links := [
        branch.name
        for branch in network.branches
        if branch.current == "ac" and branch.reactance_pu is not None
        if any(cell.casefold() in ("dc", "hvdc") for cell in branch.extra.values())
    ]:
        message = (
            f"These are marked DC, but count as AC branches: {listed(links)}. A link whose flow "
            "is chosen freely needs hvdc in its column current."
        )
        yield Finding("not_hvdc", message, tuple(links))


def _unused_columns(network: Network) -> Iterator[Finding]:
    for table in TABLES:
        records = getattr(network, table.name)
        if not (headings := unused_columns(records)):
            continue
        message = f"These columns of the {table.name.replace('_', ' ')} are not used: "
        message += f"{listed(map(repr, headings), _COLUMNS_NAMED)}."
        for heading in headings:
            field = meaning.field if (meaning := meaning_of(heading, table.record)) else None
            if field and all(getattr(row, field.name) == field.default for row in records):
                message += (
                    f" To have {heading!r} read as {field.name}, set the network's format to 2 "
                    "and delete any apostrophe before the heading."
                )
        yield Finding("unused_column", message, tuple(headings))


def _unused_profiles(network: Network, planned: Iterable[Record]) -> list[str]:
    if not network.series:
        return []
    rows = [*planned, *(row for table in TABLES for row in getattr(network, table.name))]
    followed = profiles_named(rows)
    if all(bus.profile or not bus.load_mw for bus in network.buses):
        followed -= {DEFAULT_PROFILE} - {getattr(row, "profile", None) for row in rows}
    followed |= {name.rpartition(BY_MONTH)[0] for name in followed}
    return [name for name in network.series if name not in followed]
