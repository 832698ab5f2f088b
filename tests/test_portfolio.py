"""The choice of a portfolio, against brute force."""

import dataclasses
import math
import shutil
import signal

import numpy as np
import pytest
from planning_cases import eight_candidates, exact_figures, line, meshed, rows_by, subsets, unit
from release import RELEASE

import firmgrid as fg
from firmgrid.execution import control
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.studies.portfolio.benders import BendersSearch
from firmgrid.studies.portfolio.candidates import Candidates
from firmgrid.studies.portfolio.master import Master
from firmgrid.studies.portfolio.sampled_states import SampledStates
from firmgrid.studies.portfolio.sampled_time import SampledTime
from firmgrid.studies.portfolio.search import Level


def brute_force(study):
    return {
        " + ".join(project.name for project in chosen) or "base": exact_figures(study, chosen)
        for chosen in subsets(study.alternatives)
    }


def cheapest(table, budget=None, eens_limit_mwh=None):
    allowed = [
        name
        for name, (_, eens, capital) in table.items()
        if (budget is None or capital <= budget)
        and (eens_limit_mwh is None or eens <= eens_limit_mwh)
    ]
    return min(allowed, key=lambda name: table[name][0])


@pytest.fixture(scope="module")
def study():
    return fg.Study(meshed(), eight_candidates())


@pytest.fixture(scope="module")
def table(study):
    return brute_force(study)


def test_the_candidates_include_a_line_that_does_harm(table):
    assert table["weak line"][1] > 2 * table["base"][1]


@pytest.mark.parametrize("terms", [{}, {"budget": 60e6}, {"eens_limit_mwh": 100}], ids=str)
def test_the_portfolio_is_that_of_brute_force_over_256_sets(study, table, terms):
    best = cheapest(table, **terms)
    assert not terms or best != cheapest(table)
    result = fg.choose_portfolio(study.replace(**terms), search_samples=8192)
    (found,) = result.breakdowns["portfolios"]
    assert (found["alternative"], found["gap"], found["proven"]) == (best, 0, True)
    assert found["sets_tried"] < 64
    row = rows_by(result, "rows", "alternative")[best]
    assert (row["total_cost"].value, row["eens"].value) == pytest.approx(table[best][:2])
    chosen = [row["alternative"] for row in result.breakdowns["projects"] if row["chosen"]]
    assert chosen == best.split(" + ")


def test_a_set_that_meets_the_limit_by_luck_is_not_chosen(study, table):
    # Just under the EENS of the best set, so that about half of all searches take it for allowed.
    limit = 0.999 * table[cheapest(table, eens_limit_mwh=110)][1]
    for seed in range(4):
        limited = study.replace(eens_limit_mwh=limit)
        result = fg.choose_portfolio(limited, search_samples=2048, seed=seed)
        assert table[result.breakdowns["portfolios"][0]["alternative"]][1] <= limit


@pytest.mark.parametrize("flow", ["dc", "transport"])
def test_no_benders_cut_is_above_the_cost_of_any_set(flow):
    projects = [
        *(eight_candidates()[n] for n in (0, 4, 7)),
        fg.Alternative("open", retire=["BC"]),
        fg.Alternative("rewire", uprate={"AC": {"reactance_pu": 0.2, "forced_outage_rate": 0.1}}),
    ]
    candidates = Candidates(fg.Study(meshed(), projects, flow=flow, eens_limit_mwh=0))
    execution, tried = Execution(workers=1), {}
    search = BendersSearch(
        Level(candidates, 0.0, Options(method="sampling"), 1024, execution, ""), 32
    )
    for chosen in subsets(range(5)):
        tried[chosen], duals = search.evaluate(frozenset(chosen))
        execution.checkpoint.plan |= duals
    cuts = [cut for one in tried.values() for cut in one.cuts]
    for chosen, found in tried.items():
        least = dict.fromkeys(("fleet", "network", "eens"), 0.0)
        for term, constant, slopes in cuts:
            least[term] = max(least[term], constant + slopes[list(chosen)].sum())
        running = found.cost - exact_investment([projects[n] for n in chosen])
        assert least["fleet"] + least["network"] <= running * (1 + 1e-9)
        assert least["eens"] <= found.eens * (1 + 1e-9)
        if flow == "transport":  # there the relaxation is the network itself
            assert least["eens"] == pytest.approx(found.eens, rel=2e-4)


def exact_investment(projects):
    return sum(x.capital_cost * 0.1 / (1 - 1.1**-30) + x.annual_cost for x in projects)


def test_on_the_copper_plate_nothing_is_sampled():
    projects = [
        *eight_candidates()[4:],
        fg.Alternative("bigger", capital_cost=9e7, uprate={"G2": {"capacity_mw": 110}}),
    ]
    study = fg.Study(meshed(), projects, flow="copperplate")
    table = brute_force(study)
    for terms in ({}, {"eens_limit_mwh": 100}):
        result = fg.choose_portfolio(study.replace(**terms))
        (found,) = result.breakdowns["portfolios"]
        assert found["alternative"] == cheapest(table, **terms)
        assert found["lower_bound"] == pytest.approx(table[found["alternative"]][0])
        assert (result.samples, result.seed) == (0, None)


def choice(network, projects, **terms):
    result = fg.choose_portfolio(fg.Study(network, projects, **terms), search_samples=2048)
    return result.breakdowns["portfolios"][0]["alternative"]


def test_groups_shared_parts_and_full_sites_exclude_each_other():
    big, small = (
        fg.Alternative(x, add=[unit(x, "C", mw)]) for x, mw in (("big", 30), ("small", 20))
    )
    network = meshed()
    assert choice(network, [big, small]) == "big + small"
    assert choice(network, [dataclasses.replace(x, group="one") for x in (big, small)]) == "big"
    assert choice(network, [big, fg.Alternative("other", add=[unit("big", "C", 20)])]) == "big"
    assert choice(network.update("C", site_capacity_mw=40), [big, small]) == "big"


def test_projects_can_share_a_new_bus_and_be_worth_nothing_alone():
    site = fg.Bus("E")
    plant = fg.Alternative("plant", capital_cost=1e6, add=[site, unit("N", "E", 30, cost=80)])
    link = fg.Alternative("link", capital_cost=1e6, add=[site, line("EC", "EC", 30)])
    assert choice(meshed(), [plant, link], operating_cost=False) == "plant + link"
    assert choice(meshed(), [plant], operating_cost=False) == "base"


def test_a_set_may_leave_no_loss_and_nothing_that_fails():
    town = fg.Network(
        buses=[fg.Bus("A"), fg.Bus("B", load_mw=50, interruption_cost_per_kwh=3)],
        generators=[unit("G", "A", 60)],
        branches=[line("AB", "AB", 60)],
    )
    renewal = fg.Alternative("renew", retire="G", add=unit("N", "A", 60, out=0))
    assert choice(town, [renewal]) == "renew"


def test_a_search_that_is_cut_short_brackets_the_optimum(study):
    short, full = (
        fg.choose_portfolio(study, search_samples=2048, max_sets=most) for most in (2, 300)
    )
    found, best = short.breakdowns["portfolios"][0], full.breakdowns["portfolios"][0]
    assert found["lower_bound"] < best["search_cost"] < found["search_cost"]
    assert found["gap"] == found["search_cost"] - found["lower_bound"]
    assert "stopped after 2 sets" in found["why_not_proven"]
    assert "Raise max_sets" in " ".join(short.notes)


def test_ctrl_c_gives_the_best_set_so_far(study):
    def interrupt(done):
        if 0.15 < done < 0.8:
            raise KeyboardInterrupt

    with pytest.raises(fg.Interrupted) as stopped:
        fg.choose_portfolio(study, search_samples=2048, progress=interrupt)
    found = stopped.value.result.breakdowns["portfolios"][0]
    assert (found["sets_tried"], found["proven"]) == (2, False)


def test_ctrl_c_waits_for_the_master_problem(monkeypatch):
    master, ended = Master(np.ones(2), [], None, 1.0), []

    def solve(*_, **__):
        signal.raise_signal(signal.SIGINT)
        ended.append(True)

    monkeypatch.setattr(master._solver, "solve", solve)
    with pytest.raises(KeyboardInterrupt):
        master.propose()
    assert ended


def test_a_limit_that_cannot_be_met_is_reported(run):
    done = run("expand", "rts79-reserve", "--portfolio", "--eens-limit", 10)
    assert "Portfolio: none found" in done.stdout
    assert "no set that is allowed keeps EENS within 10 MWh" in done.stderr


def test_the_choice_is_assessed_on_fresh_samples(study, table):
    result = fg.choose_portfolio(study, search_samples=2048, samples=8192)
    (found,) = result.breakdowns["portfolios"]
    fresh = rows_by(result, "rows", "alternative")[found["alternative"]]["total_cost"]
    assert fresh.value != pytest.approx(found["search_cost"], rel=1e-6)
    assert 0 < abs(fresh.value - table[found["alternative"]][0]) < 4 * fresh.stderr


def test_what_a_portfolio_cannot_model_is_refused_by_name():
    tower = [
        line("CD2", "CD", 30),
        fg.CommonMode("tower", members="CD,CD2", forced_outage_rate=0.1),
    ]
    with pytest.raises(fg.InputError, match=r"'same tower'.*\(tower\)"):
        fg.choose_portfolio(fg.Study(meshed(), [fg.Alternative("same tower", add=tower)]))
    store = fg.Alternative("store", add=[fg.Storage("S", bus="C", power_mw=5, energy_mwh=5)])
    with pytest.raises(fg.InputError, match="load levels, which have no order in time"):
        fg.choose_portfolio(fg.Study(meshed(), [store]))


def test_sets_over_the_limit_rank_last():
    result = fg.choose_portfolio(fg.load_study("rts79-reserve").replace(eens_limit_mwh=2000))
    assert result.breakdowns["best"][0]["alternative"] == "20 MW unit x4"


def test_candidates_that_would_leave_a_set_in_doubt_are_refused(rbts):
    buses = [fg.Bus("X", area=area) for area in "ab"]
    alternatives = [fg.Alternative("a + b", add=buses[0]), fg.Alternative("c", add=buses[1])]
    with pytest.raises(fg.InputError, match=r"(?s)joins the names.*'c', buses: 'X' differs"):
        fg.choose_portfolio(fg.Study(rbts, alternatives))


def battery(name, bus, mw, hours=4, **more):
    return fg.Storage(name, bus=bus, power_mw=mw, energy_mwh=mw * hours, **more)


def evening_town():
    """A week with an evening peak, a line that binds, and a battery that sometimes fails."""
    day = [0.6] * 8 + [0.8] * 9 + [1.0] * 4 + [0.7] * 3
    return fg.Network(
        name="evening town",
        buses=[
            fg.Bus("A", load_mw=30, interruption_cost_per_kwh=2, profile="day"),
            fg.Bus("B", load_mw=70, interruption_cost_per_kwh=5, profile="day"),
        ],
        generators=[unit("G1", "A", 50, 0.02, 20), unit("G2", "A", 40, 0.03), unit("G3", "B", 25)],
        branches=[line("AB", "AB", 55, out=0.002)],
        storage=[battery("Old", "B", 5, forced_outage_rate=0.1, mttr_h=20)],
        profiles={"day": day * 7},
    )


def project(name, annual_millions, *add, **more):
    cost = annual_millions * 1e6
    return fg.Alternative(name, capital_cost=cost, annual_cost=0.9 * cost, add=add, **more)


def stores_and_a_unit():
    return [
        project("small store", 0.2, battery("S1", "B", 10)),
        project("long store", 9, battery("S2", "B", 20, 8)),
        project("far store", 4, battery("S3", "A", 10)),
        project("unit", 5, unit("N", "B", 20, cost=30)),
    ]


def every_set(study, **how):
    """The rows of `expand` for a study whose alternatives are all the sets."""
    bundles = [
        fg.Alternative(
            " + ".join(x.name for x in chosen),
            capital_cost=sum(x.capital_cost for x in chosen),
            annual_cost=sum(x.annual_cost for x in chosen),
            add=[row for x in chosen for row in x.add],
        )
        for chosen in subsets(study.alternatives)[1:]
    ]
    result = fg.expand(study.replace(alternatives=bundles), seed=7, workers=1, **how)
    return rows_by(result, "rows", "alternative")


def search(study, **how):
    how = {"search_samples": 512, "workers": 1} | how
    return fg.choose_portfolio(study, **how)


@pytest.mark.parametrize(
    ("flow", "how"),
    [
        ("dc", {"samples": 1024}),
        ("transport", {"years": 1000}),
        ("copperplate", {"samples": 1024}),
    ],
)
def test_with_storage_the_portfolio_is_that_of_brute_force(flow, how):
    study = fg.Study(evening_town(), stores_and_a_unit(), flow=flow)
    rows, result = every_set(study, years=1000), search(study, search_samples=1024, **how)
    best = next(row for row in rows.values() if row["rank"] == 1)
    assert not best["tied_with"]
    (found,) = result.breakdowns["portfolios"]
    assert found["alternative"] == best["alternative"]
    assert (found["proven"], found["gap"], found["sets_tried"]) == (True, 0, 16)
    assert found["searched_on"].endswith("years" if "years" in how else "days")
    fresh = rows_by(result, "rows", "alternative")[best["alternative"]]["total_cost"]
    error = math.hypot(fresh.stderr, best["total_cost"].stderr)
    assert fresh.value != pytest.approx(found["search_cost"], rel=1e-9)
    for cost in (fresh.value, found["search_cost"]):
        assert abs(cost - best["total_cost"].value) < 4 * error


def a_pair_among_decoys():
    """A store on an island and the line to it, and a unit that is the best single project."""
    island = fg.Bus("I")
    return [
        project("store", 2, island, battery("S", "I", 40, 12)),
        project("link", 2, island, line("IB", "IB", 40)),
        project("unit", 3.5, unit("N", "B", 8)),
        *(project(f"decoy {n}", 0.4, battery(f"D{n}", "A", 0.1)) for n in range(4)),
    ]


@pytest.mark.parametrize(("budget", "max_sets"), [(None, 100), (5e6, 58)])
def test_a_local_search_finds_a_pair_and_does_not_claim_a_proof(budget, max_sets, tmp_path):
    # With the budget the pair must take the unit's place.
    study = fg.Study(evening_town(), a_pair_among_decoys(), budget=budget)
    result = search(study, search_samples=256, samples=512, max_sets=max_sets)
    (found,) = result.breakdowns["portfolios"]
    assert found["alternative"] == "store + link"
    assert not found["proven"]
    assert found["lower_bound"] is found["gap"] is found["relative_gap"] is None
    page = fg.write_report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (" ".join(result.notes), page):
        assert "not proven: with storage or other chronology no bound holds" in text
        assert "Raise max_sets" not in text


def test_with_storage_the_limits_hold():
    projects = [stores_and_a_unit()[0], project("unit", 25, unit("N", "B", 20))]
    projects.append(project("long store", 60, battery("S2", "B", 20, 8)))
    study = fg.Study(evening_town(), projects, operating_cost=False)
    rows = every_set(study, years=1000)

    def best(allowed):
        return min(filter(allowed, rows.values()), key=lambda x: x["rank"])["alternative"]

    def chosen(**terms):
        result = search(study.replace(**terms), samples=1024)
        return result.breakdowns["portfolios"][0]["alternative"]

    free, limit = best(lambda _: True), 50
    assert chosen(budget=1e5) == best(lambda row: row["capital_cost"] <= 1e5) != free
    assert chosen(eens_limit_mwh=limit) == best(lambda row: row["eens"].value <= limit) != free


def test_the_allowed_sets_are_those_that_make_a_network_within_the_budget():
    projects = [
        project("one", 1, unit("N1", "B", 20), group="units"),
        project("other", 1, unit("N2", "B", 10), group="units"),
        project("third", 1, unit("N3", "B", 15)),
        project("close", 1, retire=["G3"]),
        project("store", 2, battery("S", "B", 10)),
    ]
    network = evening_town().update("B", site_capacity_mw=45)
    found = list(Candidates(fg.Study(network, projects, budget=3e6)).allowed_sets())
    mw, cost = np.array([20, 10, 15, -25, 0]), np.array([1, 1, 1, 1, 2])
    expected = [x for x in map(list, subsets(range(5))) if mw[x].sum() <= 20 and cost[x].sum() <= 3]
    assert sorted(map(sorted, found)) == sorted(x for x in expected if x[:2] != [0, 1])
    assert {0, 2, 3} in found


def farm(name, **more):
    speeds = {"cut_in_ms": 3, "rated_ms": 10, "cut_out_ms": 25, "weibull_scale_ms": 8}
    return fg.WindFarm(
        name, bus="B", turbines=5, turbine_mw=4, weibull_shape=2, region="coast", **speeds, **more
    )


@pytest.mark.parametrize(
    ("rows", "noun"),
    [
        ([[fg.DemandResponse("R", bus="B", power_mw=10, energy_mwh=40, payback_h=12)]], "days"),
        ([[farm("W1")], [farm("W2")]], "days"),
        ([[unit("N", "B", 20, cost=90), fg.PeakingUnit("N")]], "years"),
    ],
    ids=["demand response", "one region", "four-state unit"],
)
def test_whatever_needs_chronology_gets_it(rows, noun):
    projects = [project(f"new {number}", 0.1, *own) for number, own in enumerate(rows)]
    study = fg.Study(evening_town().remove("Old"), projects)
    result = search(study, **({"tolerance": 0.1} if noun == "years" else {"samples": 512}))
    (found,) = result.breakdowns["portfolios"]
    assert (result.method, found["searched_on"].split()[-1]) == ("sequential", noun)
    assert found["alternative"] == " + ".join(x.name for x in projects)
    truth = every_set(study, years=512)[found["alternative"]]["total_cost"]
    assert abs(found["search_cost"] - truth.value) < 4 * truth.stderr * math.sqrt(2)


def test_farms_that_could_not_share_a_region_are_refused_unless_they_are_rivals():
    projects = [project(f"{x}", 1, farm(f"W{x}", autocorrelation=x)) for x in (0.5, 0.9)]
    with pytest.raises(fg.InputError, match=r"'W0\.5' and 'W0\.9' may be built together"):
        search(fg.Study(evening_town(), projects))
    rivals = [dataclasses.replace(x, group="coast") for x in projects]
    assert not Candidates(fg.Study(evening_town().remove("Old"), rivals)).in_time


def digits(result):
    return {key: value for key, value in result.to_dict().items() if key != "seconds"}


def with_states():
    projects = [eight_candidates()[n] for n in (0, 1, 2, 4)]
    return fg.Study(meshed(), projects, eens_limit_mwh=150, load_growth=[0, 0.05]), {
        "search_samples": 20_000
    }


def with_days():
    network = evening_town().update("G1", start_cost=500)
    return fg.Study(network, stores_and_a_unit()[::3]), {"samples": 512}


@pytest.mark.parametrize(
    ("case", "sample"), [(with_states, SampledStates), (with_days, SampledTime)]
)
def test_a_resumed_search_repeats_no_set_and_has_the_same_digits(
    case, sample, tmp_path, monkeypatch
):
    (study, how), finished, evaluate = case(), [], sample.evaluate
    whole = search(study, **how, workers=2)

    def counting(self, chosen, status):
        found = evaluate(self, chosen, status)
        finished.append(chosen)
        return found

    monkeypatch.setattr(sample, "evaluate", counting)
    for sets in (1, 3):

        def interrupt(status, sets=sets):  # after the first chunk of the next set
            if len(finished) == sets and "next" in status.estimate:
                raise KeyboardInterrupt

        with pytest.raises(fg.Interrupted) as stopped:
            search(study, **how, checkpoint=tmp_path / "run.npz", progress=interrupt)
        partial = stopped.value.result
        assert not partial.breakdowns["portfolios"][-1]["proven"]
        assert "was interrupted after" in fg.write_report(partial, tmp_path / "a.html").read_text(
            "utf-8"
        )
    assert digits(search(study, **how, checkpoint=tmp_path / "run.npz")) == digits(whole)
    assert len(finished) == sum(row["sets_tried"] for row in whole.breakdowns["portfolios"])
    with pytest.raises(fg.InputError, match="other options: budget"):
        search(study.replace(budget=1e9), **how, checkpoint=tmp_path / "run.npz")


def test_a_time_limit_gives_the_best_set_so_far(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(control, "time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def pass_time(status):
        now[0] += 100 * status.estimate.startswith("3 sets tried, best")

    study = fg.Study(evening_town(), stores_and_a_unit())
    result = search(study, max_seconds=60, progress=pass_time)
    (found,) = result.breakdowns["portfolios"]
    assert (found["sets_tried"], found["proven"], found["gap"]) == (3, False, None)
    assert (result.converged, result.partial) == (False, False)
    assert found["alternative"] in rows_by(result, "rows", "alternative")
    assert "not proven: the search ran out of time after 3 sets" in " ".join(result.notes)


def test_a_checkpoint_of_the_release_with_other_finalists_is_not_used(tmp_path):
    study = fg.load_study(RELEASE / "town-study.toml").replace(budget=3e6)
    file = shutil.copy(RELEASE / "checkpoints" / "portfolio.npz", tmp_path)
    resumed, fresh = (search(study, samples=32_768, checkpoint=x) for x in (file, None))
    assert digits(resumed)["rows"] == digits(fresh)["rows"]
    assert "assessed anew" in " ".join(resumed.notes)


def test_the_command_line_says_what_is_proven(run):
    words = "expand", RELEASE / "town-study.toml", "--portfolio", "--years", 20
    words += "--network", RELEASE / "town", "--with", "battery"
    assert "This is proven on the search's 20 simulated years." in run(*words).stdout
    assert "not proven: the search stopped after 2 sets" in run(*words, "--max-sets", 2).stdout
