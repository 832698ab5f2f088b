"""Which of a network's notes still hold. They were written when it was read, and it can change."""

import re
from collections.abc import Iterable, Iterator

from firmgrid.io.assembly import NEVER_FAIL
from firmgrid.io.formats import power_flow
from firmgrid.io.formats.timeline import UNDATED
from firmgrid.io.outage_table import NO_DATA, notes_on_gaps
from firmgrid.io.remarks import Remark
from firmgrid.io.typical import TYPICAL_VALUES, still_typical
from firmgrid.model.components import DEFAULT_PROFILE
from firmgrid.model.naming import listed
from firmgrid.model.network import Network

_NAMES_SHOWN = 5
_MORE = re.compile(r" and (\d[\d,]*) more\Z")


def standing_notes(network: Network) -> list[str]:
    """The network's notes, less what its tables now contradict."""
    notes = list(network.notes)
    if any(note.startswith(NO_DATA) for note in notes):
        notes = notes_on_gaps(network)
    if network.calendar:
        notes = [note for note in notes if not note.startswith(f"Assumed: {UNDATED}")]
    notes = [now for note in notes for now in _on_steady_load(note, network)]
    for before, names, after in _claims(network) if notes else ():
        notes = [now for note in notes for now in _narrowed(note, before, names, after)]
    return notes


def _on_steady_load(note: str, network: Network) -> Iterator[str]:
    if note != str(Remark("assumed", power_flow.STEADY_LOAD)):
        yield note
    elif not network.load_levels and DEFAULT_PROFILE not in network.series:
        loaded = [bus for bus in network.buses if bus.load_mw]
        steady = tuple(bus.name for bus in loaded if not bus.profile)
        if len(steady) == len(loaded):
            yield note
        elif steady:
            yield str(Remark("assumed", f"{power_flow.STEADY_LOAD} at some buses", steady))


def _claims(network: Network) -> Iterator[tuple[str, Iterable[str], str]]:
    """For each kind of note that names parts: those that it is true of, and the text around."""
    units = network.generators
    assumed: dict[str, Iterable[str]] = {
        power_flow.FIRM_WEATHER: (x.name for x in units if power_flow.lacks_weather(x)),
        power_flow.PLACEHOLDER_IS_REAL: (
            x.name for x in units if power_flow.is_placeholder(x.capacity_mw)
        ),
        power_flow.UNLIMITED: (x.name for x in network.branches if x.rating_mw is None),
        power_flow.EMPTY_STORE: (x.name for x in network.storage if not x.energy_mwh),
    }
    if any(note.startswith(f"Assumed: {TYPICAL_VALUES}") for note in network.notes):
        assumed |= still_typical(network)
    for what, names in assumed.items():
        yield f"Assumed: {what} (", names, ")."
    yield f"{NEVER_FAIL} ", (x.name for x in units if not (x.has_outage_data or x.profile)), "."


def _narrowed(note: str, before: str, true_of: Iterable[str], after: str) -> Iterator[str]:
    """The note for those of its parts that it is still true of, if there are any."""
    if not (note.startswith(before) and note.endswith(after)):
        yield note
        return
    listing, names = note[len(before) : -len(after)], list(dict.fromkeys(true_of))
    # A name may hold a comma, so the list is searched and not split.
    shown = f", {_MORE.sub('', listing)}, "
    places = {name: at for name in names if (at := shown.find(f", {name}, ")) >= 0}
    if not (more := _MORE.search(listing)):
        names = sorted(places, key=places.__getitem__)
    elif len(places) >= _NAMES_SHOWN and len(names) - _NAMES_SHOWN >= int(more[1].replace(",", "")):
        yield note
        return
    if names:
        yield f"{before}{listed(names)}{after}"
