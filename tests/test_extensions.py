import pytest

import firmgrid as fg
from firmgrid.io.sources import extensions_of

pytestmark = pytest.mark.filterwarnings("error")

SUN = {
    "generators.csv": "name,bus,capacity_mw,profile\nSun,A,20,sun\n",
    "profiles.csv": "sun\n0\n1\n",
    "network.toml": "description = 'Panels'\nnotes = ['Planned']",
}


@pytest.fixture
def town(tmp_path):
    def town(**changes):
        base = fg.Network(
            buses=[fg.Bus("A", load_mw=5)],
            generators=[fg.Generator("G", bus="A", capacity_mw=9)],
            profiles={"load": [1, 0.5]},
            notes=["Old"],
        )
        fg.save(base, tmp_path)
        (folder := tmp_path / "extensions" / "sun").mkdir(parents=True)
        for name, text in SUN.items():
            (folder / name).write_text(changes.get(name.partition(".")[0], text))
        return tmp_path

    return town


def test_an_extension_adds_rows_profiles_and_notes_only_when_asked(town):
    folder = town()
    assert extensions_of(folder) == {"sun": "Panels"}
    assert fg.load(folder).installed_mw == 9
    network = fg.load(folder, extensions=["sun", "sun"])
    assert (network.name, network.notes) == ("network+sun", ("Old", "Planned"))
    assert (network.installed_mw, list(network.series["sun"])) == (29, [0, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generators": SUN["generators.csv"] + "G,A,1,\n"}, "row 3, column name: duplicate"),
        ({"profiles": "sun\n0\n7\n"}, "row 3, column sun: 7 is outside"),
        ({"profiles": "sun\n0\n"}, "column sun: has 1 hours"),
        ({"profiles": "sun,load\n0,1\n1,1\n"}, "already has a profile"),
        ({"profiles": "weather_year,sun\na,0\nb,1\n"}, "differs from the weather years"),
        ({"network": "base_mva = 10"}, "unknown key 'base_mva'"),
    ],
)
def test_a_fault_is_reported_in_the_extension_s_own_file(town, changes, message):
    folder = town(**changes)
    with pytest.raises(fg.InputError, match=message) as caught:
        fg.load(folder, extensions="sun")
    (problem,) = caught.value.problems
    assert problem.file.startswith(str(folder / "extensions" / "sun" / next(iter(changes))))


def test_an_unknown_extension_lists_the_available_ones(run):
    message = run("check", "rbts", "--with", "wind,derate", code=2).stderr
    assert "(did you mean 'derated'?); rbts has common-mode, damage, derated, wind" in message


@pytest.mark.parametrize(("name", "installed"), [("rbts", 280), ("rts79", 3855)])
def test_the_built_in_extensions_load_together(name, installed, run):
    described = extensions_of(name)
    assert all(described.values())
    network = fg.load(name, extensions=sorted(described.keys() - {"uncertainty-2"}))
    assert network.installed_mw == installed
    listed = run("networks").stdout
    assert all(f"--with {extension}: " in listed for extension in described)


def test_the_shipped_uncertainty_is_the_seven_step_model(rts79):
    shipped = fg.load("rts79", extensions="uncertainty-5").load_uncertainty
    made = rts79.with_load_uncertainty(0.05).load_uncertainty
    assert [step.factor for step in shipped] == pytest.approx([step.factor for step in made])
    assert [step.probability for step in shipped] == [step.probability for step in made]
