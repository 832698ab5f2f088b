"""The error of taking a wind farm with Weibull speeds for a unit with a few hundred states.

Each output is split between the two states beside it, which keeps its mean. The copper plate with
one step more and less of load shows what that can do: to a probability, half the change over two
steps; to an energy, whose first-order error cancels, a quarter of the second difference.
"""

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.model.wind import resolution_mw
from firmgrid.results.findings import Findings
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid

_TIMES = ("", "h", "d")


def add_wind_error(findings: Findings, grid: Grid, *, peak: bool) -> None:
    """Widen the errors of a method that uses those states, and say so."""
    steps = {farm.name: resolution_mw(farm) for farm in grid.farms if farm.weibull_shape}
    if not steps:
        return
    shown = ", ".join(f"{name} {mw:g} MW" for name, mw in steps.items())
    findings.notes.append(
        f"Wind farms are multi-state equivalents, in steps of: {shown}. The errors allow for that."
    )
    if not grid.network.peak_mw:
        return
    shifts = (side * sum(steps.values()) for side in (-1, 0, 1))
    grids = (Grid(grid.network, "copperplate", peak=peak, added_load_mw=mw) for mw in shifts)
    less, middle, more = (CopperPlate(one).means.losses[:2] for one in grids)
    time = (more - less)[0] / 2 / (findings.indices["lolp"].value or 1)
    energy = abs(more + less - 2 * middle)[1] / 4 / (findings.indices["elns"].value or 1)

    def widened(name: str, found: Estimate) -> Estimate:
        small = 1 - found.value if name == "p_health" else found.value
        error = float(small * (time if found.unit in _TIMES else energy))
        if found.lower is None or found.upper is None:
            return found if name == "iear" else found.widened(error)
        return Estimate.bounded(
            found.value, max(found.lower - error, 0), found.upper + error, found.unit
        )

    for indices in (findings.indices, findings.quality, *findings.bus_indices.values()):
        indices |= {name: widened(name, found) for name, found in indices.items()}
