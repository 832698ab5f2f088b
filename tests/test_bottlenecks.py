"""The audit, against closed forms and finite differences of `assess`."""

import dataclasses

import pytest
from planning_cases import assert_near, line, meshed, rows_by, unit

import firmgrid as fg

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


def test_digits_do_not_depend_on_workers_or_on_a_resumed_checkpoint(tmp_path):
    def interrupt(done):
        raise KeyboardInterrupt

    options, file = {"samples": 36_000, "circuits": "CD"}, tmp_path / "run.npz"
    whole = fg.bottlenecks(meshed(), workers=1, **options)
    with pytest.raises(fg.Interrupted):
        fg.bottlenecks(meshed(), checkpoint=file, progress=interrupt, **options)
    assert (
        fg.bottlenecks(meshed(), checkpoint=file, workers=2, **options).breakdowns
        == whole.breakdowns
    )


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
