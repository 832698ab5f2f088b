"""Benders cuts for what depends on the generating fleet alone, from exact convolutions.

Merit-order cost with shedding as its dearest unit is a sum of convex functions of capacity, and so
is EENS. So a new unit never does harm, and saves less the more that others are built.
"""

from collections.abc import Callable, Iterator

import numpy as np

from firmgrid.studies.portfolio.candidates import Candidates, Chosen
from firmgrid.studies.portfolio.master import BendersCut, Term


def fleet_cuts(
    term: Term, measure: Callable[[Chosen], float], chosen: Chosen, candidates: Candidates
) -> Iterator[BendersCut]:
    """One cut that is tight when a unit is added to this set, and one when it is taken away."""
    refits, value = chosen & candidates.refits, measure(chosen)
    adding, removing = np.zeros((2, len(candidates.projects)))
    for project in sorted(candidates.additions):
        if project in chosen:
            removing[project] = value - measure(chosen - {project})
        elif not candidates.clash(project, refits):
            removing[project] = adding[project] = measure(refits | {project}) - measure(refits)
            if not candidates.clash(project, chosen):
                adding[project] = measure(chosen | {project}) - value
    for slopes in (adding, removing):
        # Changing old units need not follow that law, so any other choice of those voids a cut.
        highest = value + float(abs(slopes).sum())
        for project in candidates.refits:
            slopes[project] = highest if project in chosen else -highest
        yield BendersCut.through(term, chosen, value, slopes)
