"""Tables that say how uncertain the load is, how it is shaped, and what losing it costs."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from firmgrid.model.columns import Column, Record, text

SEVEN_STEPS = (0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006)
"""The normal distribution, from three standard deviations below the mean to three above."""


@dataclass(frozen=True)
class LoadFactor(Record):
    """One outcome of the load forecast: a factor on every load, for a whole study period."""

    factor: Annotated[float, Column("Actual load over forecast load", maximum=100)]
    probability: Annotated[float, Column("The column sums to 1", maximum=1)]


@dataclass(frozen=True)
class LoadShaping(Record):
    """Preventive shaping of the summed load of some buses. Levels are fractions of its peak."""

    name: Annotated[str, text("Unique among load shapings")]
    _: KW_ONLY
    buses: Annotated[
        str | None, text("Separated by commas", is_list=True, blank="the whole system")
    ] = None
    clip_level: Annotated[
        float | None, Column("Load above this is cut", maximum=1, blank="no clipping")
    ] = None
    recovered_share: Annotated[
        float, Column("Of the energy cut, what returns in the next window", maximum=1)
    ] = 0.0
    fill_level: Annotated[
        float | None,
        Column("Load in the window is raised to this", maximum=1, blank="no filling"),
    ] = None
    window_start_h: Annotated[
        int, Column("Time of day at which the off-peak window opens", "h", "integer", maximum=23)
    ] = 0
    window_end_h: Annotated[
        int, Column("When it closes; it may span midnight", "h", "integer", maximum=24)
    ] = 24

    def conflicts(self) -> Iterator[tuple[str, str]]:
        if self.clip_level is None and self.fill_level is None:
            yield "clip_level", "give clip_level, fill_level or both"
        elif self.clip_level is None and self.recovered_share:
            yield "recovered_share", "nothing is cut, as clip_level is blank"
        elif self.clip_level is not None and (self.fill_level or 0) > self.clip_level:
            yield "fill_level", f"is above clip_level ({self.clip_level:g}): that is a new peak"
        if self.window_start_h == self.window_end_h:
            yield "window_end_h", "the window is empty; the whole day is 0 to 24"


@dataclass(frozen=True, kw_only=True)
class DamagePoint(Record):
    """A point of a customer damage function: what an interruption of some length costs."""

    duration_h: Annotated[float, Column("Length of the interruption", "h", positive=True)]
    cost_per_kw: Annotated[float, Column("Its cost for each kW interrupted", "$/kW", positive=True)]
    bus: Annotated[
        str | None, text("Whose function", refers_to="buses", blank="every bus without its own")
    ] = None
