"""What an import or an export dropped or assumed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from firmgrid.model.naming import listed
from firmgrid.model.network import Network

Kind = Literal["dropped", "assumed"]


@dataclass(frozen=True)
class Remark:
    """One thing that was dropped or assumed, and the parts concerned."""

    kind: Kind
    what: str
    names: tuple[str, ...] = ()
    caveat: bool = False
    """Whether it can change the indices, so that every result should repeat it."""

    def __str__(self) -> str:
        names = f" ({listed(self.names)})" if self.names else ""
        return f"{self.kind.capitalize()}: {self.what}{names}."


@dataclass(frozen=True)
class Imported:
    """A network, with all that was dropped or assumed to make it."""

    network: Network
    remarks: tuple[Remark, ...] = ()


class Remarks:
    """Gathers remarks, one for all the parts of which the same is said."""

    def __init__(self) -> None:
        self._names: dict[tuple[Kind, str, bool], dict[str, None]] = {}
        self._mw: dict[str, float] = {}

    def dropped(self, what: str, *names: str, caveat: bool = False) -> None:
        self._names.setdefault(("dropped", what, caveat), {}).update(dict.fromkeys(names))

    def dropped_power(self, what: str, name: str, mw: float) -> None:
        """Power that is left out, if there is any. The remark is a caveat, and gives the sum."""
        if mw:
            self.dropped(what, name, caveat=True)
            self._mw[what] = self._mw.get(what, 0) + mw

    def assumed(self, what: str, *names: str, caveat: bool = False) -> None:
        self._names.setdefault(("assumed", what, caveat), {}).update(dict.fromkeys(names))

    def gathered(self) -> tuple[Remark, ...]:
        sums = {what: f"{what}, {mw:,.6g} MW in all" for what, mw in self._mw.items()}
        return tuple(
            Remark(kind, sums.get(what, what), tuple(names), caveat)
            for (kind, what, caveat), names in sorted(self._names.items(), key=lambda x: x[0][0])
        )


def caveats(remarks: Iterable[Remark]) -> list[str]:
    """The notes that these remarks add to a network."""
    return [str(remark) for remark in remarks if remark.caveat]
