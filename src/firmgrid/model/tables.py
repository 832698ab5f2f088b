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
    names: str = ""
    """Its other names, separated by commas."""
    part_names: str = ""
    """Names of tables that hold some of its rows, and are read beside it."""


PROFILES = "profiles"
"""The hourly series, which are a file but no table of records."""

TABLES = (
    Table("buses", Bus, "bus", required=True, names="bus, busbars, substations, nodes"),
    Table(
        "generators",
        Generator,
        "generator",
        required=True,
        names="units, generating units, generation units, gens, plants, power plants, "
        "power stations, fleet, resources",
        part_names="thermal, conventional, hydro, solar, PV, wind, renewables, generation, imports",
    ),
    Table(
        "branches",
        Branch,
        "branch",
        names="branch, lines, transmission lines, AC lines, circuits, transmission",
        part_names="transformers, trafos, cables, tie lines, interconnectors, links, HVDC, "
        "HVDC links, DC lines, DC links",
    ),
    Table("load_levels", LoadLevel, "load level", names="levels"),
    Table("generator_states", GeneratorState, "generator state"),
    Table("peaking_units", PeakingUnit, "peaking unit"),
    Table(
        "maintenance", Maintenance, "planned outage", names="planned outages, maintenance schedule"
    ),
    Table("common_modes", CommonMode, "common mode"),
    Table("load_uncertainty", LoadFactor, "load factor"),
    Table("wind_farms", WindFarm, "wind farm", part_names="wind"),
    Table("power_curves", PowerPoint, "power point"),
    Table(
        "storage",
        Storage,
        "storage",
        names="energy storage, storage units, stores, ESS",
        part_names="battery, batteries, battery storage, BESS, pumped storage, pumped hydro",
    ),
    Table("demand_response", DemandResponse, "demand response", names="DR, DSR"),
    Table("load_shaping", LoadShaping, "load shaping"),
    Table("damage_functions", DamagePoint, "damage point"),
)

NAMED = {
    table.noun.replace(" ", "_"): table
    for table in TABLES
    if fields_of(table.record)[0].name == "name"
}
"""The tables whose rows have names, by the kind that qualifies a name, as in "wind_farm:W1"."""
