"""Published and independently computed results; docs/validation.md gives their sources."""

import math
from pathlib import Path

import pytest

import firmgrid as fg

approx = pytest.approx
FOUR_BUS_PARTS = ["G1", "G2", "T1", "T2", "T3", "T4", "T5"]


def with_probabilities(network, probabilities):
    rows = zip(network.load_levels, probabilities, strict=True)
    return network.replace(load_levels=[fg.LoadLevel(row.level, p) for row, p in rows])


@pytest.mark.parametrize(
    ("probabilities", "expected"),
    [
        (
            (0.5, 0.3, 0.2),
            "20.513325 42.486675 12.173325 3.963806 4.376194 "
            "16.389016 17.450984 3.401109 2.758891 0.532543",
        ),
        (
            (0.45, 0.35, 0.2),
            "21.364197 43.635803 12.824197 4.097501 4.442499 "
            "15.103850 16.936150 3.198562 2.761438 0.549222",
        ),
    ],
)
def test_four_bus_exact_rows(four_bus, probabilities, expected):
    result = fg.assess(with_probabilities(four_bus, probabilities))
    found = [result.elns, *result.quality.values(), result.lolp]
    assert [index.value for index in found] == approx(list(map(float, expected.split())), abs=6e-7)
    assert {index.stderr for index in found} == {0}


def test_four_bus_gives_table_2_but_for_its_two_misprints(four_bus):
    states = fg.assess(four_bus).tables["states"]
    ours = states[states.load_mw.round(6) == 35].set_index("outages")
    columns = ["available_mw", "reach_mw", "lns_mw", "utilized_mw", "bottled_mw"]

    def row_for(flags):
        return ours.loc[
            ",".join(n for n, up in zip(FOUR_BUS_PARTS, flags, strict=True) if up == "0")
        ]

    text = (Path(__file__).parent / "published" / "alshammari-table-2.txt").read_text()
    printed = [line.split() for line in text.splitlines() if not line.startswith("#")]
    differing = [
        number
        for number, (flags, *cells) in enumerate(printed, 1)
        if row_for(flags)[[*columns, "outage_probability"]].tolist()
        != approx(list(map(float, cells)), abs=6e-7)
    ]
    assert (len(printed), differing) == (57, [22, 50])
    assert row_for(printed[49][0]).utilized_mw == approx(12)


def test_four_bus_distributions_peak_where_the_paper_says(four_bus):
    table = fg.assess(four_bus).tables["distributions"]

    def likeliest(index, load):
        rows = table[(table["index"] == index) & (table.load_mw.round(6) == load)]
        return rows.sort_values("probability", ascending=False).value_mw.tolist()

    assert likeliest("bottled", 115)[0] == 15
    assert set(likeliest("surplus", 35)[:2]) == {0, 50}


def test_rbts_at_peak(rbts):
    result = fg.assess(rbts, peak=True)
    assert result.method == "enumeration"
    assert result.lolp.value == approx(0.009761, abs=5e-7)
    assert result.elns.value == approx(0.1200, abs=5e-5)
    # The reference left out up to 1e-6 of the probability, which is worth 0.3 MWh.
    by_bus = (result.buses.elns * 8760)[["3", "5", "6"]].tolist()
    assert by_bus == approx([850.8, 0.2, 200.0], abs=0.3)


@pytest.mark.parametrize(
    ("peak", "lolp", "eens"),
    [(False, (0.001203, 2e-6), (1299.4, 0.9)), (True, (0.084649, 3e-6), (128438, 3))],
)
def test_rts79_under_dc(rts79, peak, lolp, eens):
    result = fg.assess(rts79, peak=peak, samples=10_000_000, quality=False)
    for found, (value, error) in ((result.lolp, lolp), (result.eens, eens)):
        assert abs(found.value - value) < 3 * math.hypot(found.stderr, error)
        assert found.stderr < 0.005 * value
