"""Loads on feeders in closed form, and the indices of areas and delivery points, by brute force."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planning_cases import assert_near, line, rows_by, unit
from strategies import small_systems

import firmgrid as fg
from firmgrid.analytic import islanding
from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.islanding import FeederLoads, IslandingControl
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

approx = pytest.approx


def every_state(grid):
    """And the probability of each."""
    processes, chosen, chances = grid.outages.processes, [], []
    for out in itertools.product((False, True), repeat=len(processes)):
        chance = np.prod(
            [
                x.probability if down else 1 - x.probability
                for x, down in zip(processes, out, strict=True)
            ]
        )
        for period, weight in enumerate(grid.periods.weight):
            names = [x.key for x in itertools.compress(processes, out)]
            chosen.append(grid.state(names, period))
            chances.append(chance * weight)
    return States.joined(chosen), np.array(chances)


@st.composite
def loops(draw):
    """A tree that is mostly chains, with a few more branches and at most two supplies."""
    count = draw(st.integers(3, 7))
    ends = [(draw(st.sampled_from([n - 1, n - 1, n // 2])), n) for n in range(1, count)]
    ends += [draw(st.permutations(range(count)))[:2] for _ in range(draw(st.integers(1, 2)))]
    rates = st.sampled_from([0.1, 0.3, 0])
    supplies = {0, max(draw(st.integers(-count, count - 1)), 0)}
    return fg.Network(
        buses=[fg.Bus(str(n), load_mw=draw(st.sampled_from([1 + n, 0]))) for n in range(count)],
        generators=[unit(f"G{n}", str(n), 99, 0) for n in supplies],
        branches=[
            line(f"L{n}", tuple(map(str, pair)), 99, out=draw(rates)) for n, pair in enumerate(ends)
        ],
    )


def with_loops(grid):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(islanding, "_LARGE_GRID", 1)
        return FeederLoads(grid)


@given(loops())
def test_a_dead_bus_loses_all_its_load(network):
    grid = Grid(network, "transport")
    states = every_state(grid)[0]
    (state, bus), found = with_loops(grid).dead(states), new_evaluator(grid).evaluate(states)
    assert found.row_shed[found.row[state], bus] == approx(grid.highest_load[bus])


def test_the_looped_feeders_of_a_large_grid_are_summed_exactly():
    """Each loop leaves the hub, passes three loads and comes back."""
    loads = [(f"{loop}.{n}", n) for loop in range(34) for n in (1, 2, 3)]
    paths = [["hub", *(f"{loop}.{n}" for n in (1, 2, 3)), "hub"] for loop in range(34)]
    ends = [pair for path in paths for pair in itertools.pairwise(path)]
    network = fg.Network(
        buses=[fg.Bus("hub"), *(fg.Bus(name, load_mw=1) for name, _ in loads)],
        generators=[unit("G", "hub", 200, 0)],
        branches=[line("-".join(pair), pair, 10, out=0.01) for pair in ends],
    )
    result = fg.assess(network, method="sampling", samples=2000, quality=False)
    dead = {n: (1 - 0.99**n) * (1 - 0.99 ** (4 - n)) for n in (1, 2, 3)}
    assert result.elns.value == approx(34 * sum(dead.values()))
    assert result.lolp.value == approx(1 - (0.99**4 + 4 * 0.01 * 0.99**3) ** 34)
    assert result.bus_indices["7.2"]["lolp"].value == approx(dead[2])


@given(small_systems() | loops())
def test_the_means_of_the_control_are_those_of_its_states(network):
    grid = Grid(network, "transport")
    states, chance = every_state(grid)
    groups = np.arange(len(grid.buses)) % 2 == np.array([[0], [1]])
    for plate in (CopperPlate(grid), None):
        control = IslandingControl(grid, with_loops(grid), plate)
        found = control.outcome_of(states, control.generation(states))
        mw = np.column_stack([found.lns, found.row_shed[found.row]])
        assert control.means.losses[::2] == approx(chance @ (mw > 1e-6), abs=1e-9)
        assert control.means.losses[1::2] == approx(chance @ mw, abs=1e-6)
        assert control.means.by_kind.sum(axis=1) == approx(control.means.losses[:2], abs=1e-9)
        assert control.chance_of_loss(groups) == approx(
            chance @ ((mw[:, 1:] > 1e-6) @ groups.T), abs=1e-9
        )


def feeders(count=60, out=0.02):
    """Small loads on feeders of their own, of which the first has a second in line behind it."""
    buses = [fg.Bus("0", load_mw=900), *(fg.Bus(str(n), load_mw=2) for n in range(1, count + 1))]
    ends = [("0" if n != 2 else "1", str(n)) for n in range(1, count + 1)]
    branches = [line(f"to {pair[1]}", pair, 10, out=out) for pair in ends]
    return fg.Network(buses=buses, generators=[unit("G", "0", 2000, 0)], branches=branches)


def test_radial_loads_are_summed_exactly_and_the_result_says_that_they_rule_lolp():
    result = fg.assess(feeders(), samples=2000)
    assert result.lolp.value == approx(1 - 0.98**60)
    assert result.bus_indices["2"]["lolp"].value == approx(1 - 0.98**2)
    assert result.elns.value == approx(2 * (59 * 0.02 + 1 - 0.98**2))
    assert result.indices["system_minutes"].value == approx(60 * result.eens.value / 1020)
    assert result.indices["mean_bus_lole"].value == approx(result.eens.value / 1020)
    assert any("dominated by small radial loads: 60 branches" in note for note in result.notes)
    plain = fg.assess(feeders(), samples=2000, plain=True)
    assert_near(plain.elns, result.elns.value)
    assert plain.elns.stderr > 1e-2


def test_a_large_radial_load_gets_no_such_note(rbts):
    assert not any("radial" in note for note in fg.assess(rbts, samples=2000).notes)


@pytest.fixture(scope="module")
def two_areas():
    loads = {
        "A": (10, "north", 3),
        "B": (45, "north", 1),
        "C": (60, "south", 2),
        "D": (15, "south", 5),
    }
    buses = [
        fg.Bus(name, load_mw=mw, area=area, interruption_cost_per_kwh=cost)
        for name, (mw, area, cost) in loads.items()
    ]
    return fg.Network(
        buses=buses,
        generators=[unit("G1", "A", 100, 0.05), unit("G2", "C", 50, 0.1)],
        branches=[
            line("AB", "AB", 60, out=0.04),
            line("AC", "AC", 50, out=0.03),
            line("CD", "CD", 30, out=0.02),
        ],
        profiles={"load": [1, 0.7, 0.5, 0.9] * 12},
    )


def by_brute_force(network, flow):
    """Each area's LOLP and eLNS, and the load-weighted mean of the buses' LOLP."""
    parts, sums = (*network.generators, *network.branches), np.zeros(5)
    for out, hour in itertools.product(itertools.product((0, 1), repeat=5), (1, 2, 3, 4)):
        rates = [
            x.unavailability if down else 1 - x.unavailability
            for x, down in zip(parts, out, strict=True)
        ]
        names = [x.name for x in itertools.compress(parts, out)]
        shed = np.array([*fg.solve_state(network, names, flow=flow, hour=hour).shedding.values()])
        north, south, share = shed[:2].sum(), shed[2:].sum(), (shed > 0) @ [10, 45, 60, 15] / 130
        sums += np.prod(rates) / 4 * np.array([north > 0, north, south > 0, south, share])
    return sums


@pytest.fixture(scope="module")
def truth(two_areas):
    return {flow: by_brute_force(two_areas, flow) for flow in ("dc", "copperplate")}


@pytest.mark.parametrize(
    "options",
    [
        {"method": "convolution", "flow": "copperplate"},
        {"method": "enumeration"},
        {"order": 2},
        {"samples": 20_000},
        {"samples": 20_000, "plain": True},
        {"samples": 20_000, "importance": True},
        {"years": 3000},
        {"method": "sequential", "samples": 6000},
    ],
    ids=str,
)
def test_an_area_loses_load_when_any_of_its_buses_does(two_areas, truth, options):
    result, true = fg.assess(two_areas, **options), truth[options.get("flow", "dc")]
    areas = rows_by(result, "areas", "area")
    found = [areas[area][index] for area in ("north", "south") for index in ("lolp", "elns")]
    found.append(result.indices["mean_bus_lole"].scaled(1 / 48, ""))
    for estimate, value in zip(found, true, strict=True):
        assert abs(estimate.value - value) <= 4 * estimate.stderr + 1e-9
        assert estimate.stderr < 0.15 * value
    assert found[1].value + found[3].value == approx(result.elns.value, rel=1e-3)


def test_interruptions_of_areas_and_delivery_points_follow_from_the_feeders_rates():
    network = feeders(3, out=0.01)
    buses = [dataclasses.replace(bus, area="ab"[bus.name == "3"]) for bus in network.buses]
    result = fg.assess(network.replace(buses=buses), years=400)
    areas, alone = rows_by(result, "areas", "area"), 8760 * 0.01 / 10
    in_line = 2 * alone * 0.99
    assert_near(areas["a"]["lolf"], in_line)
    assert_near(areas["b"]["lolf"], alone)
    assert_near(result.indices["mean_bus_lolf"], 2 * (2 * alone + in_line) / 906)


def test_the_terminal_shows_the_areas(run, two_areas, tmp_path):
    fg.save(two_areas, tmp_path / "net")
    printed = run("assess", tmp_path / "net").stdout
    assert all(word in printed for word in ("north", "south", "System minutes", "Bus LOLE"))
