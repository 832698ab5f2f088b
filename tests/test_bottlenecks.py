"""The audit, against closed forms and finite differences of `assess`."""

import dataclasses
import shutil

import numpy as np
import pytest
from planning_cases import assert_near, line, meshed, rows_by, unit
from release import RELEASE

import firmgrid as fg
from firmgrid.studies.bottlenecks import job

HOURS = 8760


def exact(network, flow=None):
    indices = fg.assess(network, method="enumeration", flow=flow, quality=False).indices
    return {"eens": indices["eens"].value, "eic": indices["eic"].value}


def towns(**loads):
    return [fg.Bus(x, load_mw=mw, interruption_cost_per_kwh=1) for x, mw in loads.items()]


@pytest.mark.parametrize(
    ("flow", "options"), [("dc", {}), ("transport", {}), ("dc", {"plain": True})], ids=str
)
def test_values_are_finite_differences_of_assess(flow, options):
    network = meshed()
    result = fg.bottlenecks(network, flow=flow, circuits="all", samples=60_000, **options)
    before = exact(network, flow)

    def check(row, column, changed):
        for name, after in exact(changed, flow).items():
            assert_near(row[column.format(name)], before[name] - after)

    for branch in network.branches:
        uprated = network.update(branch.name, rating_mw=branch.rating_mw + 1)
        check(rows_by(result, "branches", "branch")[branch.name], "{}_per_mw", uprated)
        doubled = network.add(dataclasses.replace(branch, name="second"))
        check(rows_by(result, "circuits", "branch")[branch.name], "{}_saved", doubled)
    for bus, row in rows_by(result, "sites", "bus").items():
        check(row, "{}_per_mw", network.add(fg.Generator("firm", bus=bus, capacity_mw=1)))
    best = result.breakdowns["branches"][0]["eens_per_mw"]
    assert best.value > 10 * best.stderr


@pytest.mark.parametrize("capacity_mw", [80, 80.123456789], ids=["round", "odd"])
def test_the_causes_are_differences_between_flow_models(capacity_mw):
    network = meshed().update("G2", capacity_mw=capacity_mw)
    result = fg.bottlenecks(network, samples=30_000, circuits=[])
    unlimited = [dataclasses.replace(branch, rating_mw=None) for branch in network.branches]
    plate, islands = exact(network, "copperplate"), exact(network.replace(branches=unlimited))
    causes, total = rows_by(result, "causes", "cause"), exact(network)
    for name in ("eens", "eic"):
        assert_near(causes["generation"][name], plate[name])
        assert_near(causes["islanding"][name], islands[name] - plate[name])
        assert_near(causes["congestion"][name], total[name] - islands[name])
    assert sum(row["share"] for row in causes.values()) == pytest.approx(1)
    in_cuts = sum(row["share"] for row in result.breakdowns["cuts"])
    assert in_cuts + causes["generation"]["share"] == pytest.approx(1)


def test_on_the_same_samples_the_differences_are_those_of_assess_to_the_digit(rts79):
    options = {"samples": 8192, "plain": True, "peak": True, "load_scale": 0.97}
    result = fg.bottlenecks(rts79, circuits="L11", **options)

    def saved(changed):
        return (
            result.indices["eens"].value - fg.assess(changed, quality=False, **options).eens.value
        )

    rating, second = (rows_by(result, x, "branch")["L11"] for x in ("branches", "circuits"))
    assert rating["eens_per_mw"].value == pytest.approx(saved(rts79.update("L11", rating_mw=176)))
    twin = dataclasses.replace(rts79.find("L11"), name="L11, second circuit")
    assert second["eens_saved"].value == pytest.approx(saved(rts79.add(twin)))
    for bus in ("7", "18"):
        firm = rts79.add(fg.Generator("firm", bus=bus, capacity_mw=1))
        assert rows_by(result, "sites", "bus")[bus]["eens_per_mw"].value == pytest.approx(
            saved(firm)
        )
    assert rating["eens_per_mw"].value > 0


def test_equal_lines_in_series_both_bind_but_neither_is_worth_more_rating():
    network = fg.Network(
        buses=towns(A=0, B=0, C=60),
        generators=[unit("G", "A", 100, out=0.25)],
        branches=[line("AB", "AB", 50), line("BC", "BC", 50)],
    )
    result = fg.bottlenecks(network, samples=8192)
    for row in result.breakdowns["branches"]:
        assert row["eens_per_mw"].value == 0
        assert_near(row["binding"], 0.75 * HOURS)
    (cut,) = result.breakdowns["cuts"]
    assert (cut["cause"], cut["at_limit"]) == ("congestion", "AB, BC")
    assert_near(cut["eens"], 10 * 0.75 * HOURS)
    sites = rows_by(result, "sites", "bus")
    assert_near(sites["A"]["eens_per_mw"], 0.25 * HOURS)
    assert_near(sites["C"]["eens_per_mw"], HOURS)


def test_a_second_circuit_can_do_harm_under_dc_flow():
    """AB takes a third of the transfer, and a second BC would raise that to two fifths."""
    network = fg.Network(
        buses=towns(A=0, B=0, C=90),
        generators=[unit("G", "A", 200, out=0)],
        branches=[line("AB", "AB", 28), line("BC", "BC", 100), line("AC", "AC", None)],
    )
    result = fg.bottlenecks(network, circuits="BC", samples=100)
    assert result.indices["eens"].value == pytest.approx(6 * HOURS)
    assert result.breakdowns["circuits"][0]["eens_saved"].value == pytest.approx(-14 * HOURS)
    ratings = rows_by(result, "branches", "branch")
    assert ratings["AB"]["eens_per_mw"].value == pytest.approx(3 * HOURS)
    assert ratings["AC"]["eens_per_mw"] == fg.Estimate(0, 0, "MWh/MW")


def test_the_radial_line_to_bus_6_causes_most_of_the_rbts_losses(rbts, run_json):
    found = run_json("bottlenecks", "rbts")
    cut = found["cuts"][0]
    assert (cut["cause"], cut["out"], cut["buses"]) == ("islanding", "L9", "6")
    assert cut["share"] > 0.9
    energy = 20 * rbts.series["load"].sum()
    assert_near(fg.Estimate.from_dict(cut["eens"]), rbts.find("L9").unavailability * energy)
    assert (found["circuits"][0]["branch"], found["sites"][0]["bus"]) == ("L9", "6")
    assert found["converged"]


def test_without_costs_only_energy_is_given(run):
    done = run("bottlenecks", "four-bus", "--samples", 4096)
    assert "A second circuit saves" in done.stdout
    assert "EIC" not in done.stdout
    assert "No costs are given" in done.stderr


def feeder(load, supply, store_at="B", **store):
    """Ten equal days in which nothing fails, with a line of 50 MW. Profiles are by half day."""
    battery = {"power_mw": 20, "energy_mwh": 1000, "initial_charge": 0} | store
    return fg.Network(
        buses=towns(A=0, B=100),
        generators=[fg.Generator("G", bus="A", capacity_mw=100, forced_outage_rate=0, profile="G")],
        branches=[line("AB", "AB", 50)],
        storage=[fg.Storage("battery", bus=store_at, **battery)],
        profiles={
            name: np.tile(np.repeat(mw, 12), 10) / 100
            for name, mw in (("load", load), ("G", supply))
        },
    )


def values(result, table, key, column):
    return {name: row[column].value for name, row in rows_by(result, table, key).items()}


def test_a_line_is_also_worth_what_it_recharges():
    """The battery takes 5 MW all night, and covers the lacking 10 MW for half of the day."""
    result = fg.bottlenecks(feeder(load=[45, 60], supply=[100, 100]))
    assert values(result, "causes", "cause", "eens") == pytest.approx(
        {"congestion": 600, "generation": 0, "islanding": 0}
    )
    (branch,), (cut,) = (result.breakdowns[x] for x in ("branches", "cuts"))
    assert branch["eens_per_mw"].value == pytest.approx(240)
    assert branch["eens_per_mw"].stderr == 0
    assert branch["binding"].value == pytest.approx(60)
    assert (cut["at_limit"], cut["eens"].value) == ("AB", pytest.approx(600))
    assert values(result, "sites", "bus", "eens_per_mw") == pytest.approx({"A": 0, "B": 240})
    assert result.breakdowns["circuits"][0]["eens_saved"].value == pytest.approx(600)


def test_congestion_that_only_starves_a_store_is_in_no_cut():
    """By day the line has room. With no line the battery would take 8 MW at night, not 5."""
    result = fg.bottlenecks(feeder(load=[45, 40], supply=[53, 30]))
    assert values(result, "causes", "cause", "eens") == pytest.approx(
        {"congestion": 360, "generation": 240, "islanding": 0}
    )
    (branch,) = result.breakdowns["branches"]
    assert (branch["eens_per_mw"].value, branch["binding"].value) == pytest.approx((120, 0))
    assert not result.breakdowns["cuts"]
    assert any("360" in note and "in no cut" in note for note in result.notes)


def test_a_line_that_holds_back_a_store_is_a_cut():
    result = fg.bottlenecks(feeder(load=[10, 60], supply=[100, 45], store_at="A"))
    (cut,) = result.breakdowns["cuts"]
    assert (cut["at_limit"], cut["eens"].value) == ("AB", pytest.approx(1200))
    assert cut["hours"].value == pytest.approx(120)


def hourly(*parts):
    """The meshed network over four days."""
    day = 0.8 - 0.2 * np.cos(np.arange(24) * np.pi / 12)
    return meshed().replace(load_levels=[], profiles={"load": np.tile(day, 4)}).add(*parts)


BATTERY = fg.Storage("battery", bus="C", power_mw=25, energy_mwh=150, charge_efficiency=0.9)
WIND = {"turbines": 4, "turbine_mw": 5, "cut_in_ms": 3, "rated_ms": 12, "cut_out_ms": 25}
WIND |= {"weibull_scale_ms": 8, "weibull_shape": 2, "autocorrelation": 0.9, "region": "coast"}
IN_TIME = {
    "storage": [BATTERY],
    "demand response": [fg.DemandResponse("DR", bus="C", power_mw=9, energy_mwh=40, payback_h=9)],
    "four-state": [fg.PeakingUnit("G3", start_failure_probability=0.1)],
    "wind": [fg.WindFarm(f"W{bus}", bus=bus, **WIND) for bus in "BC"],
}


def compare_with_assess(result, network, years, check):
    """`check` gets each estimate, and its value in each year from two runs of `assess`."""

    def lost(changed, flow=None):
        found = fg.assess(changed, flow=flow, years=years, plain=True, quality=False, workers=1)
        return found.tables["years"].eens.to_numpy()

    unlimited = [dataclasses.replace(branch, rating_mw=None) for branch in network.branches]
    now, plate = lost(network), lost(network, "copperplate")
    apart, causes = lost(network.replace(branches=unlimited)), rows_by(result, "causes", "cause")
    check(result.indices["eens"], now)
    check(causes["generation"]["eens"], plate)
    check(causes["islanding"]["eens"], apart - plate)
    check(causes["congestion"]["eens"], now - apart)
    assert sum(row["share"] for row in causes.values()) == pytest.approx(1)
    rating = rows_by(result, "branches", "branch")["BC"]["eens_per_mw"]
    check(rating, now - lost(network.update("BC", rating_mw=61)))
    twin = dataclasses.replace(network.find("AC"), name="AC, second circuit")
    check(result.breakdowns["circuits"][0]["eens_saved"], now - lost(network.add(twin)))
    for bus in "AD":
        firm = network.add(fg.Generator("firm", bus=bus, capacity_mw=1))
        check(rows_by(result, "sites", "bus")[bus]["eens_per_mw"], now - lost(firm))


@pytest.mark.parametrize("kind", IN_TIME)
def test_on_the_same_years_the_differences_are_those_of_assess_to_the_digit(kind):
    def check(found, by_year):
        assert by_year.any()
        assert found.value == pytest.approx(by_year.mean())

    network = hourly(*IN_TIME[kind])
    result = fg.bottlenecks(network, years=100, circuits="AC")
    compare_with_assess(result, network, 100, check)


def test_a_subset_of_sampled_days_agrees_with_whole_years(monkeypatch):
    def check(found, by_year):
        error = np.hypot(found.stderr, by_year.std() / np.sqrt(len(by_year)))
        assert abs(found.value - by_year.mean()) < 4 * error < 0.5 * by_year.mean()

    monkeypatch.setattr(job, "CHUNK_WORK", 4e5)
    network = hourly(BATTERY)
    result = fg.bottlenecks(network, samples=12_000, circuits="AC", workers=1)
    assert any("random subset" in note for note in result.notes)
    compare_with_assess(result, network, 8000, check)


def test_four_state_units_are_audited_by_whole_years(run_json, tmp_path):
    fg.save(hourly(*IN_TIME["four-state"]), tmp_path / "peaker")
    found = run_json("bottlenecks", tmp_path / "peaker", "--max-years", 300)
    assert (found["method"], found["years"], found["converged"]) == ("sequential", 300, False)


@pytest.mark.parametrize(
    ("network", "samples"), [(meshed(), 36_000), (hourly(BATTERY), 2100)], ids=["states", "days"]
)
def test_digits_do_not_depend_on_workers_or_on_stopping_and_resuming(network, samples, tmp_path):
    def interrupt(done):
        if done > 0.1:
            raise KeyboardInterrupt

    whole = fg.bottlenecks(network, samples=samples, workers=1)
    options = {"samples": samples, "checkpoint": tmp_path / "run.npz"}
    assert fg.bottlenecks(network, max_seconds=1e-9, **options).converged is False
    with pytest.raises(fg.Interrupted) as stop:
        fg.bottlenecks(network, progress=interrupt, **options)
    assert 0 < stop.value.result.samples < samples
    assert fg.bottlenecks(network, workers=2, **options).breakdowns == whole.breakdowns


def test_second_circuits_are_right_after_a_checkpoint_that_does_not_name_them(tmp_path):
    network = fg.load(RELEASE / "town")
    file = shutil.copy(RELEASE / "checkpoints" / "bottlenecks.npz", tmp_path)
    rows = fg.bottlenecks(network, samples=32_768, checkpoint=file).breakdowns["circuits"]
    assert len(rows) == 3
    for row in rows:
        doubled = network.add(dataclasses.replace(network.find(row["branch"]), name="second"))
        assert_near(row["eens_saved"], exact(network)["eens"] - exact(doubled)["eens"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["rts79", "--with", "battery", "--plain", "--samples", 9], "give years, not samples"),
        (["rbts", "--flow", "copperplate"], "needs branches"),
        (["rbts", "--circuits", "L99"], "unknown branch 'L99'"),
    ],
)
def test_what_cannot_be_audited_is_refused(run, arguments, cause):
    assert cause in run("bottlenecks", *arguments, code=2).stderr
