import pytest
from hypothesis import given, settings
from references import assert_agrees
from scipy import stats
from strategies import modelled_systems

import firmgrid as fg

approx = pytest.approx


def test_availability_of_the_rbts(rbts, run, run_json):
    found = run_json("availability", "rbts")
    teac = found["indices"]["teac"]
    assert teac["exact"] == approx(234.80)
    assert found["indices"]["availability"]["exact"] == approx(0.978333, abs=5e-7)
    assert abs(teac["value"] - 234.80) < 3 * teac["stderr"]
    assert teac["upper"] - teac["value"] == approx(0.082, rel=0.1)
    assert "exact 234.8" in run("availability", "rbts", "--years", 5).stdout
    few = fg.availability(rbts, years=5)
    totals = few.tables["replications"].groupby("replication").available_mw.sum()
    interval = stats.t.interval(0.95, 4, totals.mean(), stats.sem(totals))
    assert (few.indices["teac"].lower, few.indices["teac"].upper) == approx(interval)


@settings(max_examples=15)
@given(modelled_systems())
def test_availability_agrees_with_its_exact_values(network):
    result = fg.availability(network, years=3000)
    quality = fg.assess(network, method="enumeration").quality
    existing = sum(quality[name].value for name in ("utilized", "bottled", "surplus", "redundant"))
    assert result.indices["teac"].exact == approx(existing)
    for row in result.breakdowns["units"]:
        assert_agrees(row["available"], row["available"].exact, sigmas=5)


def test_a_unit_that_never_failed_still_has_an_error(rbts):
    rare = rbts.add(fg.Generator("rare", bus="1", capacity_mw=9, mttf_h=2e6, mttr_h=2000))
    assert_agrees(
        fg.availability(rare, years=10).breakdowns["units"][-1]["availability"], 2e6 / 2.002e6
    )


def test_a_tolerance_takes_the_place_of_years(rbts, run, run_json):
    found = run_json("availability", "rbts", "--tolerance", 5e-5)
    teac = fg.Estimate.from_dict(found["indices"]["teac"])
    assert found["converged"]
    assert 3e-5 < teac.stderr / teac.value <= 5e-5
    assert_agrees(teac, 234.8)
    short = fg.availability(rbts, tolerance=5e-5, max_years=100)
    assert (short.converged, short.years) == (False, 100)
    assert "the relative error of TEAC" in short.notes[-1]
    both = run("availability", "rbts", "--tolerance", 0.01, "--years", 1000, code=2)
    assert "give years or tolerance, not both" in both.stderr


def test_a_stopped_run_resumes_to_the_same_digits(rbts, tmp_path):
    def ctrl_c(status):
        assert status.estimate.startswith("TEAC 23")
        raise KeyboardInterrupt

    options = {"years": 12_000, "checkpoint": tmp_path / "run.npz"}
    late = fg.availability(rbts, max_seconds=1e-9, **options)
    assert (late.converged, late.partial) == (False, False)
    with pytest.raises(fg.Interrupted) as stop:
        fg.availability(rbts, progress=ctrl_c, **options)
    assert late.years < stop.value.result.years < 12_000
    resumed = fg.availability(rbts, workers=2, **options)
    whole = fg.availability(rbts, years=12_000, workers=1)
    assert (resumed.indices, resumed.breakdowns) == (whole.indices, whole.breakdowns)
    assert resumed.tables["replications"].equals(whole.tables["replications"])
