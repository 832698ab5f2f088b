"""Wind farms, storage and demand response."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from firmgrid.model.columns import Column, Component, Record, megawatts, text
from firmgrid.model.components import BUS_NAMES, CONNECTION
from firmgrid.model.outage import Repairable

FASTEST_WIND = 150
ROUND_TRIP = "RTE, round-trip efficiency, round-trip eff, round trip, cycle efficiency, efficiency"


def _speed(meaning: str, *, positive: bool = False, names: str = "") -> Column:
    return Column(meaning, "m/s", maximum=FASTEST_WIND, positive=positive, names=names)


def _efficiency(meaning: str, names: str) -> Column:
    return Column(meaning, maximum=1, positive=True, names=names)


def _hourly(meaning: str, blank: str = "all") -> Column:
    return text(meaning, refers_to="profiles", blank=blank)


@dataclass(frozen=True)
class WindFarm(Repairable, Component):
    """Identical turbines that all see one wind speed. The outage data is that of one turbine."""

    name: Annotated[str, text("Unique among wind farms", names="wind farm, farm, plant, id")]
    _: KW_ONLY
    bus: Annotated[str, CONNECTION]
    turbines: Annotated[
        int,
        Column(
            "How many",
            kind="integer",
            positive=True,
            maximum=10_000,
            names="number of turbines, turbine count",
        ),
    ]
    turbine_mw: Annotated[
        float,
        Column(
            "Rated output of one",
            "MW",
            positive=True,
            maximum=1e4,
            names="turbine rating, turbine capacity, turbine size",
        ),
    ]
    cut_in_ms: Annotated[
        float | None, _speed("Speed at which output starts", names="cut-in speed")
    ] = None
    rated_ms: Annotated[float | None, _speed("Speed of rated output", names="rated speed")] = None
    cut_out_ms: Annotated[
        float | None, _speed("Speed from which the turbines stop", names="cut-out speed")
    ] = None
    power_curve: Annotated[
        str | None, text("A curve of `power_curves.csv`, instead of those three speeds")
    ] = None
    weibull_scale_ms: Annotated[float | None, _speed("Weibull scale c", positive=True)] = None
    weibull_shape: Annotated[
        float | None, Column("Weibull shape k", positive=True, maximum=100)
    ] = None
    speed_profile: Annotated[
        str | None, _hourly("Measured speeds in m/s, instead of Weibull ones", blank="")
    ] = None
    autocorrelation: Annotated[
        float, Column("Of the speed's normal score, from one hour to the next", maximum=1)
    ] = 0.0
    region: Annotated[str | None, text("Farms in one region share their weather")] = None
    region_correlation: Annotated[
        float | None,
        Column("Of the normal scores of two such farms in a region", maximum=1, blank="1"),
    ] = None

    @property
    def capacity_mw(self) -> float:
        return self.turbines * self.turbine_mw

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
        speeds = ("cut_in_ms", "rated_ms", "cut_out_ms")
        weibull = ("weibull_scale_ms", "weibull_shape")
        for columns, instead in ((speeds, "power_curve"), (weibull, "speed_profile")):
            for column in columns:
                if getattr(self, column) is None and getattr(self, instead) is None:
                    yield column, f"is needed, unless there is a {instead}"
                elif getattr(self, column) is not None and getattr(self, instead) is not None:
                    yield column, f"give this or a {instead}, not both"
        if self.cut_in_ms is not None and self.rated_ms is not None:
            if self.cut_in_ms >= self.rated_ms:
                yield "cut_in_ms", f"must be below rated_ms ({self.rated_ms:g})"
            if self.cut_out_ms is not None and self.cut_out_ms < self.rated_ms:
                yield "cut_out_ms", f"must not be below rated_ms ({self.rated_ms:g})"
        for column in ("autocorrelation", "region") if self.speed_profile else ():
            if getattr(self, column):
                yield column, "is for Weibull speeds; measured ones bring their own correlation"
        if self.region_correlation is not None and self.region is None:
            yield "region_correlation", "needs a region"


@dataclass(frozen=True)
class PowerPoint(Record):
    """A point of a tabulated power curve. Output is linear between points and zero outside them."""

    curve: Annotated[str, text("The curve's name")]
    _: KW_ONLY
    speed_ms: Annotated[float, _speed("Wind speed")]
    output: Annotated[float, Column("Fraction of rated output", maximum=1)]


@dataclass(frozen=True)
class Storage(Repairable, Component):
    """A store that discharges only to avoid shedding, and recharges as soon as it can."""

    name: Annotated[
        str,
        text(
            "Unique among stores",
            names="unit name, battery, storage, store, unit, plant, resource, id",
        ),
    ]
    _: KW_ONLY
    bus: Annotated[str, CONNECTION]
    power_mw: Annotated[
        float,
        megawatts(
            "The most that it gives to the grid",
            names="discharge power, max discharge, Pmax, power capacity, power rating, "
            "rated power, max power",
            names_with_unit="discharge, capacity, rating, size, -",
        ),
    ]
    energy_mwh: Annotated[
        float,
        Column(
            "The most that it holds",
            "MWh",
            names="energy capacity, usable energy, Emax, energy rating, max energy",
            names_with_unit="storage capacity, storage, capacity, reservoir, size, -",
        ),
    ]
    charge_mw: Annotated[
        float | None,
        megawatts(
            "The most that it takes from the grid",
            blank="`power_mw`",
            names="charge power, charging power, max charge",
            names_with_unit="pumping, pump",
        ),
    ] = None
    charge_efficiency: Annotated[
        float, _efficiency("Energy stored over energy taken", f"charging efficiency, {ROUND_TRIP}")
    ] = 1.0
    discharge_efficiency: Annotated[
        float, _efficiency("Energy given over energy drawn", "discharging efficiency")
    ] = 1.0
    initial_charge: Annotated[
        float,
        Column(
            "Fraction held at the start of each study period",
            maximum=1,
            names="initial SOC, initial state of charge",
        ),
    ] = 1.0
    loss_per_h: Annotated[float, Column("Fraction of its charge lost in an hour", maximum=1)] = 0.0
    profile: Annotated[str | None, _hourly("Hourly share of both power limits")] = None
    inflow_mw: Annotated[
        float, megawatts("Natural inflow, as to a reservoir; the excess spills")
    ] = 0.0
    inflow_profile: Annotated[str | None, _hourly("Hourly share of `inflow_mw`")] = None

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
        if self.inflow_profile and not self.inflow_mw:
            yield "inflow_mw", "is needed with an inflow_profile"


@dataclass(frozen=True)
class DemandResponse(Repairable, Component):
    """Load that can be put off in a shortfall. What is not paid back in time is unserved."""

    name: Annotated[
        str, text("Unique among demand responses", names="programme, program, resource, id")
    ]
    _: KW_ONLY
    bus: Annotated[str, text("Whose load it is", refers_to="buses", names=BUS_NAMES)]
    power_mw: Annotated[
        float,
        megawatts("The most load that can be put off at a time", names_with_unit="capacity, -"),
    ]
    energy_mwh: Annotated[
        float, Column("The most energy that can be owed", "MWh", names_with_unit="-")
    ]
    payback_h: Annotated[
        float, Column("The window, from when a debt first arises", "h", positive=True)
    ]
    payback_mw: Annotated[
        float | None, megawatts("The fastest that it is paid back", blank="`power_mw`")
    ] = None
    profile: Annotated[str | None, _hourly("Hourly share of both power limits")] = None
