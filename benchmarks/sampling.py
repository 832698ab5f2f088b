"""Plain DC sampling against other ways to solve the same states.

firmgrid is timed through `assess`, with its drawing, shedding rule and tallies. The peers are
handed the same states, only find the total, and must agree on it state by state.
"""

import harness  # isort: skip

import numpy as np
from peers import Pandapower, Pypsa, RebuiltPyomo, WarmHighs
from systems import changed, doubled, drawn_states

import firmgrid as fg

SAMPLES = 2_000_000


def cases():
    rts = fg.load("rts79")
    weak = rts.replace(branches=changed(rts.branches, rating_mw=lambda line: 0.6 * line.rating_mw))
    twice = doubled(rts)
    no_costs = changed(twice.buses, interruption_cost_per_kwh=lambda _: None)
    yield "RTS-79", rts, False
    yield "RTS-79 at peak", rts, True
    yield "RTS-79, load x 1.2", rts.scale_load(1.2), False
    yield "RTS-79, ratings x 0.6", weak, False
    yield "RTS-79, ratings x 0.6, at peak", weak, True
    yield "RTS-79, load and units doubled", twice, False
    yield "the same at peak", twice, True
    yield "the same at peak, shed pro rata", twice.replace(buses=no_costs), True
    yield "RTS-96", fg.load("rts96"), False


def our_rate(network, peak):
    options = {"flow": "dc", "peak": peak, "plain": True, "quality": False, "samples": SAMPLES}
    seconds, result = harness.best_seconds(lambda: fg.assess(network, **options))
    return SAMPLES / seconds, result


def against_highs():
    harness.print_header(
        "States per second", "LOLP", "firmgrid", "Warm highspy", "Pyomo rebuilt", "firmgrid / warm"
    )
    for name, network, peak in cases():
        states, expected = drawn_states(network, 10_000, peak)
        warm = harness.peer_rate(WarmHighs(network), states, expected)
        pyomo = harness.peer_rate(RebuiltPyomo(network), states[:50], expected, repeats=1)
        rate, result = our_rate(network, peak)
        figures = map(harness.rounded, (rate, warm, pyomo, rate / warm))
        harness.print_row(name, f"{result.lolp.value:.2g}", *figures)


def against_packages():
    network = fg.load("rts79")
    states, expected = drawn_states(network, 1000, peak=True)
    intact = [number for number, state in enumerate(states) if state[1].all()]
    # pandapower drops a bus that an outage cuts off from its slack, so it gets intact states.
    whole, answers, pypsa = [states[number] for number in intact], expected[intact], Pypsa(network)
    seconds, lns = harness.best_seconds(lambda: pypsa.lns_of_many(whole), repeats=2)
    np.testing.assert_allclose(lns, answers, atol=1e-4)
    rates = {
        "pandapower": harness.peer_rate(Pandapower(network), whole[:60], answers, 1, 1e-2),
        "PyPSA, state by state": harness.peer_rate(pypsa, states[:15], expected, 1, 1e-4),
        "PyPSA, batched on one topology": len(whole) / seconds,
    }
    ours = our_rate(network, peak=True)[0]
    harness.print_header("RTS-79 at peak", "States per second", "firmgrid / peer")
    for name, rate in rates.items():
        harness.print_row(name, harness.rounded(rate), harness.rounded(ours / rate, 2))


if __name__ == "__main__":
    harness.print_machine("highspy", "pyomo", "pandapower", "pypsa")
    against_highs()
    print()
    against_packages()
