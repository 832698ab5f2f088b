"""A result as the HTML that a notebook shows for it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from firmgrid.results.wording import TextTable, harmless

ROWS_SHOWN = 8
_SIDES = {"<": "left", ">": "right"}


def notebook_html(
    title: str, shown: Sequence[TextTable], folded: Mapping[str, TextTable], remarks: Iterable[str]
) -> str:
    """The `folded` tables open on a click."""
    parts = [
        f"<p><strong>{_text(title)}</strong></p>",
        *map(_table, shown),
        *(
            f"<details><summary>{_text(name)}</summary>{_table(table)}</details>"
            for name, table in folded.items()
        ),
        *(f"<p><small>{_text(remark)}</small></p>" for remark in remarks),
    ]
    # Without these classes, Jupyter sets whatever stands between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: TextTable) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        inner = (
            f'<{tag} style="text-align: {_SIDES[side]}">{_text(cell)}</{tag}>'
            for cell, side in zip(cells, table.align, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row("td", cells) for cells in table.rows)
    more = f"<p><small>and {table.omitted:,} more</small></p>" if table.omitted else ""
    return f"<table><thead>{row('th', table.header)}</thead><tbody>{body}</tbody></table>{more}"


def _text(text: str) -> str:
    return escape(harmless(text))
