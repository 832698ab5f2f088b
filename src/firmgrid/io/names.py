"""Names and headings: forgiving how they were typed, and writing them so that none is altered."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from firmgrid.io.output import as_text, from_text

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_NO_BREAK_SPACE = re.compile("[\u00a0\u2007\u202f]")
# Three zeros may be thousands, so "1,000" stays as it is.
_WHOLE_NUMBER = re.compile(r"([0-9]+)[.,](?!000\Z)0+")
# Between digits punctuation matters: "1-1" is not "11".
_PUNCTUATION = re.compile(r"(?<!\d)[\s_()\[\]-]|[\s_()\[\]-](?!\d)")
_TOTALS = {"total", "totals", "subtotal", "grand total", "sum"}


def tidy(cell: str) -> str:
    """A name without what spreadsheets and copying add to it unseen.

    >>> tidy(" 1.0"), tidy("North\\u00a0Yard")
    ('1', 'North Yard')
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", _NO_BREAK_SPACE.sub(" ", _INVISIBLE.sub("", cell)))
    whole = _WHOLE_NUMBER.fullmatch(cell := cell.strip())
    return whole[1] if whole else cell


def key(heading: str) -> str:
    """What spellings of one heading share.

    >>> key("Load (MW)") == key("load_mw")
    True
    """
    return _PUNCTUATION.sub("", tidy(heading)).casefold()


def write_name(name: str) -> str:
    """The cell that `read_name` turns back into exactly this name."""
    return "'" + name if _is_untidy(name) else as_text(name)


def read_name(cell: str) -> str:
    """The name in a cell: tidied, unless an apostrophe protects it."""
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _is_untidy(cell) else from_text(tidy(cell))


def _is_untidy(text: str) -> bool:
    bare = text.lstrip("'")
    return tidy(bare) != bare or is_total(bare)


def is_total(cell: str) -> bool:
    """Whether the cell labels a row of totals."""
    return cell.strip(" :").casefold() in _TOTALS


@dataclass(frozen=True)
class Heading:
    """A column's name. Behind an apostrophe it is `literal`: not tidied, and not interpreted."""

    name: str
    literal: bool = False

    @classmethod
    def read(cls, cell: str) -> "Heading":
        """The heading in a cell."""
        cell = cell.lstrip()
        return cls(cell[1:], literal=True) if cell.startswith("'") else cls(tidy(cell))

    @property
    def blank(self) -> bool:
        """Whether the cell was empty."""
        return not (self.name or self.literal)

    def write(self) -> str:
        """The cell that reads back with exactly this name."""
        name = self.name
        plain = name and not name.startswith("'") and write_name(name) == name
        return name if plain and not self.literal else "'" + name


def respell(headings: Iterable[Heading], names: Collection[str]) -> list[Heading]:
    """The headings, each spelt as the one of `names` that it alone can mean."""
    headings = list(headings)
    present = {heading.name for heading in headings}
    absent: dict[str, list[str]] = {}
    for name in names:
        if name not in present:
            absent.setdefault(key(name), []).append(name)

    def respelt(heading: Heading) -> Heading:
        if heading.literal or heading.blank or heading.name in names:
            return heading
        meant = absent.get(key(heading.name), [])
        return Heading(meant[0]) if len(meant) == 1 else heading

    return [respelt(heading) for heading in headings]
