"""Results as words and tables of text, the same in a terminal, a notebook and a report."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from firmgrid.results.indices import LABELS, QUALITY
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    from firmgrid.results.study_result import Estimates, Row, StudyResult

_UNIT_SUFFIXES = {"_mwh": "MWh", "_mw": "MW"}
_ABBREVIATIONS = re.compile(r"\b(eens|eic|lns|lole|lolp|mw|cvar(?=\d))", re.IGNORECASE)


class TextTable(NamedTuple):
    """`align` has "<" or ">" for each column, and `omitted` counts the rows left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str
    omitted: int = 0


def harmless(text: str) -> str:
    """The text with control characters spelled out, so that they cannot drive the display."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in text
    )


def sample_noun(result: "StudyResult") -> str:
    """What the result's `samples` count."""
    if result.method != "sequential":
        return "states"
    return "years" if result.years == result.samples and not result.effective_samples else "days"


def heading(result: "StudyResult") -> str:
    """What was studied and how, in one line."""
    parts = [result.method, f"{result.flow} flow"]
    parts += ["peak load"] * result.options.get("peak", False)
    if (scale := result.options.get("load_scale", 1)) != 1:
        parts.append(f"load x {scale:g}")
    if result.samples:
        parts.append(f"{result.samples:,} {sample_noun(result)}")
    if result.effective_samples:
        parts.append(f"importance-sampled (effective size {result.effective_samples:,.0f})")
    parts += [f"seed {result.seed}"] * (result.seed is not None) + [f"{result.seconds:.2f} s"]
    return f"{result.network}: {', '.join(parts)}{' (PARTIAL)' * result.partial}"


def label(name: str) -> str:
    """What an index or a column is called.

    >>> label("elns"), label("eens_share"), label("clipped_mwh")
    ('eLNS', 'EENS share', 'Clipped, MWh')
    """
    if name in LABELS:
        return LABELS[name][0]
    for suffix, unit in _UNIT_SUFFIXES.items():
        if name.endswith(suffix) and not name.endswith(f"_per{suffix}"):
            return f"{label(name.removesuffix(suffix))}, {unit}"
    words = name.replace("_", " ").capitalize().replace("elns", "eLNS")
    return _ABBREVIATIONS.sub(lambda word: word[0].upper(), words)


def cell_text(value: object, decimals: int | None = None) -> str:
    if isinstance(value, Estimate):
        return value.text(decimals) + ("" if value.exact is None else f", exact {value.exact:.6g}")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.7g}" if abs(value) < 1e6 else f"{value:.0f}"
    return "" if value is None else str(value)


def index_table(result: "StudyResult", decimals: Mapping[str, int] | None = None) -> TextTable:
    rows = []
    for name, found in result.indices.items():
        meaning = LABELS.get(name, ("", ""))[1]
        rows.append(
            (label(name), cell_text(found, (decimals or {}).get(name)), found.unit, meaning)
        )
    return TextTable(("Index", "Value", "Unit", f"Over {result.hours} h"), rows, "<><<")


def quality_table(quality: "Estimates", decimals: int | None = None) -> TextTable:
    rows = [
        (f"{code} {name}", quality[name].text(decimals), *(("no", "yes")[int(d)] for d in code[2:]))
        for name, code in QUALITY.items()
    ]
    return TextTable(("Quality", "MW", "Needed", "Exists", "Can reach"), rows, "<><<<")


def tabulate(
    rows: Sequence["Row"], columns: Sequence[str] = (), most: int | None = None
) -> TextTable:
    """Some columns of the first rows. A unit goes in the header, unless it differs by row."""
    present = dict.fromkeys(name for row in rows for name in row)
    header, texts, align = [], [], ""
    for name in (name for name in columns or present if name in present):
        cells = [row.get(name) for row in rows[:most]]
        units = {cell.unit for cell in cells if isinstance(cell, Estimate)}
        mixed = len(units) > 1
        unit = "" if mixed else "".join(units - {name})
        header.append(f"{label(name)}, {unit}" if unit else label(name))
        texts.append([cell_text(x) + f" {getattr(x, 'unit', '')}".rstrip() * mixed for x in cells])
        align += "<" if any(isinstance(cell, str) for cell in cells) else ">"
    return TextTable(header, list(zip(*texts, strict=True)), align, len(rows) - len(rows[:most]))


def legend(estimates: Iterable[Estimate]) -> str:
    """What the errors among these mean."""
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
    return f"{text[0].upper()}{text[1:]}."
