"""The tables of a network: each is an attribute of `Network` and a CSV file of the same name."""

from dataclasses import dataclass

from firmgrid.model.columns import Record, fields_of
from firmgrid.model.components import Branch, Bus, Generator, LoadLevel
from firmgrid.model.load_models import DamagePoint, LoadFactor, LoadShaping
from firmgrid.model.resources import DemandResponse, PowerPoint, Storage, WindFarm
from firmgrid.model.unit_models import CommonMode, GeneratorState, Maintenance, PeakingUnit


@dataclass(frozen=True)
class Table:
    """A table's name, its row type, and what one row is called."""

    name: str
    record: type[Record]
    noun: str
    required: bool = False


TABLES = (
    Table("buses", Bus, "bus", required=True),
    Table("generators", Generator, "generator", required=True),
    Table("branches", Branch, "branch"),
    Table("load_levels", LoadLevel, "load level"),
    Table("generator_states", GeneratorState, "generator state"),
    Table("peaking_units", PeakingUnit, "peaking unit"),
    Table("maintenance", Maintenance, "planned outage"),
    Table("common_modes", CommonMode, "common mode"),
    Table("load_uncertainty", LoadFactor, "load factor"),
    Table("wind_farms", WindFarm, "wind farm"),
    Table("power_curves", PowerPoint, "power point"),
    Table("storage", Storage, "storage"),
    Table("demand_response", DemandResponse, "demand response"),
    Table("load_shaping", LoadShaping, "load shaping"),
    Table("damage_functions", DamagePoint, "damage point"),
)

NAMED = {
    table.noun.replace(" ", "_"): table
    for table in TABLES
    if fields_of(table.record)[0].name == "name"
}
"""The tables whose rows have names, by the kind that qualifies a name, as in "wind_farm:W1"."""
