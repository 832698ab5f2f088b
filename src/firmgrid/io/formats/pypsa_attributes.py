"""A PyPSA component's attributes: constant or hourly, given or by type, nominal or optimised."""

from collections.abc import Iterator

import numpy as np

from firmgrid.io.extras import need
from firmgrid.io.formats.draft import Megawatts
from firmgrid.io.formats.entries import Entry, entries_of_frame
from firmgrid.io.formats.power_flow import Case
from firmgrid.io.formats.pypsa_files import Model
from firmgrid.io.formats.timeline import Timeline
from firmgrid.io.names import tidy
from firmgrid.model.columns import LARGEST_MW, LARGEST_NUMBER

BASE_MVA = 100.0


class Attributes:
    """Reads them from a model, on the hours of the case that is made from it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.case = Case(model.file, name=model.name, source="PyPSA network", base_mva=BASE_MVA)
        self.remarks = self.case.remarks
        self.series = {
            (*place, tidy(name)): values
            for place, named in model.series.items()
            for name, values in named.items()
        }
        weights = model.weights
        if model.step_h and np.all(weights == 1):
            weights = weights * model.step_h
        self.timeline = Timeline(weights, self.case) if len(weights) != 1 else None
        self.carriers = {bus.name("name"): bus.text("carrier", "AC") for bus in model["buses"]}
        self.types: dict[str, dict[str, Entry]] = {}

    def value(
        self, component: str, name: str, row: Entry, attribute: str, default: float
    ) -> Megawatts:
        """An attribute's hourly series if it has one, or else its one value."""
        values = self.series.get((component, attribute, name))
        if values is None:
            return row.number(attribute, default)
        if values.shape != self.model.weights.shape or not np.all(np.abs(values) < LARGEST_NUMBER):
            raise row.error("its series needs a finite number for every snapshot", attribute)
        return self.timeline.hourly(values) if self.timeline else float(values[0])

    def constant(self, component: str, row: Entry, attribute: str, default: float) -> float:
        name = row.name("name")
        return self.case.constant(
            attribute, name, self.value(component, name, row, attribute, default)
        )

    def size(self, row: Entry, attribute: str) -> float:
        """The nominal size; the optimised one, if there has been an optimisation."""
        size = row.limit(attribute) or 0.0
        if row.flag(f"{attribute}_extendable", False) and row.limit(f"{attribute}_opt"):
            self.remarks.assumed("an extendable part has its optimised size", row.name("name"))
            size = row.number(f"{attribute}_opt")
        if size < 0:
            raise row.error("is negative", attribute)
        return min(size, LARGEST_MW)

    def active(self, component: str, *columns: str) -> Iterator[tuple[str, Entry]]:
        for row in self.model[component]:
            for column in columns:
                if row.name(column) not in self.carriers:
                    raise row.error(f"unknown bus {row.name(column)!r}", column)
            if self.case.serves(
                component.replace("_", " "), row.name("name"), row.flag("active", True)
            ):
                yield row.name("name"), row

    def electrical(self, component: str) -> Iterator[tuple[str, Entry]]:
        return (
            one for one in self.active(component, "bus") if one[1].name("bus") in self.case.buses
        )

    def type_of(self, row: Entry, table: str) -> Entry:
        """A line's or transformer's type. Exports leave out PyPSA's standard ones."""
        if table not in self.types:
            self.types[table] = {one.name("name"): one for one in self.model[table]}
        known, name = self.types[table], row.text("type")
        if name not in known:
            standard = getattr(need("pypsa", "pypsa", row.file).Network(), table)
            known |= {one.name(""): one for one in entries_of_frame(standard, table)} | known
        if name not in known:
            raise row.error(f"unknown type {name!r}", "type")
        return known[name]
