"""Running a study from the command line, and printing what any study gives."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import firmgrid as fg
from firmgrid import ctrl_c
from firmgrid.cli.terminal import INTERRUPTED, print_json, print_table, say, tell, working
from firmgrid.results import wording
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    from firmgrid.results.study_result import Row, StudyResult


@ctrl_c.held()  # so that Ctrl-C before or after the study does not lose its result
def deliver(
    study: Callable[..., Any],
    subject: object,
    show: Callable[[Any], None],
    *,
    as_json: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Run `study(subject, **options)` under a progress bar; then save and print its result."""
    from firmgrid.results.storage import check_destination

    if out:
        check_destination(out)
    try:
        with working(study.__name__.capitalize()) as progress:
            result = study(subject, progress=progress, **options)
    except fg.Interrupted as interruption:
        result = interruption.result
    try:  # a closed pipe must not lose the files, nor a full disk the printed result
        if out:
            result.save(out)
    finally:
        if as_json:
            print_json(result.to_dict())
        elif result.indices or result.breakdowns:
            show(result)
        for note in result.notes:
            tell(f"note: {note}")
    if out:
        tell(f"Saved in {out}")
    if result.partial:
        click.get_current_context().exit(INTERRUPTED)


def print_heading(result: "StudyResult") -> None:
    say(wording.heading(result))


def print_indices(result: "StudyResult", decimals: Mapping[str, int] | None = None) -> None:
    print_text_table(wording.index_table(result, decimals))


def print_rows(rows: Sequence["Row"], columns: Sequence[str] = (), most: int | None = None) -> None:
    """Some columns of a breakdown's first rows, with their units."""
    if rows:
        print_text_table(wording.tabulate(rows, columns, most))


def print_text_table(table: wording.TextTable) -> None:
    print_table(table.header, table.rows, table.align)
    if table.omitted:
        say(f"and {table.omitted} more; --json and --out have them all")


def print_legend(estimates: Sequence[Estimate]) -> None:
    say()
    say(wording.legend(estimates))
