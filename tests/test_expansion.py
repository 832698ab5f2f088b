"""Expansion studies, against published figures, `assess` and exact answers."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from planning_cases import (
    assert_near,
    eight_candidates,
    exact_figures,
    line,
    meshed,
    rows_by,
    unit,
)

import firmgrid as fg
from firmgrid.studies.expansion.money import Costs, annuity, net_gain

FROZEN = Path(__file__).parent / "frozen"
# Dalabeeh et al. 2018, in k$ a year by load growth: Table 4, with the base first, and Table 6.
PRINTED_EIC = {
    0: (22982.39, 20859.02, 21907.5, 16862.99, 8329.92),
    2: (41225.69, 38582.92, 39282.92, 33804.63, 19563.11),
    4: (80572.70, 77717.7, 78117.7, 62705.06, 41502.38),
    6: (154918.22, 151813.3, 153857.9, 118620.4, 79556.49),
    8: (292524.49, 286715.72, 289051.6, 239444.4, 145612),
    10: (506006.02, 499881.64, 502524.7, 418796.1, 294731.1),
}
PRINTED_GAINS = {
    0: (1120.97, -14203.51, 4316.06, 1922.47),
    2: (1640.37, -13335.63, 5617.73, 8932.58),
    4: (1852.59, -12823.41, 16064.30, 26340.31),
    6: (2102.52, -14218.12, 34494.45, 62631.73),
    8: (3613.04, -12998.77, 50083.47, 132989.21),
    10: (5121.98, -11797.12, 85406.55, 198544.89),
}


def by_name(result):
    return rows_by(result, "rows", "alternative")


@pytest.mark.parametrize(
    ("capital", "annual"),
    [(17e3, 1803.35), (70 * 135, 1002.45), (360 * 400, 15275.41), (120e3, 12729.51)],
)
def test_annuities(capital, annual):
    assert annuity(capital, 0.10, 30) == pytest.approx(annual, abs=0.005)
    assert annuity(capital, 0.0, 30) == pytest.approx(capital / 30)


@pytest.mark.parametrize("growth", PRINTED_EIC)
def test_the_papers_table_6_follows_from_its_tables_4_and_5_but_for_one_row(growth):
    # Table 5 prints no annuity for A2. Ours is 15275.41, and Table 6 implies 3 more.
    investments = (1002.40, annuity(360 * 400, 0.10, 30), 1803.33, 12730.00)
    base, *others = PRINTED_EIC[growth]
    gains = [net_gain(Costs(base), Costs(*own)) for own in zip(others, investments, strict=True)]
    off = abs(np.subtract(gains, PRINTED_GAINS[growth]))
    assert (off > 1000).all() if growth == 8 else (off < (0.05, 3.05, 0.05, 0.05)).all()


def test_the_reserve_study_of_rts79_is_exact():
    result = fg.expand(fg.load_study("rts79-reserve").replace(operating_cost=False))
    rows = result.breakdowns["rows"]
    eens = [3215.589, 2819.187, 2468.437, 2158.254, 1884.283, 1642.785]
    assert [row["eens"].value for row in rows] == pytest.approx(eens, abs=5e-4)
    gains = [row["net_gain"].value / 1e3 for row in rows]
    by_hand = [5.18 * (eens[0] - left) - 1803.35 * units for units, left in enumerate(eens)]
    assert gains == pytest.approx(by_hand, abs=0.03)
    assert [row["rank"] for row in rows] == [4, 2, 1, 3, 5, 6]
    assert rows[5]["annual_investment"] == pytest.approx(5 * 1803.35e3, abs=25)
    assert rows[5]["reserve_margin"] == pytest.approx(3505 / 3000 - 1)
    assert {x.stderr for row in rows for x in row.values() if isinstance(x, fg.Estimate)} == {0}


def test_a_small_study_equals_assess_case_by_case():
    study = fg.Study(meshed(), eight_candidates(), load_scale=0.9, load_growth=[0, 0.1])
    rows = fg.expand(study).breakdowns["rows"]
    cases = itertools.product([0.9, 0.9 * 1.1], [[], *([x] for x in study.alternatives)])
    for number, (row, (scale, projects)) in enumerate(zip(rows, cases, strict=True)):
        cost, eens, _ = exact_figures(study, projects, scale)
        base = rows[number - number % 9]
        assert (row["total_cost"].value, row["eens"].value) == pytest.approx((cost, eens))
        assert row["net_gain"].value == pytest.approx(base["total_cost"].value - cost, abs=1e-3)
        assert row["iear"].value == pytest.approx(row["eic"].value / eens / 1000)


@pytest.mark.parametrize("options", [{}, {"importance": False}, {"plain": True}], ids=str)
def test_sampled_figures_agree_with_exact_ones(options):
    study = fg.Study(meshed(), eight_candidates())
    exact, sampled = fg.expand(study), fg.expand(study, samples=30_000, **options)
    for name, row in by_name(sampled).items():
        for column in ("lole", "eens", "eic", "iear", "total_cost", "eens_saved", "net_gain"):
            assert_near(row[column], by_name(exact)[name][column].value)


def test_the_error_of_a_gain_is_that_of_the_paired_difference():
    study = fg.Study(meshed(), eight_candidates()[2:3])
    truth = fg.expand(study).breakdowns["rows"][1]["net_gain"].value
    runs = [fg.expand(study, samples=8192, importance=False, seed=n) for n in range(40)]
    gains = [run.breakdowns["rows"][1]["net_gain"] for run in runs]
    assert 0.7 < np.sqrt(np.mean([((x.value - truth) / x.stderr) ** 2 for x in gains])) < 1.3
    unpaired = np.hypot(*(row["eic"].stderr for row in runs[0].breakdowns["rows"]))
    assert gains[0].stderr < unpaired / 2


def test_a_second_line_from_7_to_8_is_a_clear_gain(rts79):
    study = fg.load_study("rts79-projects")
    result = fg.expand(study.replace(alternatives=study.alternatives[:1], load_growth=[0]))
    base, second = result.breakdowns["rows"]
    assert result.converged
    assert second["eic_saved"].value > 5 * second["eic_saved"].stderr > 0
    assert_near(base["eens"], 1299.4, stderrs=5)  # the reference has an error of 0.9 itself


def test_alternatives_that_cannot_be_told_apart_are_named():
    twins = [fg.Alternative(x, add=[unit(x, "C", 30)]) for x in ("one", "other")]
    result = fg.expand(
        fg.Study(meshed(), [*twins, fg.Alternative("idle", capital_cost=1)]), samples=8192
    )
    rows = by_name(result)
    assert (rows["one"]["tied_with"], rows["other"]["tied_with"]) == ("other", "one")
    assert "cannot be told apart" in result.notes[-1]
    assert rows["idle"]["eic_saved"] == fg.Estimate(0, 0, "$")


def test_a_difference_that_no_sample_shows_is_not_called_exact():
    useless = fg.Alternative("useless", uprate={"CD": {"rating_mw": 40}})
    saved = by_name(fg.expand(fg.Study(meshed(), [useless]), samples=4096))["useless"]["eic_saved"]
    assert saved.value == 0 < saved.stderr


def test_retiring_a_line_that_is_forced_out_keeps_the_pairing():
    network = meshed().add(line("spare", "CD", 0.0, 1e6, out=0.001))
    study = fg.Study(network, [fg.Alternative("retire", retire=["spare"])], flow="transport")
    assert by_name(fg.expand(study, samples=8192))["retire"]["eens_saved"].value == 0


@pytest.fixture(scope="module")
def hourly():
    day = np.tile([0.6] * 8 + [0.8] * 12 + [1.0] * 4, 7)
    return meshed().replace(load_levels=(), profiles={"load": day})


@pytest.mark.parametrize("extra", ["store", "damage", "starts"])
def test_sequential_studies_see_the_years_that_assess_sees(hourly, extra):
    network, add = hourly, [unit("N", "C", 20)]
    if extra == "store":
        add = [fg.Storage("S", bus="C", power_mw=20, energy_mwh=60)]
    elif extra == "damage":
        points = [fg.DamagePoint(duration_h=h, cost_per_kw=c) for h, c in ((1, 4), (8, 60))]
        network = hourly.add(*points)
    else:
        network = hourly.update("G3", start_cost=500)
    options = {"years": 60, "plain": True}
    result = fg.expand(fg.Study(network, [fg.Alternative("new", add=add)]), **options)
    for row, built in zip(result.breakdowns["rows"], (network, network.add(*add)), strict=True):
        alone = fg.assess(built, production=extra == "starts", quality=False, **options).indices
        assert row["eens"].value == pytest.approx(alone["eens"].value)
        assert row["eic"].value == pytest.approx(alone["eic"].value * 8760 / 168)
        if extra != "starts":
            fleet = built.replace(storage=())
            alone = fg.assess(fleet, method="convolution", production=True).indices
        fuel = alone["operating_cost"].value * 8760 / 168
        assert row["operating_cost"].value == pytest.approx(fuel)
    saved = result.breakdowns["rows"][1]["eens_saved"]
    assert saved.value > 3 * saved.stderr


def test_a_four_state_unit_leaves_the_other_parts_years_as_they_are(hourly):
    idle = [unit("P", "A", 1e-3, cost=999), fg.PeakingUnit("P")]
    study = fg.Study(hourly, [fg.Alternative("peaker", add=idle)], operating_cost=False)
    assert abs(by_name(fg.expand(study, years=40))["peaker"]["eens_saved"].value) < 168e-3


def test_storage_or_damage_functions_choose_the_sequential_method(hourly):
    store = fg.Alternative("store", add=[fg.Storage("S", bus="C", power_mw=20, energy_mwh=60)])
    damaged = hourly.add(fg.DamagePoint(duration_h=1, cost_per_kw=4))
    for study in (fg.Study(hourly, [store]), fg.Study(damaged)):
        assert fg.expand(study, tolerance=0.2).method == "sequential"
    with pytest.raises(fg.InputError, match=r"'store': sampling cannot model storage \(S\)"):
        fg.expand(fg.Study(hourly, [store]), method="sampling")


def test_a_profile_that_only_an_alternative_uses_keeps_the_hours_paired(hourly):
    network = hourly.replace(profiles={"load": np.ones(168), "sun": np.arange(168) % 2})
    solar = fg.Generator("PV", bus="C", capacity_mw=20, profile="sun", cost_per_mwh=0)
    study = fg.Study(network, [fg.Alternative("solar", add=[solar])], peak=True)
    exact, sampled = (by_name(fg.expand(study, **x))["solar"] for x in ({}, {"samples": 8192}))
    assert_near(sampled["net_gain"], exact["net_gain"].value)


def test_wind_on_the_copper_plate(rbts):
    (farm,) = fg.load("rbts", extensions=["wind"]).wind_farms
    study = fg.Study(rbts, [fg.Alternative("wind", add=[farm])], flow="copperplate")
    base, wind = fg.expand(study).breakdowns["rows"]
    assert wind["eens"].value == pytest.approx(6.335, rel=1e-3)
    assert wind["operating_cost"].value < base["operating_cost"].value


def test_a_new_unit_without_a_fuel_cost_does_not_run_free():
    projects = [
        fg.Alternative(str(cost), add=[unit("N", "C", 30, cost=cost)]) for cost in (None, 80)
    ]
    result = fg.expand(fg.Study(meshed(), projects))
    assert by_name(result)["None"]["net_gain"] == by_name(result)["80"]["net_gain"]
    assert any("dearest unit, 80 $/MWh: N." in note for note in result.notes)


def test_digits_do_not_depend_on_workers_or_on_a_resumed_checkpoint(tmp_path):
    study, file = fg.Study(meshed(), eight_candidates()[1:3]), tmp_path / "run.npz"

    def interrupt(done):
        raise KeyboardInterrupt

    whole = fg.expand(study, samples=40_000, workers=1)
    with pytest.raises(fg.Interrupted) as stopped:
        fg.expand(study, samples=40_000, checkpoint=file, progress=interrupt)
    assert stopped.value.result.samples == 16_384
    assert (
        fg.expand(study, samples=40_000, checkpoint=file, workers=2).breakdowns == whole.breakdowns
    )
    with pytest.raises(fg.InputError, match="other options: cases"):
        fg.expand(study.replace(load_growth=[0.01]), samples=40_000, checkpoint=file)


def test_the_command_line(run, run_json):
    assert "20 MW unit x1" in run("expand", "rts79-reserve").stdout.splitlines()[6]
    base = run_json("expand", "rts79-reserve", "--network", "rbts")["rows"][0]
    assert (base["alternative"], base["installed_mw"], base["eens"]["unit"]) == ("base", 240, "MWh")
    assert "needs --portfolio" in run("expand", "rts79-reserve", "--budget", 1, code=2).stderr
    assert (
        "cannot model L11b"
        in run("expand", "rts79-projects", "--flow", "copperplate", code=2).stderr
    )


@pytest.mark.parametrize("kind", ["expansion", "portfolio", "bottlenecks"])
def test_results_of_format_1_still_open_and_keep_their_columns(kind):
    saved = fg.load_result(FROZEN / f"{kind}-format-1")
    study = fg.Study(meshed(), eight_candidates()[2:4])
    fresh = {
        "expansion": lambda: fg.expand(study),
        "portfolio": lambda: fg.choose_portfolio(study, search_samples=1024),
        "bottlenecks": lambda: fg.bottlenecks(study.network, samples=1024),
    }[kind]()
    assert saved.kind == json.loads(json.dumps(fresh.to_dict(), allow_nan=False))["kind"] == kind
    for table, rows in saved.breakdowns.items():
        assert rows[0].keys() <= fresh.breakdowns[table][0].keys()


def test_an_uprate_of_outage_data_replaces_what_would_overrule_it(rbts):
    def uprated(name, **columns):
        return fg.Alternative("A", uprate={name: columns}).apply(rbts).find(name)

    assert uprated("L9", forced_outage_rate=1e-4).unavailability == 1e-4
    uptime = 45 * 0.97 / 0.03
    assert uprated("G1", mttr_h=1).unavailability == pytest.approx(1 / (1 + uptime))
    with pytest.raises(fg.InputError, match="uprate maps names to columns"):
        fg.Alternative("A", uprate=[{"name": "L9"}])


def test_what_a_ranking_leaves_out_is_said(rbts):
    unit = fg.Generator("N", bus="1", capacity_mw=5, cost_per_mwh=9)
    study = fg.Study(rbts, [fg.Alternative("A", add=[unit])], flow="copperplate", budget=1)
    notes = " ".join(fg.expand(study).notes)
    assert "never fail: N" in notes
    assert "bind a portfolio only" in notes


def test_another_network_is_read_by_its_own_options(run, run_json, tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('network = "rts79"\nextensions = ["uncertainty-5"]\nflow = "copperplate"\n')
    assert "extensions: not applied" in run("expand", path, "--network", "rts79").stderr
    found = run_json("expand", path, "--network", "rts79", "--with", "uncertainty-2")
    assert found["rows"][0]["eens"]["value"] == pytest.approx(1270.709, abs=1e-3)
    assert "need --network" in run("expand", path, "--with", "derated", code=2).stderr
