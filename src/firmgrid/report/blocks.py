"""What a report is made of: sections that hold charts and tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from firmgrid.report.canvas import inline_svg
from firmgrid.report.plots import PLOTS, draw
from firmgrid.report.prose import grouped
from firmgrid.report.standard import Verdict
from firmgrid.results.study_result import Row, StudyResult
from firmgrid.results.wording import TextTable, index_table, tabulate

ROWS_SHOWN = 10


@dataclass(frozen=True)
class Summary:
    """The finding with which a report opens."""

    headline: str
    sentences: Sequence[str]
    verdict: Verdict | None = None


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    svg: str


@dataclass(frozen=True)
class Table:
    caption: str
    text: TextTable
    file: str
    """The CSV file that has the rows left out."""

    @property
    def many_numbers(self) -> bool:
        """Whether a phone is too narrow for its rows."""
        return self.text.align.count(">") > 2 or len(self.text.header) > 5

    @property
    def wide(self) -> bool:
        """Whether it takes the whole width of a page."""
        longest = max(len(cell) for row in self.text.rows for cell in row)
        return len(self.text.header) > 3 or longest > 45


@dataclass(frozen=True)
class Section:
    title: str
    lead: str
    blocks: Sequence[Chart | Table]


def section(title: str, lead: str, *blocks: Chart | Table | None) -> list[Section]:
    """Nothing, if none of the blocks has data."""
    present = [block for block in blocks if block]
    return [Section(title, lead, present)] if present else []


def of_indices(result: StudyResult) -> list[Section]:
    return section("Indices", "", table("", index_table(result)))


def chart(result: StudyResult, name: str) -> Chart | None:
    figure = draw(result, name)
    return Chart(name, PLOTS[name].caption, inline_svg(figure, name)) if figure else None


def table(caption: str, text: TextTable, name: str = "") -> Table | None:
    rows = [_readable(row, text.align) for row in text.rows]
    return Table(caption, text._replace(rows=rows), f"{name}.csv") if rows else None


def breakdown(
    result: StudyResult,
    name: str,
    caption: str,
    columns: Sequence[str] = (),
    most: int = ROWS_SHOWN,
) -> Table | None:
    rows: Sequence[Row] = result.breakdowns.get(name, ())
    return table(caption, tabulate(rows, columns, most), name)


def _readable(row: Sequence[str], align: str) -> list[str]:
    return [cell if side == "<" else grouped(cell) for cell, side in zip(row, align, strict=True)]
