import itertools
import math
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import assert_agrees, chain_risk
from strategies import modelled_systems

import firmgrid as fg
from firmgrid.analytic import convolution, copper_plate, resolution
from firmgrid.analytic.copper_plate import DOWN, NEAREST, UP, CopperPlate
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ints

approx = pytest.approx


def convolve(network, **options):
    return fg.assess(network, method="convolution", **options)


# Allan, Billinton and Abdel-Gawad (1986) give the days; docs/validation.md has every source.
# The maintenance schedule is from memory and unverified.
@pytest.mark.parametrize(
    ("name", "extension", "expected"),
    [
        ("rts79", "", "lole_days 1.368863 lole 9.394175 eens 1176.298 lolf 2.0197"),
        ("rts79", "derated", "lole_days 0.882577 lole 5.665974 eens 650.751"),
        ("rts79", "uncertainty-2", "lole_days 1.451098 lole 10.019622 eens 1270.709"),
        ("rts79", "uncertainty-5", "lole_days 1.911288 lole 13.552291 eens 1842.091"),
        ("rts79", "maintenance", "lole_days 2.666587 lole 17.911573 eens 2092.636"),
        ("rbts", "", "lole 1.091560 eens 9.861351 lolf 0.22830"),
        ("rts96", "", "lole_days 0.037999 lole 0.138914 eens 24.260 lolf 0.05296"),
    ],
)
def test_published_generation_adequacy(name, extension, expected):
    indices = convolve(fg.load(name, extensions=extension)).indices
    words = expected.split()
    for index, printed in zip(words[::2], words[1::2], strict=True):
        assert f"{indices[index].value:.{len(printed.partition('.')[2])}f}" == printed
        assert indices[index].stderr == 0


def test_published_values_at_peak_and_with_two_state_peakers(rts79, rbts):
    assert convolve(rts79, peak=True).indices["lolf"].value == approx(19.5124, abs=5e-5)
    assert convolve(rbts, peak=True).eens.value == approx(821.00005, abs=5e-6)
    assert convolve(rts79, load_scale=1.1).indices["lole_days"].value == approx(6.680513, abs=5e-7)
    for number, lole in enumerate((8.03124, 6.81170)):
        rts79 = rts79.add(
            fg.Generator(f"P{number}", bus="1", capacity_mw=25, mttf_h=550, mttr_h=75)
        )
        assert convolve(rts79).lole.value == approx(lole, abs=5e-6)


def test_the_outage_table_of_two_units_is_the_textbooks():
    units = [
        fg.Generator(n, bus="a", capacity_mw=mw, mttf_h=90, mttr_h=10)
        for n, mw in (("g", 20), ("h", 30))
    ]
    table = fg.assess(fg.Network(buses=[fg.Bus("a", load_mw=25)], generators=units)).tables[
        "outage_table"
    ]
    assert table.available_mw.tolist() == [50, 30, 20, 0]
    assert table.probability.tolist() == approx([0.81, 0.09, 0.09, 0.01])
    assert table.cumulative_probability.tolist() == approx([1, 0.19, 0.1, 0.01])
    assert (table.cumulative_frequency / 8760).tolist() == approx([0, 0.018, 0.01, 0.002])


@settings(max_examples=50)
@given(modelled_systems())
def test_convolution_is_complete_enumeration_on_the_copper_plate(network):
    options = {"flow": "copperplate", "well_being": True, "critical": True}
    found, true = (fg.assess(network, method=m, **options) for m in ("convolution", "enumeration"))
    pairs = [(found.indices, true.indices), (found.quality, true.quality)]
    pairs += zip(found.bus_indices.values(), true.bus_indices.values(), strict=True)
    for table in ("weather_years", "components"):
        rows = [
            sorted(r.breakdowns.get(table, ()), key=lambda row: next(iter(row.values())))
            for r in (found, true)
        ]
        pairs += zip(*rows, strict=True)
    for ours, theirs in pairs:
        for name, value in theirs.items():
            if isinstance(value, fg.Estimate):
                assert_agrees(ours[name], value, sigmas=1, name=name)
    likeliest = [r.tables["failure_states"].get("probability", []) for r in (found, true)]
    assert list(likeliest[0]) == approx(list(likeliest[1]))


@st.composite
def profiled_fleets(draw):
    """Units that fail and follow profiles, and buses that differ in cost, shape and size."""

    def pick(*choices):
        return draw(st.sampled_from(choices))

    def outage():
        return {"forced_outage_rate": pick(0.05, 0.05, 0.3), "mttr_h": pick(2, 9)}

    buses = [
        fg.Bus(
            f"b{n}",
            load_mw=pick(20, 13.7, 0, 3e-6, 2e-5, 1e-4) if n else pick(11, 35),
            interruption_cost_per_kwh=pick(1, 1, 1, 4),
            profile=pick(None, None, "rain"),
        )
        for n in range(draw(st.integers(1, 6)))
    ]
    units = [
        fg.Generator(
            f"g{n}",
            bus="b0",
            capacity_mw=pick(10, 10, 10, 25, 7.3),
            profile=pick(None, "sun", "sun", "rain"),
            cost_per_mwh=pick(0, 3, 8),
            **outage(),
        )
        for n in range(draw(st.integers(3, 6)))
    ]
    network = fg.Network(
        buses=buses,
        generators=[*units, fg.Generator("firm", bus="b0", capacity_mw=pick(0, 12), profile="sun")],
        profiles={
            "load": [0.5, 0.9, 1, 0.6, 0.8, 0.4, 0.7, 1],
            "sun": [0, 0, 0.5, 1, 0.5, 0.5, pick(0.25, math.pi / 7), 0],
            "rain": [1, 0.8, 0.8, 0.1, 0, 0.3, 0.3, 1],
        },
        weather_years=pick([], ["dry", "wet"]),
    )
    shares = [(1, 0.7), (0.5, 0.2), (0, 0.1)]
    extras = [
        [
            fg.GeneratorState("g0", available_mw=share * units[0].capacity_mw, probability=p)
            for share, p in shares
        ],
        [fg.CommonMode("storm", members=pick("g0,g1", "g1,g2,firm", "firm"), **outage())],
        [fg.Maintenance("g1", first_hour=2, duration_h=2)],
        [fg.Maintenance("g2", first_hour=3, duration_h=2)],
        [fg.LoadFactor(0.8, 0.4), fg.LoadFactor(1.2, 0.6)],
    ]
    return network.add(*(row for rows in extras if draw(st.booleans()) for row in rows))


@st.composite
def layouts(draw):
    """Any split into seasonal and hourly units must do, and any size of block."""
    seasonal, cells = draw(st.integers(0, 3)), draw(st.sampled_from([1, 40, 2**20]))

    @contextmanager
    def forced():
        with (
            mock.patch.object(
                resolution, "_candidates", lambda _, v: [(v[:seasonal], v[seasonal:])]
            ),
            mock.patch.object(copper_plate, "_SPARSE_CELLS_AT_ONCE", cells),
        ):
            yield

    return forced


def every_state(grid):
    """Each combination of modes in each period, and its probability."""
    choices = [
        [(1 - process.probability, ()), *((m.probability, m.outages) for m in process.modes)]
        for process in grid.outages.processes
    ]
    picks, weight = list(itertools.product(*choices)), grid.periods.weight
    out = [[x for _, outages in pick for x in outages] for pick in picks for _ in weight]
    period = np.tile(np.arange(len(weight)), len(picks))
    states = States(np.cumsum([0, *map(len, out)]), ints(itertools.chain(*out)), period)
    return states, np.kron([math.prod(p for p, _ in pick) for pick in picks], weight)


@settings(max_examples=150)
@given(
    profiled_fleets(),
    layouts(),
    st.sampled_from([300, 3e3, 3e4, 3e6]),
    st.sampled_from([DOWN, NEAREST, UP]),
)
def test_the_means_are_those_of_the_outcomes_at_any_resolution(network, layout, work, rounding):
    grid = Grid(network, "copperplate")
    with layout():
        plate = CopperPlate(grid, work).rounded(rounding)
    states, chance = every_state(grid)
    generation = plate.generation(states)
    outcome = plate.outcome_of(states, generation)
    shed = np.column_stack([outcome.lns, outcome.row_shed[outcome.row]])
    losses = np.stack([shed > LOSS_MW, shed], axis=2).reshape(len(shed), -1)
    assert plate.means.losses == approx(chance @ losses, rel=1e-9, abs=1e-14)
    year = grid.calendar.weather_year(states.period)
    for number, found in enumerate(plate.means.by_weather):
        mine = year == number
        assert found == approx(np.average(losses[mine, :2], axis=0, weights=chance[mine]))
    spare = generation - grid.periods.total_load[states.period]
    assert plate.means.pair_totals[1:3] == approx(np.maximum([-spare, spare], 0) @ chance)


def figures(result):
    found = {name: result.indices[name] for name in ("lolp", "eens", "lohe", "p_margin")}
    for row in result.breakdowns["components"]:
        found |= {(row["component"], k): v for k, v in row.items() if isinstance(v, fg.Estimate)}
    return found


@settings(max_examples=80)
@given(profiled_fleets(), layouts(), st.sampled_from([1e3, 1e4, 1e7]))
def test_hourly_units_give_exact_results_or_bounds_that_hold(network, layout, work):
    options = {"flow": "copperplate", "well_being": True, "critical": True}
    with layout(), mock.patch.object(convolution, "_WORK", work):
        result = convolve(network, production=True, **options)
    found, true = figures(result), fg.assess(network, method="enumeration", **options)
    expected = {name: estimate.value for name, estimate in figures(true).items()}

    grid = Grid(network, "copperplate")
    states, chance = every_state(grid)
    available = available_mw(grid, states)
    load = grid.periods.total_load[states.period]
    lost = load - available.sum(axis=1) > LOSS_MW
    peaks = (grid.ceiling - grid.periods.total_load).reshape(-1, network.hours).argmin(axis=1)
    at_peak = states.period % network.hours == peaks[states.period // network.hours]
    found["days"] = result.indices["lole_days"]
    expected["days"] = chance @ (lost & at_peak) * network.hours
    for row in result.breakdowns["production"]:
        output = np.minimum(available[:, grid.outages.names.index(row["unit"])], load)
        found[row["unit"]], expected[row["unit"]] = row["energy"], chance @ output * network.hours
        load = load - output

    for name, value in expected.items():
        one = found[name]
        lower, upper = (one.value,) * 2 if one.lower is None else (one.lower, one.upper)
        assert lower - 1e-9 <= value <= upper + 1e-9, name


def available_mw(grid, states):
    """By state and unit."""
    fleet, left = grid.fleet, np.ones((len(states.period), len(grid.units)))
    state = np.repeat(np.arange(len(left)), np.diff(states.first))
    hit = state, fleet.outage_part[states.outages]
    np.minimum.at(left, hit, fleet.remaining_fraction[states.outages])
    return left * fleet.unit_mw * grid.periods.output_shapes[states.period][:, fleet.unit_shape]


@given(profiled_fleets(), layouts())
def test_frequency_with_hourly_units_counts_every_way_into_a_loss(network, layout):
    network = network.replace(profiles={k: np.round(v, 1) for k, v in network.profiles.items()})
    grid = Grid(network, "copperplate")
    states, chance = every_state(grid)
    lost = grid.periods.total_load[states.period] - available_mw(grid, states).sum(axis=1) > LOSS_MW
    shape = [*(len(process.modes) + 1 for process in grid.outages.processes), -1, network.hours]
    lost, chance = lost.reshape(shape), chance.reshape(shape)
    per_hour = chance[lost & ~np.roll(lost, 1, axis=-1)].sum()
    for axis, process in enumerate(grid.outages.processes):
        for index, mode in enumerate(process.modes, 1):
            repaired = lost.take(index, axis) & ~lost.take(0, axis)
            per_hour += chance.take(index, axis)[repaired].sum() / mode.hours
    with layout():
        assert convolve(network).indices["lolf"].value == approx(per_hour * network.hours, rel=1e-9)


def test_many_hours_do_not_coarsen_the_step(rts79):
    flow = np.random.default_rng(1).integers(0, 501, rts79.hours) / 500
    network = rts79.replace(profiles={**rts79.profiles, "river": flow})
    for unit in (unit for unit in rts79.generators if unit.capacity_mw == 50):
        network = network.update(unit.name, profile="river")
    plate = CopperPlate(Grid(network))
    assert (plate.exact, plate.plate.step_mw, len(plate.hourly)) == (True, 0.1, 6)


def test_hundreds_of_hourly_units_coarsen_only_their_own_step(rts79):
    random = np.random.default_rng(2)
    turbines = [
        fg.Generator(f"w{n}", bus="1", capacity_mw=mw, profile="wind", forced_outage_rate=0.05)
        for n, mw in enumerate(random.uniform(1, 5, 300))
    ]
    network = rts79.replace(profiles={**rts79.profiles, "wind": random.random(rts79.hours)})
    plate = CopperPlate(Grid(network.add(*turbines)))
    lower, upper = (plate.rounded(way).means.losses[1] for way in (DOWN, UP))
    assert plate.plate.step_mw <= 0.01
    assert lower < plate.means.losses[1] < upper < 1.5 * lower


def test_fractional_capacities_get_bounds_that_hold(rbts):
    for number, unit in enumerate(rbts.generators):
        rbts = rbts.update(unit.name, capacity_mw=unit.capacity_mw + math.sin(number + 1))
    options = {"flow": "copperplate", "peak": True, "well_being": True}
    found, true = convolve(rbts, **options), fg.assess(rbts, method="enumeration", **options)
    for name in ("lolp", "eens", "eic", "p_health", "lohe"):
        assert (
            found.indices[name].lower - 1e-12
            <= true.indices[name].value
            <= found.indices[name].upper + 1e-12
        )
    assert 0 < found.eens.upper - found.eens.lower < 1e-3 * true.eens.value
    assert "steps of" in found.notes[-1]


def test_frequency_with_derating_and_a_common_mode_is_the_markov_chains():
    network = fg.Network(
        buses=[fg.Bus("a", load_mw=45)],
        generators=[
            fg.Generator("g", bus="a", capacity_mw=40, forced_outage_rate=0.1, mttr_h=20),
            fg.Generator("h", bus="a", capacity_mw=30, mttf_h=100, mttr_h=10),
        ],
        generator_states=[
            fg.GeneratorState("g", available_mw=40, probability=0.7),
            fg.GeneratorState("g", available_mw=20, probability=0.2, mean_duration_h=5),
            fg.GeneratorState("g", available_mw=0, probability=0.1),
        ],
        common_modes=[fg.CommonMode("both", members="g,h", mttf_h=400, mttr_h=8)],
    )
    moves = [
        {(40, 20): 0.2 / 0.7 / 5, (20, 40): 1 / 5, (40, 0): 0.1 / 0.7 / 20, (0, 40): 1 / 20},
        {(30, 0): 1 / 100, (0, 30): 1 / 10},
        {(1, 0): 1 / 400, (0, 1): 1 / 8},
    ]
    rates = {
        (state, (*state[:part], end, *state[part + 1 :])): rate
        for state in itertools.product((40, 20, 0), (30, 0), (1, 0))
        for part, own in enumerate(moves)
        for (start, end), rate in own.items()
        if state[part] == start
    }
    lolp, per_hour = chain_risk(rates, lambda state: (state[0] + state[1]) * state[2] < 45)
    for result in (convolve(network), fg.assess(network, years=300)):
        assert_agrees(result.lolp, lolp)
        assert_agrees(result.indices["lolf"], 8760 * per_hour)
        assert_agrees(result.indices["lold"], lolp / per_hour)


def test_health_needs_reserve_for_the_largest_unit_that_is_available():
    units = [
        fg.Generator(f"g{mw}", bus="a", capacity_mw=mw, forced_outage_rate=0.1)
        for mw in (50, 20, 15)
    ]
    result = convolve(
        fg.Network(buses=[fg.Bus("a", load_mw=15)], generators=units), well_being=True
    )
    assert result.indices["p_health"].value == approx(0.9**3 + 3 * 0.9**2 * 0.1)
    assert result.indices["p_margin"].value == approx(3 * 0.9 * 0.1**2)
    assert result.indices["lohe"].value == approx(8760 * 0.028)


def test_production_is_the_mean_merit_order_dispatch(rbts):
    rbts = rbts.remove("G5", "G6", "G9", "G10").replace(profiles={"load": [0.3, 0.6, 1]})
    order = sorted(rbts.generators, key=lambda unit: (unit.cost_per_mwh, unit.name))
    energy = np.zeros(len(order))
    for up in itertools.product([0, 1], repeat=len(order)):
        chance = math.prod(
            abs(on - unit.unavailability) for on, unit in zip(up, order, strict=True)
        )
        stack = np.cumsum([0, *(on * unit.capacity_mw for on, unit in zip(up, order, strict=True))])
        energy += chance * sum(np.diff(np.minimum(stack, 185 * level)) for level in (0.3, 0.6, 1))
    result = convolve(rbts, production=True)
    assert result.tables["production"].unit.tolist() == [unit.name for unit in order]
    assert result.tables["production"].energy.tolist() == approx(energy)
    assert result.indices["operating_cost"].value == approx(
        energy @ [u.cost_per_mwh for u in order]
    )
    assert any("congestion is not included" in note for note in result.notes)


def test_a_component_that_does_not_matter_ranks_at_zero(rbts):
    idle = fg.Generator("idle", bus="1", capacity_mw=0, forced_outage_rate=0.5)
    ranking = convolve(rbts.add(idle), critical=True).tables["components"].set_index("component")
    assert set(ranking.index[:2]) == {"G1", "G2"}
    assert ranking.eens["idle"] == approx(0, abs=1e-12)


@pytest.mark.parametrize("effort", [{}, {"samples": 300}, {"method": "enumeration"}])
def test_load_beyond_the_site_is_a_deficit(effort):
    unit = fg.Generator("g", bus="a", capacity_mw=100, forced_outage_rate=0.1)
    quality = fg.assess(
        fg.Network(buses=[fg.Bus("a", load_mw=120)], generators=[unit]), **effort
    ).quality
    assert (quality["deficit"].value, quality["shortfall"].value) == approx((20, 10))


def test_what_cannot_be_given_is_said(four_bus, rts79):
    result = convolve(four_bus)
    assert (result.flow, "lolf" in result.indices) == ("copperplate", False)
    assert "load levels have no order" in " ".join(result.notes)
    with pytest.raises(fg.InputError, match="convolution cannot model dc flow"):
        convolve(rts79, flow="dc")
