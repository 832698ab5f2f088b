"""Columns that no record has, but from which one of its own is worked out."""

from dataclasses import dataclass
from typing import Annotated

from firmgrid.model.columns import Column, Record, text
from firmgrid.model.components import Branch, Generator
from firmgrid.model.resources import Storage
from firmgrid.model.unit_models import Maintenance

_MOST_ALIKE = 1000
IN_UNITS_ROW = {"maintenance_start": "start", "maintenance_end": "end"}
"""The columns of the generators that stand for these of the planned outages."""


@dataclass(frozen=True)
class _OfRepairable(Record):
    availability: Annotated[
        float,
        Column("1 less the forced outage rate", maximum=1, names="availability factor, avail, EAF"),
    ]


@dataclass(frozen=True)
class _OfGenerator(_OfRepairable):
    count: Annotated[
        int,
        Column(
            "Identical units",
            kind="integer",
            maximum=_MOST_ALIKE,
            names="number of units, no of units, nr of units, num units, n units, unit count, "
            "units, number of sets, no of sets, quantity, qty",
        ),
    ]
    maintenance_start: Annotated[
        str, text("Of one planned outage", names="maint start, planned outage start")
    ]
    maintenance_end: Annotated[str, text("Likewise", names="maint end, planned outage end")]


@dataclass(frozen=True)
class _OfBranch(_OfRepairable):
    count: Annotated[
        int,
        Column(
            "Identical circuits",
            kind="integer",
            maximum=_MOST_ALIKE,
            names="number of circuits, no of circuits, num circuits, circuit count, circuits, "
            "parallel circuits, num parallel, quantity, qty",
        ),
    ]
    reactance_ohm: Annotated[
        float,
        Column(
            "Of one circuit",
            "ohm",
            signed=True,
            names_with_unit="reactance, X, X1, series reactance",
        ),
    ]
    reactance_ohm_per_km: Annotated[
        float,
        Column("Likewise", "ohm/km", names_with_unit="reactance, X, X1, series reactance"),
    ]
    rating_amps: Annotated[
        float,
        Column(
            "Limit on current",
            "A",
            names_with_unit="normal rating, continuous rating, rating, thermal rating, "
            "thermal limit, current rating, rated current, max current, ampacity, Imax, limit, "
            "capacity, -",
        ),
    ]
    voltage_kv: Annotated[
        float,
        Column(
            "To which the ohms and amperes refer",
            "kV",
            positive=True,
            names="voltage, nominal voltage, rated voltage, voltage level",
            names_with_unit="base, nominal, Vn, Un, Vnom, -",
        ),
    ]


@dataclass(frozen=True)
class _OfStorage(_OfRepairable):
    duration_h: Annotated[
        float,
        Column(
            "At full power", "h", names="storage duration, max hours", names_with_unit="storage, -"
        ),
    ]


@dataclass(frozen=True)
class _OfMaintenance(Record):
    start: Annotated[
        str,
        text(
            "Its first day, or a time",
            names="start date, start time, outage start, maintenance start, planned start, from, "
            "from date, date from, begin, first day",
        ),
    ]
    end: Annotated[
        str,
        text(
            "Its last day, or a time",
            names="end date, end time, outage end, maintenance end, planned end, to, to date, "
            "date to, until, finish, finish date, last day",
        ),
    ]
    length_h: Annotated[
        float,
        Column("In place of an end", "h", names_with_unit="duration, outage duration, length, -"),
    ]


INDIRECT: dict[type[Record], type[Record]] = {
    Generator: _OfGenerator,
    Branch: _OfBranch,
    Storage: _OfStorage,
    Maintenance: _OfMaintenance,
}
"""For a record type, the type that declares those columns."""
