"""Simulated RTS-79 years per second, beside gen-adequacy and assetra, which have no network.

Each generation-only run must agree with the exact EENS within four of its standard errors.
"""

import harness  # isort: skip

import numpy as np

import firmgrid as fg


def gen_adequacy(years):
    from gen_adequacy import ieee_rts

    system, random = ieee_rts(), np.random.default_rng(1)
    traces = (system.generation_trace(rng=random) for _ in range(years))
    yearly = [np.maximum(system.load_profile - trace, 0).sum() for trace in traces]
    return fg.Estimate(np.mean(yearly), np.std(yearly) / np.sqrt(years), "MWh")


def assetra(network, years):
    """It draws every hour independently, which is right for EENS but gives no durations."""
    import pandas as pd
    import xarray as xr
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit

    time = pd.date_range("2019-01-01", periods=network.hours, freq="h")

    def hourly(values):
        return xr.DataArray(np.ones(len(time)) * values, coords={"time": time})

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(network.peak_mw * network.series["load"])))
    for number, unit in enumerate(network.generators, 1):
        mw = unit.capacity_mw
        builder.add_unit(StochasticUnit(number, mw, hourly(mw), hourly(unit.unavailability)))
    simulation = ProbabilisticSimulation(time[0], time[-1], years)
    simulation.assign_energy_system(builder.build())
    simulation.run()
    yearly = -simulation.net_hourly_capacity_matrix.clip(max=0).sum("time").to_numpy()
    return fg.Estimate(yearly.mean(), yearly.std() / np.sqrt(years), "MWh")


def ours(extensions, flow):
    network = fg.load("rts79", extensions=extensions)
    return lambda years: fg.assess(network, flow=flow, years=years, plain=True).eens


if __name__ == "__main__":
    harness.print_machine("gen-adequacy", "assetra")
    rts = fg.load("rts79")
    exact = fg.assess(rts, method="convolution").eens.value
    runs = [
        ("gen-adequacy", gen_adequacy, 3000, exact),
        ("assetra", lambda years: assetra(rts, years), 300, exact),
        ("firmgrid, generation only", ours("", "copperplate"), 300_000, exact),
        (
            "the same with a wind farm and a battery",
            ours("wind,battery", "copperplate"),
            30_000,
            None,
        ),
        ("firmgrid, DC", ours("", "dc"), 20_000, None),
        ("the same with a wind farm and a battery", ours("wind,battery", "dc"), 10_000, None),
        ("generation only, four-state units", ours("four-state", "copperplate"), 2000, None),
    ]
    harness.print_header("RTS-79", "Years", "EENS", "Years per second", "Over gen-adequacy")
    rates = []
    for name, simulate, years, true in runs:
        seconds, eens = harness.best_seconds(lambda: simulate(years))  # noqa: B023
        assert true is None or abs(eens.value - true) < 4 * eens.stderr, name
        rates.append(years / seconds)
        figures = harness.rounded(rates[-1]), harness.rounded(rates[-1] / rates[0], 2)
        harness.print_row(name, f"{years:,}", str(eens), *figures)
