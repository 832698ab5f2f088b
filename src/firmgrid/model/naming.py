"""Finding parts by name. Where kinds share a name, "branch:1" says which is meant."""

import difflib
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from firmgrid.errors import InputError
from firmgrid.model.tables import NAMED

MEMBER_KINDS = ("generator", "branch")
_NAMES_WORTH_SEARCHING = 500


def unknown(noun: str, name: str, known: Collection[str]) -> str:
    """The message for a name that is not among the known ones."""
    candidates = sorted(map(str, known)) if len(known) <= _NAMES_WORTH_SEARCHING else []
    by_lower = {candidate.lower(): candidate for candidate in candidates}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1, cutoff=0.75)
    hint = f" (did you mean {by_lower[close[0]]!r}?)" if close else ""
    return f"unknown {noun} {name!r}{hint}"


def listed(names: Iterable[str], shown: int = 5) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = len(names) - shown
    return ", ".join(names[:shown]) + (f" and {more:,} more" if more > 0 else "")


def split_names(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


class Directory:
    """The parts of some kinds, from tables given by name."""

    def __init__(
        self, rows: Mapping[str, Sequence[Any]], kinds: Sequence[str] = tuple(NAMED)
    ) -> None:
        self._noun = " or ".join(kinds[:2]) if len(kinds) < len(NAMED) else "name"
        self._plain: dict[str, list[tuple[str, Any]]] = defaultdict(list)
        self._qualified = {}
        for kind in kinds:
            for part in rows[NAMED[kind].name]:
                self._plain[str(part.name)].append((kind, part))
                self._qualified[f"{kind}:{part.name}"] = kind, part

    def fault(self, name: str) -> str | None:
        """Why the name does not stand for exactly one part, if it does not."""
        if name in self._qualified:
            return None
        if name not in self._plain:
            return unknown(self._noun, name, self._plain)
        options = dict.fromkeys(repr(f"{kind}:{name}") for kind, _ in self._plain[name])
        several = f"{name!r} names more than one part: write {' or '.join(options)}"
        return several if len(options) > 1 else None

    def find(self, name: str) -> tuple[str, Any]:
        """The part's kind, and the part."""
        if cause := self.fault(name):
            raise InputError(cause)
        return self._qualified.get(name) or self._plain[name][0]

    def label(self, kind: str, name: str) -> str:
        """The shortest way to name a part."""
        return f"{kind}:{name}" if self.fault(name) else name
