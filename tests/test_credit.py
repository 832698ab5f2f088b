import dataclasses

import pytest
from references import assert_agrees

import firmgrid as fg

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
    assert "There is no EFC: too little loss was seen" in result.notes[0]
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
