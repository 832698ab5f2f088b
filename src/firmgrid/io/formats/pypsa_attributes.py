"""A PyPSA component's attributes: constant or hourly, given or by type, nominal or optimised."""

import math
from collections.abc import Iterator

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.io.extras import need
from firmgrid.io.formats.draft import Megawatts
from firmgrid.io.formats.entries import Entry, entries_of_frame
from firmgrid.io.formats.power_flow import LEAST_OUTPUTS, RAMP_LIMITS, Case
from firmgrid.io.formats.pypsa_files import Model
from firmgrid.io.formats.timeline import Timeline
from firmgrid.io.names import tidy
from firmgrid.model.columns import LARGEST_MW, LARGEST_NUMBER

BASE_MVA = 100.0
_SIZES = {"lines": "s_nom", "transformers": "s_nom", "stores": "e_nom"} | dict.fromkeys(
    ("generators", "storage_units", "links"), "p_nom"
)
_SET_POINTS = "set points of power and charge, so that dispatch is free"
_RAMPS = dict.fromkeys(
    (
        *("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down"),
        *("min_up_time", "min_down_time"),
    ),
    RAMP_LIMITS,
)
_ANGLES = dict.fromkeys(("v_ang_min", "v_ang_max"), "limits on angle differences")
_NOT_MODELLED = {
    "generators": _RAMPS | {"p_set": _SET_POINTS, "e_sum_min": LEAST_OUTPUTS},
    "links": _RAMPS | {"p_set": _SET_POINTS, "delay": "the delays of links"},
    "storage_units": dict.fromkeys(
        ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set"), _SET_POINTS
    ),
    "stores": dict.fromkeys(("p_set", "e_set"), _SET_POINTS),
    "lines": _ANGLES,
    "transformers": _ANGLES,
}
"""What a note says of each attribute that has a value."""
_NO_RAMP = 1.0  # the whole size in one step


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
        self.weights = self._weights()
        self.timeline = (
            Timeline(self.weights, self.case, model.times) if len(self.weights) != 1 else None
        )
        self.optimised = model.optimised or any(
            row.limit(f"{size}_opt") for table, size in _SIZES.items() for row in model[table]
        )
        self.carriers = {bus.name("name"): bus.text("carrier", "AC") for bus in model["buses"]}
        self.types: dict[str, dict[str, Entry]] = {}

    def _weights(self) -> Floats:
        """The hours of each snapshot. Weights left at 1 give way to the dates."""
        weights, step, stores = self.model.weights, self.model.step_h, self.model.store_weights
        stored = self.model["stores"] or self.model["storage_units"]
        if (
            stored
            and stores is not None
            and not np.array_equal(np.nan_to_num(stores, nan=1), weights)
        ):
            what = "the snapshot weights of stores, which differ from those of generators"
            self.remarks.dropped(what, caveat=True)
        if not step or step < 0 or np.allclose(weights, step):
            return weights
        by_dates = bool(np.all(weights == 1))
        self.remarks.assumed(
            f"the {'dates' if by_dates else 'weights'} say how long a snapshot lasts, though the "
            f"weights and the dates disagree: they make {weights.sum():,.6g} h by the weights, and "
            f"{step * len(weights):,.6g} h by the dates",
            caveat=True,
        )
        return weights * step if by_dates else weights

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
        """The nominal size; the optimised one, even 0, if there has been an optimisation."""
        size, name = row.limit(attribute) or 0.0, row.name("name")
        if size < 0:
            raise row.error("is negative", attribute)
        if self.extendable(row, attribute):
            least, best = row.number(f"{attribute}_min", 0), row.number(f"{attribute}_opt", 0)
            # Below its least size, it was added after the optimisation.
            if self.optimised and best >= least - 1e-3 * max(least, 1):
                what = "an extendable part has its optimised size"
                self.remarks.assumed(what, name, caveat=True)
                size = max(best, 0.0)
            else:
                self.remarks.assumed(
                    "extendable components have no size yet, as they have not been optimised, so "
                    "each has its nominal or least size, which may be 0",
                    name,
                    caveat=True,
                )
                size = row.number(f"{attribute}_set", max(size, least))
        return min(size, LARGEST_MW)

    def extendable(self, row: Entry, attribute: str) -> bool:
        return row.flag(f"{attribute}_extendable", False)

    def active(self, component: str, *columns: str) -> Iterator[tuple[str, Entry]]:
        for row in self.model[component]:
            for column in columns:
                if row.name(column) not in self.carriers:
                    raise row.error(f"unknown bus {row.name(column)!r}", column)
            name, active = row.name("name"), row.flag("active", True) and self._built(row)
            if self.case.serves(component.replace("_", " "), name, active):
                self._note_the_rest(component, name, row)
                yield name, row

    def _built(self, row: Entry) -> bool:
        """Whether it stands in the investment period. With none, PyPSA ignores these columns."""
        if (year := self.model.period) is None:
            return True
        start, life = row.number("build_year", 0), row.limit("lifetime")
        return start <= year < start + (math.inf if life is None else life)

    def _note_the_rest(self, component: str, name: str, row: Entry) -> None:
        for attribute, what in _NOT_MODELLED.get(component, {}).items():
            values = self.series.get((component, attribute, name))
            if values is None and not row.text(attribute):
                continue
            values = np.array([row.limit(attribute)], float) if values is None else values
            given = values[np.isfinite(values)]
            if np.any(given < _NO_RAMP if attribute.startswith("ramp") else given != 0):
                self.remarks.dropped(what, name, caveat=True)
        if component in ("storage_units", "stores") and row.number("sign", 1) != 1:
            self.remarks.dropped("the `sign` of storage", name, caveat=True)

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
