"""What an import assumed is said only while it holds."""

import dataclasses

import pytest

import firmgrid as fg

STEADY, FIRM = "lasts all year", "can always give their capacity"


def imported(plants=2, **options):
    case = {
        "baseMVA": 100,
        "bus": [[1, 3, 10, 0, 0, 0, 1, 1, 0, 230], [2, 1, 80, 0, 0, 0, 1, 1, 0, 230]],
        "gen": [[1, 80, 0, 0, 0, 1, 100, 1, mw, 0] for mw in (9999, *[20] * plants)],
        "genfuel": ["coal", *["wind"] * plants],
        "branch": [[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1]],
    }
    return fg.load(case, **options)


def said(network, words):
    return [note for note in fg.solve_state(network).notes if words in note]


@pytest.mark.parametrize("typical", [False, "1979", "gads"])
@pytest.mark.parametrize("plants", [2, 8])
def test_an_unchanged_import_keeps_every_note(plants, typical):
    network = imported(plants, typical_outages=typical)
    assert said(network, "")[: len(network.notes)] == list(network.notes)
    assert all(said(network, words) for words in (STEADY, FIRM, "unlimited", "placeholder"))


def test_profiles_end_the_notes_on_steady_load_and_firm_wind(tmp_path, run):
    network = imported(typical_outages=True)
    units = [
        dataclasses.replace(unit, profile="wind" if unit.type == "wind" else None)
        for unit in network.generators
    ]
    network = network.replace(generators=units, profiles={"load": [1, 0.5], "wind": [0, 1]})
    fg.save(network, tmp_path / "case")
    for text in (" ".join(fg.assess(network).notes), run("check", tmp_path / "case").output):
        assert "typical outage values" in text
        assert STEADY not in text
        assert FIRM not in text


@pytest.mark.parametrize(
    ("plants", "left"), [(2, "(G1_3)."), (7, "(G1_3, G1_4, G1_5, G1_6, G1_7 and 1 more).")]
)
def test_a_note_names_only_the_parts_that_are_left(plants, left):
    network = imported(plants)
    coal, first, *rest = network.generators
    units = [coal, dataclasses.replace(first, profile="shape"), *rest]
    network = network.replace(generators=units, profiles={"shape": [0.5, 1]})
    assert said(network, STEADY) == ["Assumed: the load of the case lasts all year."]
    assert said(network, FIRM)[0].endswith(left)
    buses = [dataclasses.replace(network.buses[0], profile="shape"), network.buses[1]]
    assert said(network.replace(buses=buses), STEADY)[0].endswith("at some buses (2).")


def test_ratings_capacities_and_outage_data_end_their_notes():
    network = imported().update("L1_2_1", rating_mw=90, forced_outage_rate=0.01)
    network = network.update("G1_1", capacity_mw=99, forced_outage_rate=0.1)
    assert not said(network, "unlimited") + said(network, "placeholder")
    assert said(network, "so these never fail") == [
        "No outage data, so these never fail: 2 of 3 generators (G1_2, G1_3)."
    ]


@pytest.mark.parametrize("typical", ["1979", "gads"])
def test_own_outage_data_ends_the_notes_on_typical_values(tmp_path, typical):
    fg.save(imported(typical_outages=typical), tmp_path / "case")
    (table := tmp_path / "own.csv").write_text(
        "kind,forced_outage_rate\ngenerator,0.0123\nbranch,0.00123\n"
    )
    network = fg.load(tmp_path / "case", outage_data=table)
    assert not said(network, "typical") + said(network, "statistics")
