"""What a reviewer needs to repeat a run: its inputs, and the command."""

import json
import shlex
from collections.abc import Iterator

from firmgrid.model.tables import TABLES
from firmgrid.results.storage import NETWORK_FILE
from firmgrid.results.study_result import StudyResult
from firmgrid.results.wording import label, sample_noun
from firmgrid.studies.data_gaps import FELL_BACK

_COMMANDS = {"assessment": "assess", "expansion": "expand", "portfolio": "expand"}
_FLAGS = {"resources": "resource", "eens_limit_mwh": "eens-limit"}
_COUNTED = {"years": "Years simulated", "days": "Days sampled", "states": "States evaluated"}
_NEGATED = ("quality", "importance")
_STUDY_TERMS = (
    "study",
    "load_scale",
    "peak",
    "operating_cost",
    "interruption_cost_per_kwh",
    "discount_rate",
    "life_years",
)
"""What a study file sets, and no flag does."""


def facts(result: StudyResult) -> Iterator[tuple[str, str]]:
    yield "Network", result.network
    if network := result.inputs:
        yield from filter(all, (("Description", network.description), ("Source", network.source)))
        sizes = ((table.name, len(getattr(network, table.name))) for table in TABLES)
        yield "Parts", ", ".join(f"{label(name).lower()} {size:,}" for name, size in sizes if size)
        yield "Sum of peak loads", f"{network.peak_mw:,.7g} MW"
        yield "Installed capacity", f"{network.installed_mw:,.7g} MW"
    if "study" in result.options:
        name, *terms = ((term, result.options.get(term)) for term in _STUDY_TERMS)
        yield "STUDY", f"{name[1]}; its file, which defines the alternatives, is not saved here"
        yield (
            "Its terms",
            ", ".join(f"{term} = {json.dumps(x)}" for term, x in terms if x is not None),
        )
    yield "Study period", f"{result.hours:,} h"
    yield "Method", f"{result.method}, {result.flow} flow"
    if result.samples:
        counts = {"years": result.years, sample_noun(result): result.samples}
        yield from ((_COUNTED[noun], f"{count:,}") for noun, count in counts.items() if count)
    if result.converged is not None:
        yield "Tolerance", "reached" if result.converged else "not reached"
    yield "Seed", "none: nothing is random" if result.seed is None else str(result.seed)
    yield "Version", f"firmgrid {result.version}"


def commands(result: StudyResult) -> list[str]:
    """To be run in the result's folder."""
    network, options = "result-network" if result.inputs else "NETWORK", dict(result.options)
    words = ["firmgrid", _COMMANDS.get(result.kind, result.kind)]
    if "study" in options:
        words += ["STUDY", "--network"]
        options = {name: x for name, x in options.items() if name not in _STUDY_TERMS}
    if result.kind == "portfolio":  # it picks its own method
        options = {"portfolio": True, **options, "method": None}
    if any(note.startswith(FELL_BACK) for note in result.notes):
        options["flow"] = None  # asking for it would lose the note
    flags = [word for name, value in options.items() for word in _flag(name, value)]
    unzip = [f"python -m zipfile -e {NETWORK_FILE} {network}"] if result.inputs else []
    return [*unzip, shlex.join([*words, network, *flags])]


def _flag(name: str, value: object) -> list[str]:
    flag = _FLAGS.get(name, name.replace("_", "-"))
    if isinstance(value, list):
        apart = value if any("," in name for name in value) else filter(None, [",".join(value)])
        return [word for names in apart for word in (f"--{flag}", names)]
    if value is False:
        return [f"--no-{flag}"] * (name in _NEGATED)
    if value is None or (name, value) == ("load_scale", 1):
        return []
    return [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
