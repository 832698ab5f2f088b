"""What a reviewer needs to repeat a run: its inputs, and the command."""

import shlex
from collections.abc import Iterator

from firmgrid.model.tables import TABLES
from firmgrid.results.storage import NETWORK_FILE
from firmgrid.results.study_result import StudyResult
from firmgrid.results.wording import label

_COMMANDS = {"assessment": "assess"}
_NEGATED = ("quality", "importance")


def facts(result: StudyResult) -> Iterator[tuple[str, str]]:
    yield "Network", result.network
    if network := result.inputs:
        yield from filter(all, (("Description", network.description), ("Source", network.source)))
        sizes = ((table.name, len(getattr(network, table.name))) for table in TABLES)
        yield "Parts", ", ".join(f"{label(name).lower()} {size:,}" for name, size in sizes if size)
        yield "Sum of peak loads", f"{network.peak_mw:,.7g} MW"
        yield "Installed capacity", f"{network.installed_mw:,.7g} MW"
    yield "Study period", f"{result.hours:,} h"
    yield "Method", f"{result.method}, {result.flow} flow"
    if result.samples:
        yield "Years simulated" if result.years else "States evaluated", f"{result.samples:,}"
    if result.converged is not None:
        yield "Tolerance", "reached" if result.converged else "not reached"
    yield "Seed", "none: nothing is random" if result.seed is None else str(result.seed)
    yield "Version", f"firmgrid {result.version}"


def commands(result: StudyResult) -> list[str]:
    """To be run in the result's folder."""
    verb = _COMMANDS.get(result.kind, result.kind)
    flags = [word for name, value in result.options.items() for word in _flag(name, value)]
    if result.inputs is None:
        return [shlex.join(["firmgrid", verb, "NETWORK", *flags])]
    return [
        f"python -m zipfile -e {NETWORK_FILE} result-network",
        shlex.join(["firmgrid", verb, "result-network", *flags]),
    ]


def _flag(name: str, value: object) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, list):
        return [word for one in value for word in (f"--{flag.removesuffix('s')}", str(one))]
    if value is False:
        return [f"--no-{flag}"] * (name in _NEGATED)
    if value is None or (name, value) == ("load_scale", 1):
        return []
    return [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
