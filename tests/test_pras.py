import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
from cases import hourly, refusal, with_remarks

import firmgrid as fg
from firmgrid.io import limits

h5py = pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("ignore::firmgrid.InputWarning")

SAMPLES = Path(__file__).parents[2] / "shared" / "samples" / "pras"
SOUND = {"failureprobability": 0.0, "repairprobability": 1.0}
STORE = SOUND | {"chargecapacity": 4, "dischargecapacity": 5, "energycapacity": 20}
STORE |= {"chargeefficiency": 0.9, "dischargeefficiency": 0.8, "carryoverefficiency": 0.75}
GRID = {"inflow": [[0], [2]], "gridinjectioncapacity": 5, "gridwithdrawalcapacity": 1}
RESPONSE = {"borrowcapacity": 3, "paybackcapacity": 6, "energycapacity": 9}
GROUPS = {
    "regions": (["North", "South"], {"load": [[0, 40], [0, 80]]}),
    "generators": (
        ["Coal,Steam,North", "Sun,-,South"],
        {"capacity": [[100, 0], [100, 30]], "failureprobability": [0.01, 0]}
        | {"repairprobability": 0.04},
    ),
    "storages": (["Cell,Battery,South"], STORE),
    "generatorstorages": (["Dam,Hydro,North"], STORE | GRID),
    "demandresponses": (["Cold,Shift,South"], SOUND | RESPONSE | {"allowablepaybackperiod": 2}),
    "lines": (
        ["A,AC,North,South", "B,AC,South,North"],
        SOUND | {"forwardcapacity": [[50, 10], [25, 10]], "backwardcapacity": [20, 30]},
    ),
    "interfaces": (["North,South"], {"forwardcapacity": 999, "backwardcapacity": 999}),
}
FIELDS = {
    "regions": "name",
    "lines": "name category region_from region_to",
    "interfaces": "region_from region_to",
}


@pytest.fixture
def pras(tmp_path):
    def pras(changes=None, text="S128", integer="u4", **attributes):
        with h5py.File(path := tmp_path / "system.pras", "w") as file:
            file.attrs.update(pras_dataversion="v0.8.0", timestep_count=2, timestep_length=1)
            file.attrs.update(
                {"timestep_unit": "h", "power_unit": "MW", "energy_unit": "MWh"} | attributes
            )
            for group, (rows, datasets) in GROUPS.items():
                fields = [
                    (name, text) for name in FIELDS.get(group, "name category region").split()
                ]
                file[f"{group}/_core"] = np.array([tuple(row.split(",")) for row in rows], fields)
                for name, values in datasets.items():
                    array = np.broadcast_to(
                        (changes or {}).get(f"{group}/{name}", values), (2, len(rows))
                    )
                    file[f"{group}/{name}"] = array.astype(
                        integer if array.dtype.kind == "i" else float
                    )
        return path

    return pras


def test_every_kind_of_resource(pras):
    network = fg.load(pras())
    assert [hourly(network, bus, "load_mw") for bus in network.buses] == [[0, 0], [40, 80]]
    coal, sun, cell, dam, cold, line = map(
        network.find, ("Coal", "Sun", "Cell", "Dam", "Cold", "A")
    )
    assert (coal.unavailability, coal.repair_hours, coal.type) == (pytest.approx(0.2), 25, "Steam")
    assert hourly(network, sun) == [0, 30]
    assert (cell.power_mw, cell.charge_mw, cell.loss_per_h, cell.initial_charge) == (5, 4, 0.25, 0)
    assert (dam.charge_mw, hourly(network, dam, "inflow_mw", "inflow_profile")) == (1, [0, 2])
    assert (cold.power_mw, cold.payback_mw, cold.energy_mwh, cold.payback_h) == (3, 6, 9, 2)
    assert hourly(network, line, "rating_mw") == [50, 25]
    assert hourly(network, line, "reverse_rating_mw", "reverse_profile") == [20, 20]
    assert ["inflow bears" in note for note in network.notes] == [True]


@pytest.mark.parametrize(
    ("text", "integer"), [("S64", "i8"), ("S7", ">i2"), (h5py.string_dtype(), "f4")]
)
def test_string_widths_and_integer_types_do_not_matter(pras, text, integer):
    assert fg.load(pras(text=text, integer=integer)) == fg.load(pras())


def test_a_binding_interface_bounds_the_sum_of_its_lines(pras):
    network = fg.load(pras({"interfaces/forwardcapacity": 35, "generators/capacity": [100, 0]}))
    gate = network.find("branch:North-South interface")
    assert (gate.from_bus, gate.rating_mw) == ("North", 35)
    assert network.find("A").from_bus == network.find("B").to_bus == gate.to_bus
    assert fg.solve_state(network.replace(storage=[], demand_response=[]), hour=2).lns == 80 - 35


@pytest.mark.parametrize(
    ("length", "unit", "loads", "repair"), [(30, "min", [60], 12.5), (2, "h", [40, 40, 80, 80], 50)]
)
def test_other_steps_become_hours(pras, length, unit, loads, repair):
    network = fg.load(pras(timestep_length=length, timestep_unit=unit))
    assert hourly(network, network.find("South"), "load_mw") == loads
    assert network.find("Coal").repair_hours == pytest.approx(repair)
    assert any("time step" in note for note in network.notes)


def test_units_are_converted(pras):
    cell = fg.load(pras(power_unit="GW", energy_unit="kWh")).find("Cell")
    assert (cell.power_mw, cell.energy_mwh) == (5000, 0.02)


def test_what_cannot_be_held_exactly_is_a_caveat(pras):
    changes = {"storages/energycapacity": [[10], [20]], "generatorstorages/dischargecapacity": 2}
    network, about = with_remarks(pras(changes))
    assert about("mean of energycapacity") + about("grid limits") == ("Cell", "Dam")
    assert len(network.notes) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pras_dataversion": "v9.0.0"}, "versions 0.5 to 0.8"),
        ({"pras_dataversion": "v0.9.0"}, "versions 0.5 to 0.8"),
        ({"timestep_count": 3}, "is not 3 steps of 2 numbers"),
        ({"timestep_unit": "week"}, "not one of sec"),
        ({"timestep_length": 10**6}, "1,000,000 hours"),
        ({"timestep_unit": "min"}, "less than an hour"),
        ({"changes": {"generators/repairprobability": 1.5}}, "above 1"),
        ({"changes": {"generators/capacity": np.nan}}, "not a finite number"),
    ],
)
def test_a_bad_file_is_refused_by_name(pras, options, cause):
    assert cause in refusal(pras(**options))


def test_arrays_are_sized_before_they_are_read_and_stay_in_the_file(pras, tmp_path):
    with h5py.File(path := pras(), "a") as file:
        file.create_dataset("huge", (limits.ARRAY_BYTES,), "u2", chunks=True)
    assert "bytes of arrays" in refusal(path)
    with h5py.File(path := pras(), "a") as file:
        file.create_dataset("far", (1,), "u1", external=[(str(tmp_path / "other"), 0, 1)])
    assert "kept in another file" in refusal(path)


def test_a_round_trip_keeps_everything(pras, tmp_path):
    network = fg.load(pras({"interfaces/forwardcapacity": 35}))
    fg.save(network, tmp_path / "copy.pras")
    copy = fg.load(tmp_path / "copy.pras")
    assert copy.find("Coal").unavailability == pytest.approx(0.2)
    assert copy.remove("Coal") == network.remove("Coal")


def test_writing_follows_the_specification_and_lists_its_losses(tmp_path):
    network = fg.load("rbts", extensions="derated").add(
        fg.Maintenance("G1", first_hour=2, duration_h=1)
    )
    with pytest.warns(fg.InputWarning) as caught:
        fg.save(network, tmp_path / "rbts.pras")
    listed = " ".join(str(warning.message) for warning in caught)
    assert all(word in listed for word in ("generator_states", "reactance_pu", "whole kW"))
    with h5py.File(tmp_path / "rbts.pras") as file:
        assert (file["regions/load"].dtype, file["regions/_core"].dtype["name"]) == ("u4", "S128")
        assert file["generators/capacity"][:3, 0].tolist() == [40_000, 0, 40_000]
    copy = fg.load(tmp_path / "rbts.pras")
    for ours, theirs in zip(network.branches, copy.branches, strict=True):
        assert (theirs.unavailability, theirs.repair_hours) == pytest.approx(
            (ours.unavailability, 10)
        )
    with pytest.raises(fg.InputError, match="cannot hold load_levels"):
        fg.save(fg.load("four-bus"), tmp_path / "levels.pras")


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the files that come with PRAS")
@pytest.mark.parametrize(("name", "size"), [("rts", (3, 153, 8784)), ("toymodel", (1, 3, 24))])
def test_the_files_that_come_with_pras(name, size):
    network = fg.load(SAMPLES / f"{name}.pras")
    assert (len(network.buses), len(network.generators), network.hours) == size


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the files that come with PRAS")
def test_rts_with_700_mw_more_in_each_region_gives_the_published_results():
    network = fg.load(SAMPLES / "rts.pras")
    loads = {bus.profile: np.add(hourly(network, bus, "load_mw"), 700) for bus in network.buses}
    network = network.replace(
        buses=[dataclasses.replace(bus, load_mw=bus.load_mw + 700) for bus in network.buses],
        profiles={**network.series, **{name: mw / mw.max() for name, mw in loads.items()}},
    )
    result = fg.assess(network, method="sequential", years=100, quality=False)
    for ours, value, error in ((result.lole, 85, 2), (result.eens, 26_400, 1100)):
        assert abs(ours.value - value) < 2 * math.hypot(ours.stderr, error)
