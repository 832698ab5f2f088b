"""The report: one HTML file that needs nothing else."""

import os
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from firmgrid.errors import InputError, Problem
from firmgrid.io.output import write_files
from firmgrid.report import audit, expansion, finding, portfolio, repeat, sections
from firmgrid.report.blocks import Section, Summary
from firmgrid.report.standard import Standard
from firmgrid.results import storage, wording
from firmgrid.results.result import load_result
from firmgrid.results.study_result import StudyResult


class _Kind(NamedTuple):
    title: str
    summarise: Callable[[StudyResult, Standard], Summary] | None
    sections: Callable[[StudyResult, Standard], list[Section]]


_KINDS = {
    "assessment": _Kind("Adequacy assessment", finding.of_assessment, sections.of_assessment),
    "availability": _Kind("Fleet availability", finding.of_availability, sections.of_availability),
    "credit": _Kind("Capacity credit", finding.of_credit, sections.of_credit),
    "bottlenecks": _Kind("Bottleneck audit", audit.summarise, audit.sections),
    "contingencies": _Kind("Contingency ranking", None, sections.of_contingencies),
    "expansion": _Kind("Expansion study", expansion.summarise, expansion.sections),
    "portfolio": _Kind("Choice of portfolio", portfolio.summarise, portfolio.sections),
}


def write_report(
    result: StudyResult | str | os.PathLike[str],
    file: str | os.PathLike[str] | None = None,
    *,
    standard: float = 3.0,
) -> Path:
    """Write a self-contained HTML report, and return its path.

    Args:
        result: a result, or the folder in which one was saved.
        file: by default report.html, in that folder or else in the current one.
        standard: the most LOLE that is accepted, in hours a year.
    """
    limit = Standard(standard)
    folder = Path() if isinstance(result, StudyResult) else storage.folder_of(result)
    path = folder / storage.REPORT_FILE if file is None else Path(file)
    if isinstance(result, StudyResult):
        page = render(result, limit)
    else:
        loaded = load_result(folder)
        with storage.blaming_damage(folder):
            page = render(loaded, limit)
    if os.path.lexists(path) and not storage.is_report(path):
        raise InputError(Problem("is not a firmgrid report, so it is not written over", str(path)))
    write_files(path.parent, {path.name: page})
    return path


def render(result: StudyResult, standard: Standard) -> str:
    if result.partial and not (result.indices or result.breakdowns):
        raise InputError("there is nothing to report: the run was interrupted before any estimate")
    kind = _KINDS.get(result.kind) or _Kind(wording.label(result.kind), None, sections.of_any_study)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("firmgrid.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_spell_out_controls,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html.jinja").render(
        result=result,
        title=kind.title,
        heading=wording.heading(result),
        summary=kind.summarise and kind.summarise(result, standard),
        legend=wording.legend(result._estimates()),
        sections=kind.sections(result, standard),
        gaps=list(sections.gaps(result)),
        facts=list(repeat.facts(result)),
        commands=repeat.commands(result),
        version=metadata.version("firmgrid"),
    )


def _spell_out_controls(value: object) -> object:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return wording.harmless(str(value)) if is_text else value
