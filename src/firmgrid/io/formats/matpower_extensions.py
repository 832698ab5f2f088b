"""What a MATPOWER case holds beyond its own tables: PowerModels' switches, storage and DC grids."""

from collections import Counter

from firmgrid.io.formats.matpower_tables import Fields, matrix_of, numbered, rows_of
from firmgrid.io.formats.power_flow import INTERFACES, RESERVES, Case
from firmgrid.model.columns import LARGEST_MW
from firmgrid.model.resources import Storage

_SWITCH = {"f_bus": 1, "t_bus": 2, "state": 5, "thermal_rating": 6, "status": 7}
_STORAGE = {"storage_bus": 1, "energy": 4, "energy_rating": 5, "charge_rating": 6} | {
    "discharge_rating": 7,
    "charge_efficiency": 8,
    "discharge_efficiency": 9,
    "thermal_rating": 10,
    "p_loss": 15,
    "status": 17,
}
_DC_BUS = {"busdc_i": 1, "Pdc": 3, "basekVdc": 5}
_CONVERTER = {"busdc_i": 1, "busac_i": 2, "status": 22, "Pacmax": 31, "Pacmin": 32}
_DC_BRANCH = {"fbusdc": 1, "tbusdc": 2, "r": 3, "rateA": 6, "rateB": 7, "rateC": 8, "status": 9}
_DC_GRID = (("busdc", "dcbus"), ("convdc", "dcconv"), ("branchdc", "dcbranch"))
"""Each table has two names in use."""
FIELDS = ("switch", "storage", *(name for names in _DC_GRID for name in names))
_RESULTS = "order et success iterations f x om mu var lin qdc nle nli nln raw cost dg g d2f df"
_NO_BEARING = {
    *("areas", "dclinecost", "dcpol", "name", "source_type", "source_version", "per_unit"),
    *("reserves", "N", "H", "Cw", "fparm", "bus_geo", "bus_coords", *_RESULTS.split()),
}


def add_extensions(case: Case, fields: Fields, unread: list[str]) -> None:
    """Add the tables that are known, and name the other fields."""
    for field in unread:
        if (root := field.partition(".")[0]) == "if":
            case.remarks.dropped(INTERFACES, caveat=True)
        elif field in ("reserves", "reserves.req"):
            case.remarks.dropped(RESERVES, caveat=True)
        elif root in _NO_BEARING or root.endswith("_name"):
            case.remarks.dropped("other fields of the case", field)
        else:
            case.remarks.dropped("tables of the case that are not read", field, caveat=True)
    seen: Counter[tuple[str, ...]] = Counter()
    for entry in rows_of(fields, "switch", case.file, _SWITCH):
        ends = entry.name("f_bus"), entry.name("t_bus")
        closed = entry.flag("state", True) and entry.flag("status", True)
        name, rating = numbered(seen, "S", *ends), entry.limit("thermal_rating")
        case.branch(name, ends, 0, rating, kind="switch", in_service=closed)
    _add_storage(case, fields, seen)
    _add_dc_grid(case, fields, seen)


def _add_storage(case: Case, fields: Fields, seen: Counter[tuple[str, ...]]) -> None:
    for entry in rows_of(fields, "storage", case.file, _STORAGE):
        name = numbered(seen, "B", bus := entry.name("storage_bus"))
        if not case.serves("stores", name, entry.flag("status", True), bus):
            continue
        if entry.number("p_loss"):
            case.remarks.dropped("the standby losses of storage", name, caveat=True)
        most, energy = entry.limit("thermal_rating") or LARGEST_MW, entry.number("energy_rating")
        case.add(
            Storage(
                name,
                bus=bus,
                power_mw=min(entry.number("discharge_rating"), most),
                charge_mw=min(entry.number("charge_rating"), most),
                energy_mwh=energy,
                initial_charge=entry.number("energy") / energy if energy else 0,
                charge_efficiency=entry.number("charge_efficiency"),
                discharge_efficiency=entry.number("discharge_efficiency"),
            )
        )


def _add_dc_grid(case: Case, fields: Fields, seen: Counter[tuple[str, ...]]) -> None:
    """Converters are HVDC links. Behind them, resistances divide flow as reactances do in AC."""
    tables = [next((name for name in names if name in fields), names[0]) for names in _DC_GRID]
    buses, converters, branches = tables
    if matrix_of(fields, converters, case.file).shape[1] < max(_CONVERTER.values()):
        if given := [table for table in tables if matrix_of(fields, table, case.file).size]:
            what = "a DC grid whose converters lack the columns of PowerModelsACDC"
            case.remarks.dropped(what, *given, caveat=True)
        return
    for entry in rows_of(fields, buses, case.file, _DC_BUS):
        case.node(bus := f"DC{entry.name('busdc_i')}", entry.number("basekVdc", 0))
        case.load(bus, entry.number("Pdc"))
    for entry in rows_of(fields, converters, case.file, _CONVERTER):
        ends = entry.name("busac_i"), f"DC{entry.name('busdc_i')}"
        forward, backward = entry.limit("Pacmax") or 0.0, -(entry.limit("Pacmin") or 0.0)
        name, in_service = numbered(seen, "C", *ends), entry.flag("status", True)
        case.link(name, ends, forward, backward, in_service, lossy=True)
    for entry in rows_of(fields, branches, case.file, _DC_BRANCH):
        ends = f"DC{entry.name('fbusdc')}", f"DC{entry.name('tbusdc')}"
        case.branch(
            numbered(seen, "L", *ends),
            ends,
            entry.number("r"),
            entry.limit("rateA"),
            in_service=entry.flag("status", True),
            other_ratings=[entry.limit(column) or 0 for column in ("rateB", "rateC")],
        )
