"""The margin of generation over load."""

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.jit import entry
from firmgrid.system.kernels.states import Fleet, Periods, States, fill_parts


@entry
def reserve_after_largest(fleet: Fleet, periods: Periods, states: States, counted: Flags) -> Floats:
    """Generation less load in each state, without the largest available counted unit."""
    reserve, share = np.empty(len(states.period)), np.empty(len(counted))
    in_service = np.empty(len(fleet.outage_part), np.bool_)
    for state in range(len(reserve)):
        fill_parts(states, state, fleet, share, in_service)
        shapes, total, largest = periods.output_shapes[states.period[state]], 0.0, 0.0
        for unit in range(len(share)):
            available = fleet.unit_mw[unit] * share[unit] * shapes[fleet.unit_shape[unit]]
            total, largest = total + available, max(largest, available * counted[unit])
        reserve[state] = total - largest - periods.total_load[states.period[state]]
    return reserve
