import dataclasses

import pytest
from references import assert_agrees

import firmgrid as fg
from firmgrid.studies.credit.risk import Trial

approx = pytest.approx
FIRM = fg.Generator("firm", bus="3", capacity_mw=13)


@pytest.mark.parametrize("metric", ["lole", "eens"])
@pytest.mark.parametrize(
    "options",
    [{}, {"peak": True}, {"years": 512}, {"samples": 32_768, "plain": True, "peak": True}],
)
def test_a_perfect_unit_is_worth_its_size(rbts, metric, options):
    network = rbts.with_load_uncertainty(0.04).add(FIRM)
    found = fg.credit(network, ["firm"], flow="copperplate", metric=metric, **options).indices
    for name in ("elcc", "efc"):
        assert found[name].value == approx(13, abs=0.01 if found[name].stderr else 1e-9)


def test_elcc_and_efc_give_the_risks_that_define_them(rbts):
    group = [dataclasses.replace(FIRM, name=name, forced_outage_rate=0.2) for name in "uv"]
    network = rbts.add(*group)
    found = fg.credit(network, ["u", "v"], flow="copperplate", metric="eens")
    elcc, efc = (found.indices[name].value for name in ("elcc", "efc"))

    def eens(one):
        return fg.assess(one, flow="copperplate").eens.value

    flat = network.replace(profiles={**network.profiles, "flat": [1] * 8736})
    assert eens(flat.add(fg.Bus("new", load_mw=elcc, profile="flat"))) == approx(
        eens(rbts), rel=1e-5
    )
    assert eens(rbts.add(dataclasses.replace(FIRM, capacity_mw=efc))) == approx(
        eens(network), rel=1e-5
    )
    assert found.indices["elcc_share"].value == approx(elcc / 26)


def test_simulated_intervals_hold_the_exact_credit_and_are_paired(rbts):
    network = rbts.add(dataclasses.replace(FIRM, forced_outage_rate=0.2, mttr_h=50))
    options = {"flow": "copperplate", "metric": "eens", "load_scale": 1.15}
    exact = fg.credit(network, ["firm"], **options).indices["elcc"]
    simulated = fg.credit(network, ["firm"], years=2048, **options).indices["elcc"]
    assert_agrees(simulated, exact)
    assert simulated.lower < simulated.value < simulated.upper < simulated.lower + 1


def test_the_peak_that_meets_a_target(rts79, run_json):
    found = run_json("credit", "rts79", "--flow", "copperplate", "--target-lole", 2.4)
    scale = found["indices"]["peak_load"]["value"] / 2850
    below, above = (
        fg.assess(rts79, flow="copperplate", load_scale=scale * x).lole
        for x in (1 - 1e-7, 1 + 1e-7)
    )
    assert below.value <= 2.4 < above.value
    sampled = fg.credit(rts79, target_lole=2.4, flow="copperplate", samples=2**19, plain=True)
    assert_agrees(sampled.indices["peak_load"], scale * 2850)


def test_a_unit_behind_a_full_line_earns_only_what_its_own_bus_takes():
    network = fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=50)],
        generators=[
            fg.Generator("far", bus="a", capacity_mw=40),
            fg.Generator("more", bus="a", capacity_mw=30),
            fg.Generator("near", bus="b", capacity_mw=20, forced_outage_rate=0.1),
        ],
        branches=[fg.Branch("l", from_bus="a", to_bus="b", rating_mw=45)],
    )
    assert fg.credit(network, ["more"], metric="eens").indices["elcc"].value == approx(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name the resources"),
        (["--resource", "G99"], "unknown name 'G99'"),
        (["--resource", "3"], "is a bus"),
        (["--target-lole", "-1"], "target_lole must be above 0"),
    ],
)
def test_bad_questions_are_refused(run, arguments, message):
    assert message in run("credit", "rbts", *arguments, code=2).stderr


def test_a_unit_that_is_mostly_out_earns_little_of_a_step_in_lole(rbts):
    network = rbts.add(dataclasses.replace(FIRM, capacity_mw=5, forced_outage_rate=0.9))
    result = fg.credit(network, ["firm", "firm"], flow="copperplate", peak=True)
    assert result.indices["efc"].value == approx(0.5)
    assert result.indices["efc_share"].value == approx(0.1)
    assert "interpolated" in result.notes[0]


def test_no_credit_is_given_from_too_little_loss(rbts):
    network = rbts.add(
        dataclasses.replace(FIRM, capacity_mw=60, forced_outage_rate=0.02, mttr_h=50)
    )
    result = fg.credit(network, ["firm"], flow="copperplate", years=64)
    assert "efc" not in result.indices
    assert "There is no EFC: too little loss was seen." in result.notes
    assert result.breakdowns["cases"][1]["lole"].stderr > 0


def test_a_four_state_unit_is_credited_on_the_same_draws(rbts):
    unit = dataclasses.replace(FIRM, capacity_mw=2, mttf_h=2000, mttr_h=5, cost_per_mwh=99)
    network = rbts.replace(profiles={"load": rbts.series["load"][8400:8568]}).add(
        unit, fg.PeakingUnit("firm")
    )
    found = fg.credit(network, ["firm"], flow="copperplate", metric="eens", years=4096).indices[
        "elcc"
    ]
    assert found.value == approx(2, abs=0.05)


def test_the_peak_is_the_systems_however_the_profile_is_scaled(rbts):
    halved = rbts.scale_load(2).replace(profiles={"load": rbts.series["load"] / 2})
    peaks = (
        fg.credit(n, target_lole=2.4, flow="copperplate").indices["peak_load"]
        for n in (rbts, halved)
    )
    assert next(peaks).value == approx(next(peaks).value)


def one_bus(load_mw, *parts):
    """A day with one peak hour, and a 100 MW unit that is out a tenth of the time."""
    return fg.Network(
        buses=[fg.Bus("a", load_mw=load_mw)],
        generators=[fg.Generator("big", bus="a", capacity_mw=100, mttf_h=90, mttr_h=10)],
        profiles={"load": [0.5] * 23 + [1]},
    ).add(*parts)


def test_a_battery_is_worth_what_it_can_give_in_the_peak_hour():
    # Only the last hour is short, so the battery gives its 6 MWh there when the unit is out. With
    # x more load it is short by 4 + x MW in place of 10 MW.
    network = one_bus(
        100,
        fg.Generator("small", bus="a", capacity_mw=90),
        fg.Storage("battery", bus="a", power_mw=6, energy_mwh=6),
    )
    result = fg.credit(network, ["battery"], metric="eens")
    assert result.converged
    assert result.effective_samples
    assert result.indices["elcc"].value == approx(6, abs=0.01)
    assert_agrees(result.breakdowns["cases"][0]["eens"], 0.1 * 10)


@pytest.fixture(scope="module")
def week(rbts):
    battery = fg.Storage(
        "battery", bus="3", power_mw=15, energy_mwh=30, forced_outage_rate=0.05, mttr_h=20
    )
    return rbts.replace(profiles={"load": rbts.series["load"][8400:8568]}).add(battery)


def test_sampled_days_give_the_risks_that_plain_years_do(week):
    options = {"flow": "copperplate", "load_scale": 1.1}
    result = fg.credit(week, ["battery"], target_lole=1, **options)
    elcc, efc, peak = (result.indices[name] for name in ("elcc", "efc", "peak_load"))
    assert result.converged
    assert max(elcc.stderr / elcc.value, efc.stderr / efc.value) <= 0.02
    assert peak.stderr <= 0.001 * peak.value

    def lole(network):
        return fg.assess(network, flow="copperplate", years=40_000, quality=False).lole

    full = week.scale_load(1.1)
    base, flat = full.remove("battery"), full.replace(profiles={**full.profiles, "flat": [1] * 168})
    more_load = flat.add(fg.Bus("new", load_mw=elcc.value, profile="flat"))
    firm = base.add(dataclasses.replace(FIRM, capacity_mw=efc.value))
    assert_agrees(lole(more_load), fg.assess(base, flow="copperplate").lole)
    assert_agrees(lole(full), fg.assess(firm, flow="copperplate").lole)
    assert_agrees(lole(week.scale_load(peak.value / 185)), 1.0)


def test_weighted_states_hold_the_exact_credit_of_a_unit_with_the_only_profile():
    sun = fg.Generator("sun", bus="b", capacity_mw=30, profile="sun", forced_outage_rate=0.1)
    network = fg.Network(
        buses=[fg.Bus("a"), fg.Bus("b", load_mw=70)],
        generators=[
            sun,
            *(fg.Generator(x, bus="a", capacity_mw=25, forced_outage_rate=0.02) for x in "uvwx"),
        ],
        branches=[
            fg.Branch(x, from_bus="a", to_bus="b", rating_mw=45, forced_outage_rate=0.005)
            for x in "lm"
        ],
        profiles={"sun": [0, 0.2, 0.7, 1, 0.6, 0.1]},
    )
    exact = fg.credit(network, ["sun"], metric="eens", method="enumeration")
    sampled = fg.credit(network, ["sun"], metric="eens", tolerance=0.01)
    assert (sampled.method, sampled.converged) == ("sampling", True)
    for name in ("elcc", "efc"):
        assert 0 < sampled.indices[name].stderr <= 0.01 * sampled.indices[name].value
        assert_agrees(sampled.indices[name], exact.indices[name])


def test_a_coarse_step_among_many_load_levels_is_read_as_the_exact_method_reads_it():
    network = one_bus(80, fg.Generator("small", bus="a", capacity_mw=70, mttf_h=90, mttr_h=10))
    network = network.replace(profiles={"load": [1] * 60 + [n / 200 for n in range(60)]})
    exact = fg.credit(network, target_lole=9)
    sampled = fg.credit(network, target_lole=9, samples=16_384, plain=True)
    assert "interpolated" in sampled.notes[0]
    assert_agrees(sampled.indices["peak_load"], exact.indices["peak_load"])


def test_demand_response_that_is_never_paid_back_earns_next_to_nothing(rbts):
    programme = fg.DemandResponse("D", bus="3", power_mw=20, energy_mwh=20, payback_h=1)
    network = rbts.replace(profiles={"load": rbts.series["load"][8400:8568]}).add(programme)
    elcc = fg.credit(network, ["D"], flow="copperplate", samples=4096).indices["elcc"]
    assert -1 < elcc.lower < elcc.upper < 2


def test_a_tolerance_that_is_not_reached_is_reported(run_json):
    found = run_json(
        *("credit", "rbts", "--resource", "G3", "--flow", "copperplate"),
        *("--tolerance", 0.001, "--max-years", 1000),
    )
    assert (found["converged"], found["years"]) == (False, 1000)
    assert "the relative error of ELCC is" in found["notes"][0]


def test_a_stopped_run_keeps_its_last_round_and_resumes_without_repeating(
    week, tmp_path, monkeypatch
):
    chunks, run_chunk = [], Trial.run_chunk

    def counted(trial, start, count):
        chunks.append((trial.stage.partition(",")[0], start))
        return run_chunk(trial, start, count)

    def ctrl_c(status):
        if chunks and chunks[-1][1]:
            assert status.estimate.startswith("ELCC")
            raise KeyboardInterrupt

    monkeypatch.setattr(Trial, "run_chunk", counted)
    options = {"resources": ["battery"], "flow": "copperplate", "samples": 4096}
    whole = fg.credit(week, workers=1, **options)
    every, chunks[:] = chunks.copy(), []
    options["checkpoint"] = tmp_path / "run.npz"
    late = fg.credit(week, max_seconds=1e-9, **options)
    assert (late.converged, late.partial, late.indices) == (False, False, {})
    with pytest.raises(fg.Interrupted) as stop:
        fg.credit(week, progress=ctrl_c, workers=1, **options)
    assert stop.value.result.samples == 2048
    assert_agrees(stop.value.result.indices["elcc"], whole.indices["elcc"])
    resumed = fg.credit(week, workers=2, **options)
    assert (resumed.indices, resumed.breakdowns) == (whole.indices, whole.breakdowns)
    assert sorted(chunks) == sorted(every)


def test_ctrl_c_keeps_the_exact_figures_found_so_far(rbts):
    def ctrl_c(status):
        if status.estimate:
            raise KeyboardInterrupt

    with pytest.raises(fg.Interrupted) as stop:
        fg.credit(rbts.add(FIRM), ["firm"], flow="copperplate", metric="eens", progress=ctrl_c)
    assert stop.value.result.indices["elcc"].value == approx(13)
    assert "efc" not in stop.value.result.indices
