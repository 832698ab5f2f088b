"""Reading study files, and the faults that they can have."""

from pathlib import Path

import pytest
from planning_cases import meshed, unit

import firmgrid as fg
from firmgrid.studies.expansion.study import annual_investment, projects_of
from firmgrid.studies.expansion.study_file import built_in_studies

FROZEN = Path(__file__).parent / "frozen" / "study-format-1" / "study.toml"


@pytest.fixture
def faults(tmp_path):
    """The causes that are reported for a study of the RBTS with this text."""

    def read(text, head='network = "rbts"\n'):
        (path := tmp_path / "study.toml").write_text(head + text, encoding="utf-8")
        with pytest.raises(fg.InputError) as error:
            fg.load_study(path)
        assert {problem.file for problem in error.value.problems} == {str(path)}
        return [problem.cause for problem in error.value.problems]

    return read


def test_a_file_of_format_1_still_means_the_same():
    study = fg.load_study(FROZEN)
    assert (study.network.name, study.load_growth) == ("rbts+common-mode", (0, 0.02))
    assert (study.budget, study.eens_limit_mwh, study.load_scale) == (50e6, 100, 1.05)
    _, twice, feeder, rebuild = projects = projects_of(study)
    assert [x.capital_cost for x in projects] == [17e6, 34e6, 7.75e6, 1e6]
    assert [row.generator for row in twice.apply(study.network).maintenance] == ["N#1", "N#2"]
    assert annual_investment(study, feeder) == pytest.approx(7.75e6 * 0.08386016)
    assert annual_investment(study, rebuild) == pytest.approx(1e6 * 0.09367878 - 2e5)
    built = rebuild.apply(study.network)
    assert (built.installed_mw, built.find("L1").rating_mw, len(built.storage)) == (240, 100, 1)
    assert feeder.apply(study.network).find("L10").to_bus == "6"


def test_built_in_studies_open_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    networks = {name: fg.load_study(name).network.name for name in built_in_studies()}
    assert networks == {
        "jeps-synthetic": "jeps-synthetic",
        "rts79-projects": "rts79",
        "rts79-reserve": "rts79",
    }


def test_the_jordanian_study_is_the_papers_and_says_that_its_network_is_not():
    study = fg.load_study("jeps-synthetic")
    annual = [annual_investment(study, project) / 1e3 for project in study.alternatives]
    assert annual == pytest.approx([1002.45, 15275.41, 1803.35, 12729.51], abs=0.005)
    assert study.load_growth == (0, 0.02, 0.04, 0.06, 0.08, 0.10)
    assert "SYNTHETIC" in study.network.description
    assert "invented" in study.network.notes[0]


def test_a_network_is_looked_for_beside_the_file(tmp_path, monkeypatch):
    fg.save(meshed(), tmp_path / "plans" / "rbts")
    monkeypatch.chdir(tmp_path / "plans")
    for folder, name in ((tmp_path / "plans", "meshed"), (tmp_path, "rbts")):
        (folder / "study.toml").write_text('network = "rbts"', encoding="utf-16")
        assert fg.load_study(folder / "study.toml").network.name == name


def test_all_faults_are_reported_at_once(faults):
    assert faults("""
        discount_rat = 0.1
        discount_rate = 10
        load_growth = [0, 2, 0]
        [[alternative]]
        name = "A"
        capitol_cost = 1
        capital_cost = -5
        generators = [{ name = "N", bus = "99", capacity = 20 }]
        [[alternative]]
        retire = ["G99"]
        uprate = [{ name = "L1", rating_mw = -1 }]
        branches = [{ name = "L2", from_bus = 1, to_bus = 2, cost_per_km = 5 }]
    """) == [
        "unknown key 'discount_rat' (did you mean 'discount_rate'?)",
        "alternative 'A', unknown key 'capitol_cost' (did you mean 'capital_cost'?)",
        "alternative 'A', generators entry 1, unknown key 'capacity': write capacity_mw, in MW",
        "alternative 2, branches entry 1, cost_per_km: needs length_km beside it",
        "discount_rate: 10 is outside [0, 1]: write 0.1 for 10 %",
        "load_growth: 2 is outside (-1, 1]: write 0.02 for 2 %, and use load_scale for more",
        "load_growth: 0 is listed twice",
        "alternative 'A', capital_cost: -5 is negative",
        "alternative 'A', generators entry 1, bus: unknown bus '99'",
        "alternative 'A', generators entry 1, capacity_mw: is blank, but a value is required",
        "alternative 2, retire: unknown name 'G99' (did you mean 'G9'?)",
        "alternative 2, uprate 'L1', rating_mw: -1 is negative",
        "alternative 2, branches entry 1, name: duplicate branch name 'L2'",
        "alternative 2, name: is needed",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 2", "newer format"),
        ("flow = ", "not valid TOML"),
        ("flow = 'ac'", "not one of copperplate, transport, dc"),
        ("peak = 'yes'", "peak: 'yes' is not true or false"),
        ("life_years = 0", "life_years: must be above 0"),
        ("budget = nan", "budget: nan is not a finite number"),
        ("load_growth = []", "at least one level"),
        ("load_growth = {}", "at least one level"),
        ("alternative = 3", "must be a list of tables"),
        ("alternative = [{ name = 'base' }]", "is kept for the network as it stands"),
        ("alternative = [{ name = 'A' }, { name = 'A' }]", "is used twice"),
        ("alternative = { name = ['A'] }", "is not text"),
        ("alternative = { name = 'A', capital_cost = '17 M$' }", "'17 M$' is not a number"),
        ("alternative = { name = 'A', length_km = 9, cost_per_km = -1 }", "-1 is negative"),
        ("alternative = { name = 'A', length_km = 9 }", "length_km: needs cost_per_km"),
        ("alternative = { name = 'A', retire = 'bus:6' }", "cannot be retired"),
        ("alternative = { name = 'A', retire = 'G1', up_to = 2 }", "can be repeated"),
        ("alternative = { name = 'A', uprate = { name = '6', load_mw = 1 } }", "only site_"),
        ("alternative = { name = 'A', uprate = { name = 'L1', mw = 1 } }", "unknown key 'mw'"),
        ("alternative = { name = 'A', uprate = { rating_mw = 1 } }", "name: is needed"),
        ("alternative = { name = 'A', buses = { name = '7', load_mw = 1 } }", "the same load"),
        (
            "alternative = { name = 'A', branches = { name = 'N', from_bus = 1, to_bus = 2 } }",
            "'N', reactance_pu: is needed for dc flow",
        ),
    ],
)
def test_a_fault_is_named(faults, text, cause):
    (found,) = faults(text)
    assert cause in found


def test_other_faults_show_even_if_the_network_is_missing(faults):
    missing, negative = faults("budget = -1", head='network = "nowhere"\n')
    assert "'nowhere' is not beside this file" in missing
    assert negative == "budget: -1 is negative"
    assert "network: is needed" in faults("", head="")[0]


def test_a_study_needs_a_price_for_lost_load(faults):
    assert "interruption_cost_per_kwh: is needed" in faults("", head='network = "four-bus"')[0]


def test_a_study_made_in_python_is_checked_as_well():
    full = meshed().update("A", site_capacity_mw=180)
    with pytest.raises(fg.InputError, match="'big', the network's buses, 'A', site_capacity_mw"):
        fg.Study(full, [fg.Alternative("big", add=unit("N", "A", 10))])


def test_the_command_line_exits_with_2(run):
    assert "built-in studies are" in run("expand", "nowhere.toml", code=2).stderr
