"""The choice of a portfolio, against brute force."""

import dataclasses

import pytest
from planning_cases import eight_candidates, exact_figures, line, meshed, rows_by, subsets, unit

import firmgrid as fg
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.studies.portfolio.benders import BendersSearch
from firmgrid.studies.portfolio.candidates import Candidates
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
    search = BendersSearch(Level(candidates, 0.0, Options(method="sampling"), 1024, execution, ""), 32)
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
    assert "stopped after 2 sets" in short.notes[-1]


def test_ctrl_c_gives_the_best_set_so_far(study):
    def interrupt(done):
        if 0.15 < done < 0.8:
            raise KeyboardInterrupt

    with pytest.raises(fg.Interrupted) as stopped:
        fg.choose_portfolio(study, search_samples=2048, progress=interrupt)
    found = stopped.value.result.breakdowns["portfolios"][0]
    assert (found["sets_tried"], found["proven"]) == (2, False)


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
