"""Tables that refine how units fail and are scheduled."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from firmgrid.model.columns import Column, Component, Record, megawatts, text
from firmgrid.model.outage import Repairable

_GENERATOR = text(
    "The unit", refers_to="generators", names="generator name, unit name, unit, gen, name"
)


@dataclass(frozen=True)
class GeneratorState(Record):
    """One state of a multi-state unit. A unit's states replace its two-state model."""

    generator: Annotated[str, _GENERATOR]
    _: KW_ONLY
    available_mw: Annotated[float, megawatts("What the unit can give; list full capacity too")]
    probability: Annotated[float, Column("Each unit's probabilities sum to 1", maximum=1)]
    mean_duration_h: Annotated[
        float | None,
        Column("Mean stay below full capacity", "h", positive=True, blank="the unit's repair time"),
    ] = None


@dataclass(frozen=True)
class PeakingUnit(Record):
    """A four-state unit: it runs only when called, and fails only then or in starting."""

    generator: Annotated[str, _GENERATOR]
    _: KW_ONLY
    start_failure_probability: Annotated[
        float, Column("Of going on outage when called", maximum=1)
    ] = 0.0


@dataclass(frozen=True)
class Maintenance(Record):
    """A planned outage, repeated in every study period."""

    generator: Annotated[str, _GENERATOR]
    _: KW_ONLY
    first_hour: Annotated[
        int, Column("Counting from 1; week w starts at 168 w - 167", kind="integer", positive=True)
    ]
    duration_h: Annotated[
        int, Column("Past the period's end it goes on from the start", "h", kind="integer")
    ]


@dataclass(frozen=True)
class CommonMode(Repairable, Component):
    """An event that takes several parts out at once, on top of their own outages."""

    name: Annotated[str, text("Unique among common modes")]
    _: KW_ONLY
    members: Annotated[str, text("Generators and branches, separated by commas", is_list=True)]

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
        if not self.has_outage_data:
            yield "forced_outage_rate", "a common mode needs outage data"
