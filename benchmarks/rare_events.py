"""The time to EENS within 1 % under DC flow, against plain sampling through a warm highspy loop.

The loop's time is the number of states that it would need, over its measured rate. That number
is the variance of one state's load not served over (1 % of its mean)^2. Both moments are measured
by importance sampling, as plain sampling would take hours to pin them down.
"""

import harness  # isort: skip

import numpy as np
from peers import WarmHighs
from systems import doubled, drawn_states

import firmgrid as fg
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.source import Request, choose_source
from firmgrid.system.grid import Grid

SEEDS = range(1, 10)


def plain_states_needed(network):
    grid = Grid(network, "dc")
    request = Request([grid], Options(method="sampling", seed=0), controlled=False)
    _, states, weights, _ = choose_source(request, Execution()).drawer(grid)(0, 500_000)
    lns = new_evaluator(grid).evaluate(states).lns
    mean, square = (np.mean(weights * lns**power) for power in (1, 2))
    return (square - mean**2) / (0.01 * mean) ** 2


if __name__ == "__main__":
    harness.print_machine("highspy")
    harness.print_header(
        "EENS to 1 %",
        "Plain states needed",
        "Warm loop, s",
        "firmgrid, s",
        "Reached",
        "By",
        "Sooner by",
    )
    networks = {name.upper(): fg.load(name) for name in ("rts79", "rts96", "rbts")}
    for name, network in (networks | {"RTS79 doubled": doubled(networks["RTS79"])}).items():
        needed = plain_states_needed(network)
        loop = needed / harness.peer_rate(WarmHighs(network), *drawn_states(network, 10_000))
        fg.assess(network, quality=False)
        results = [fg.assess(network, flow="dc", quality=False, seed=seed) for seed in SEEDS]
        typical = sorted(results, key=lambda result: result.seconds)[len(results) // 2]
        assert all(result.converged for result in results)
        harness.print_row(
            name.replace("RTS", "RTS-"),
            *(harness.rounded(x, 2) for x in (needed, loop, typical.seconds)),
            f"{100 * typical.eens.stderr / typical.eens.value:.2g} %",
            "control and importance" if typical.effective_samples else "control",
            harness.rounded(loop / typical.seconds, 2),
        )
