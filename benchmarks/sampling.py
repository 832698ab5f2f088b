"""Plain DC sampling against a warm-started highspy loop and Pyomo rebuilt for each state.

Run with `python benchmarks/sampling.py`. firmgrid is timed through `assess`, with its drawing,
shedding rule and tallies. The peers are handed the same states and only find the total.
"""

import harness  # isort: skip

import dataclasses

import numpy as np
from peers import RebuiltPyomo, WarmHighs

import firmgrid as fg
from firmgrid.flow.evaluator import Evaluator
from firmgrid.flow.grid import Grid
from firmgrid.methods.sampler import Sampler

SAMPLES, WARM_STATES, PYOMO_STATES = 2_000_000, 10_000, 100


def changed(parts, **columns):
    return [
        dataclasses.replace(part, **{name: rule(part) for name, rule in columns.items()})
        for part in parts
    ]


def cases():
    rts = fg.load("rts79")
    twins = changed(rts.generators, name=lambda unit: f"{unit.name} twin")
    doubled = rts.add(*twins).scale_load(2)
    weak = rts.replace(branches=changed(rts.branches, rating_mw=lambda line: 0.6 * line.rating_mw))
    no_costs = changed(doubled.buses, interruption_cost_per_kwh=lambda _: None)
    yield "RTS-79", rts, False
    yield "RTS-79 at peak", rts, True
    yield "RTS-79, load x 1.2", rts.scale_load(1.2), False
    yield "RTS-79, ratings x 0.6", weak, False
    yield "RTS-79, ratings x 0.6, at peak", weak, True
    yield "RTS-79, load and units doubled", doubled, False
    yield "the same at peak", doubled, True
    yield "the same at peak, shed pro rata", doubled.replace(buses=no_costs), True
    yield "RTS-96", fg.load("rts96"), False


def spelled_out(grid, states):
    """The states as the peers take them, in the order of the network's rows."""
    network, place = grid.network, {id(part): index for index, part in enumerate(grid.parts)}
    units = [place[id(unit)] for unit in network.generators]
    branches = [place[id(branch)] for branch in network.branches]
    buses = [grid.bus_index[bus.name] for bus in network.buses]
    for state, period in enumerate(states.period):
        up = np.ones(len(grid.parts), bool)
        up[states.outages[states.first[state] : states.first[state + 1]]] = False
        yield up[units], up[branches], grid.loads(period)[buses]


def peer_rate(peer, states, expected):
    """States per second, once the peer has been seen to give firmgrid's answers."""
    seconds, lns = harness.best_seconds(lambda: [peer.lns(*state) for state in states])
    np.testing.assert_allclose(lns, expected[: len(states)], atol=1e-5)
    return len(states) / seconds


def measure(name, network, peak):
    grid = Grid(network, "dc", peak=peak)
    evaluator, sampler = Evaluator(grid), Sampler(grid, seed=1)
    drawn = sampler.states(0, WARM_STATES)
    states, expected = list(spelled_out(grid, drawn)), evaluator.evaluate(drawn).lns
    warm = peer_rate(WarmHighs(network), states, expected)
    pyomo = peer_rate(RebuiltPyomo(network), states[:PYOMO_STATES], expected)
    options = {"flow": "dc", "peak": peak, "plain": True, "quality": False, "samples": SAMPLES}
    seconds, result = harness.best_seconds(lambda: fg.assess(network, **options))
    rate = SAMPLES / seconds
    rates = (f"{float(f'{x:.3g}'):,.0f}" for x in (rate, warm, pyomo))
    harness.print_row(name, f"{result.lolp.value:.2g}", *rates, f"{rate / warm:.0f}")


if __name__ == "__main__":
    harness.print_machine("highspy", "pyomo")
    harness.print_header(
        "States per second", "LOLP", "firmgrid", "Warm highspy", "Pyomo rebuilt", "firmgrid / warm"
    )
    for case in cases():
        measure(*case)
