"""Make the network `modern-synthetic`: RTS-96's grid with an invented fleet and invented weather.

python tools/make_modern_synthetic.py networks/modern-synthetic
"""

import argparse
import dataclasses
import random
from statistics import NormalDist

import numpy as np

import firmgrid as fg

HOURS = 8760
DAY, HOUR = np.divmod(np.arange(HOURS), 24)
LATITUDE = np.radians(35)

# The sizes in MW of the units that close, by area. Area 3 closes the most, and so must import.
RETIRED = {"1": (76,), "2": (76,), "3": (76, 155, 197, 350)}
RESERVOIR_BUS = "222"

# Area: its summer and winter load above the base, and the hour of its summer peak.
CLIMATES = {"1": (0.55, 0.30, 16.0), "2": (0.65, 0.20, 17.0), "3": (0.85, 0.12, 18.0)}
# Bus: MW, and the Weibull scale of its wind in m/s.
WIND = {
    "117": (400, 8.6),
    "122": (500, 9.0),
    "223": (400, 8.2),
    "303": (250, 7.8),
    "317": (450, 8.4),
}
# Bus: MW. The plants of an area share its sky.
SOLAR = {"104": 150, "119": 350, "205": 150, "214": 450, "310": 400, "313": 500, "320": 400}
# Bus: MW, hours at that power, and forced outage rate.
BATTERIES = {
    "106": (50, 1, None),
    "114": (100, 2, 0.02),
    "119": (100, 4, None),
    "205": (50, 2, None),
    "208": (75, 6, 0.03),
    "214": (150, 4, 0.02),
    "303": (50, 8, 0.04),
    "308": (75, 4, None),
    "310": (150, 4, 0.02),
    "313": (200, 3, None),
    "320": (100, 1.5, 0.02),
}


def noise(name, memory_h):
    """A standard normal AR(1) series. Python keeps the stream of `random()`; NumPy need not."""
    draw, normal = random.Random(name).random, NormalDist().inv_cdf
    kept = np.exp(-1 / memory_h)
    series = [normal(draw())]
    for _ in range(HOURS - 1):
        series.append(kept * series[-1] + (1 - kept**2) ** 0.5 * normal(draw()))
    return np.array(series)


def weather(kind, memory_h, shares):
    """A standard normal series; those that name the same place have its share of variance alike."""
    return sum(share**0.5 * noise(f"{kind} {place}", memory_h) for place, share in shares.items())


def heat(area):
    return weather("heat", 96, {"all": 0.7, area: 0.3})


def below(scores):
    return np.array([NormalDist().cdf(score) for score in scores])


def season(peak_day):
    return np.cos(2 * np.pi * (DAY - peak_day) / 365)


def bump(hour, width_h):
    return np.exp(-0.5 * (((HOUR - hour + 12) % 24 - 12) / width_h) ** 2)


def load(area):
    summer, winter, peak_hour = CLIMATES[area]
    warmth = season(203) + 0.16 * heat(area)
    cooling = summer * np.maximum(warmth, 0) ** 1.5 * (0.3 + 0.7 * bump(peak_hour, 4))
    heating = winter * np.maximum(-warmth, 0) * (0.4 + 0.5 * bump(7, 2) + 0.6 * bump(19, 2.5))
    routine = 0.75 + 0.25 * bump(11, 4) + 0.27 * bump(19, 3)
    total = routine * np.where(DAY % 7 < 5, 1, 0.9) + cooling + heating
    total *= 1 + 0.01 * noise(f"load {area}", 3)
    return total / total.max()


def wind(bus, scale_ms):
    area = bus[0]
    # Hot spells tend to be still.
    score = 0.96 * weather("wind", 20, {"all": 0.4, area: 0.35, bus: 0.25}) - 0.28 * heat(area)
    scale = scale_ms * (1 + 0.15 * season(45) + 0.06 * np.cos(2 * np.pi * (HOUR - 1) / 24))
    speed = scale * (-np.log(below(-score))) ** (1 / 2.2)
    return 0.93 * np.interp(
        speed, [3, 5, 7, 9, 11, 13, 23, 27], [0, 0.1, 0.32, 0.66, 0.93, 1, 1, 0]
    )


def solar(area):
    declination = np.radians(23.44) * season(171)
    angle = np.radians(15 * (HOUR + 0.5 - 12 - 0.25 * int(area)))
    height = np.sin(LATITUDE) * np.sin(declination)
    height += np.cos(LATITUDE) * np.cos(declination) * np.cos(angle)
    # The root broadens the day, as trackers do.
    clear = np.maximum(height, 0) ** 0.75
    cloud = below(weather("cloud", 14, {"all": 0.5, area: 0.5}) - 0.4 * season(203))
    return 0.95 * clear * (1 - 0.8 * cloud**2.5)


def inflow():
    snowmelt = np.exp(-0.5 * ((DAY - 125) / 32) ** 2)
    river = (0.1 + 0.04 * season(20) + snowmelt) * np.exp(0.2 * noise("river", 240))
    return river / river.max()


def profiles():
    series = {f"load_{area}": load(area) for area in CLIMATES}
    series |= {f"wind_{bus}": wind(bus, scale) for bus, (_, scale) in WIND.items()}
    series |= {f"solar_{area}": solar(area) for area in CLIMATES}
    return {name: values.round(3) for name, values in (series | {"inflow": inflow()}).items()}


def plant(kind, bus, mw, profile):
    name = f"{kind.capitalize()}_{bus}"
    return fg.Generator(name, bus=bus, capacity_mw=mw, type=kind, profile=profile, cost_per_mwh=0)


def battery(bus, mw, hours, outage_rate):
    return fg.Storage(
        f"Battery_{bus}",
        bus=bus,
        power_mw=mw,
        energy_mwh=mw * hours,
        charge_efficiency=0.93,
        discharge_efficiency=0.93,
        forced_outage_rate=outage_rate,
        mttr_h=48 if outage_rate else None,
    )


def build():
    rts96 = fg.load("rts96")
    kept = [
        unit
        for unit in rts96.generators
        if unit.capacity_mw not in RETIRED[unit.bus[0]] and unit.bus != RESERVOIR_BUS
    ]
    reservoir = fg.Storage(
        f"Reservoir_{RESERVOIR_BUS}",
        bus=RESERVOIR_BUS,
        power_mw=300,
        energy_mwh=300 * 168,
        charge_mw=0,
        initial_charge=0.6,
        inflow_mw=60,
        inflow_profile="inflow",
    )
    return rts96.replace(
        name="modern-synthetic",
        description="A SYNTHETIC present-day system: the grid of RTS-96 with wind, solar, "
        "batteries and a reservoir.",
        source="The grid, peak loads and remaining units are those of rts96, as transcribed in "
        "PGLib-OPF and RTS-GMLC (DOE/NREL/Alliance). All else is invented. Details, and the "
        "RTS-GMLC notice that must go with copies: networks/SOURCES.md.",
        notes=[
            "modern-synthetic is an example with invented plants, stores and hourly profiles. "
            "It has one year of synthetic weather, and says nothing about any real grid."
        ],
        buses=[
            dataclasses.replace(bus, profile=f"load_{bus.area}") if bus.load_mw else bus
            for bus in rts96.buses
        ],
        generators=[
            *kept,
            *(plant("wind", bus, mw, f"wind_{bus}") for bus, (mw, _) in WIND.items()),
            *(plant("solar", bus, mw, f"solar_{bus[0]}") for bus, mw in SOLAR.items()),
        ],
        storage=[*(battery(bus, *size) for bus, size in BATTERIES.items()), reservoir],
        profiles=profiles(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="where to write the tables; a network there is replaced")
    fg.save(build(), parser.parse_args().folder, overwrite=True)
