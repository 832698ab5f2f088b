"""Running a study from the command line, and printing what any study gives."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import firmgrid as fg
from firmgrid.cli.terminal import print_json, print_table, say, tell, working
from firmgrid.results.estimate import Estimate
from firmgrid.results.indices import LABELS

if TYPE_CHECKING:
    from firmgrid.results.study_result import Row, StudyResult

_INTERRUPTED = 130


def deliver(
    study: Callable[..., Any],
    subject: object,
    show: Callable[[Any], None],
    *,
    as_json: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Run `study(subject, **options)` under a progress bar; then print its result, and save it."""
    from firmgrid.results.storage import check_destination

    if out:
        check_destination(out)
    try:
        with working(study.__name__.capitalize()) as progress:
            result = study(subject, progress=progress, **options)
    except fg.Interrupted as interruption:
        result = interruption.result
    if as_json:
        print_json(result.to_dict())
    else:
        show(result)
    for note in result.notes:
        tell(f"note: {note}")
    if out:
        result.save(out)
        tell(f"Saved in {out}")
    if result.partial:
        click.get_current_context().exit(_INTERRUPTED)


def print_heading(result: "StudyResult") -> None:
    parts = [result.method, f"{result.flow} flow"]
    parts += ["peak load"] * result.options.get("peak", False)
    if (scale := result.options.get("load_scale", 1)) != 1:
        parts.append(f"load x {scale:g}")
    if result.samples:
        parts.append(f"{result.samples:,} {'years' if result.years else 'states'}")
    if result.effective_samples:
        parts.append(f"importance-sampled (effective size {result.effective_samples:,.0f})")
    parts += [f"seed {result.seed}"] * (result.seed is not None) + [f"{result.seconds:.2f} s"]
    say(f"{result.network}: {', '.join(parts)}{' (PARTIAL)' * result.partial}")


def print_indices(result: "StudyResult", decimals: Mapping[str, int] | None = None) -> None:
    rows = []
    for name, found in result.indices.items():
        label, meaning = LABELS.get(name, (name, ""))
        rows.append((label, _cell(found, (decimals or {}).get(name)), found.unit, meaning))
    print_table(("Index", "Value", "Unit", f"Over {result.hours} h"), rows, "<><<")


def print_rows(rows: Sequence["Row"], columns: Sequence[str] = (), most: int | None = None) -> None:
    """Some columns of a breakdown's first rows, with units in the header."""
    if not rows:
        return
    columns = [name for name in columns or rows[0] if name in rows[0]]
    header = []
    for name in columns:
        label, first = LABELS.get(name, (name.replace("_", " ").capitalize(),))[0], rows[0][name]
        unit = first.unit if isinstance(first, Estimate) else ""
        label = label.replace(" mwh", ", MWh").replace(" mw", ", MW").replace("Eens", "EENS")
        header.append(f"{label}, {unit}" if unit and unit != name else label)
    align = "".join("<" if isinstance(rows[0][name], str) else ">" for name in columns)
    print_table(header, ([_cell(row.get(name)) for name in columns] for row in rows[:most]), align)
    if most is not None and len(rows) > most:
        say(f"and {len(rows) - most} more; --json and --out have them all")


def _cell(value: object, decimals: int | None = None) -> str:
    if isinstance(value, Estimate):
        return value.text(decimals) + ("" if value.exact is None else f", exact {value.exact:.6g}")
    return f"{value:.7g}" if isinstance(value, float) else "" if value is None else str(value)


def print_legend(estimates: Sequence[Estimate]) -> None:
    """Say what the errors among these mean."""
    meanings = []
    for found in estimates:
        if found.lower is not None and found.confidence is None:
            meanings.append("a range is proven to hold the true value")
        elif found.stderr:
            meanings.append("± is one standard error")
            if found.confidence:
                upper = "< is a 95 % upper bound, given where events were few"
                meanings.append(upper if found.lower is None else "(a to b) is a 95 % interval")
    text = "; ".join(dict.fromkeys(meanings)) or "all values are exact"
    say()
    say(f"{text[0].upper()}{text[1:]}.")
