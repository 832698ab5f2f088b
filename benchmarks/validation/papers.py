"""The papers on quality indices, wind, unit models and availability."""

import math
from pathlib import Path

import numpy as np
from comparison import difference, exact, row, rows, table

import firmgrid as fg
from firmgrid.results.indices import QUALITY

TABLE_II = Path(__file__).parents[2] / "tests" / "published" / "alshammari-table-2.txt"


def alshammari():
    network = fg.load("four-bus")
    levels = zip(network.load_levels, (0.45, 0.35, 0.2), strict=True)
    inferred = network.replace(load_levels=[fg.LoadLevel(one.level, p) for one, p in levels])
    stated, inferred = fg.assess(network), fg.assess(inferred)
    count, differing = rows_of_table_ii_that_differ(stated.tables["states"])
    yield f"""
## Alshammari 2020: the eight quality indices

Eng. Technol. Appl. Sci. Res. 10(2), 5570-5575. The network `four-bus` is recovered from its
Table II. Of that table's {count} rows, {count - len(differing)} come out as printed; the others are
rows {" and ".join(differing)}. Row 22 misprints its state, and row 50 prints 0 MW served where
12 MW can be.

Table III cannot follow from the stated load probabilities of 0.5, 0.3 and 0.2: its eLNS and Qg111
add up to 65 MW, and the mean load is 63 MW. With 0.45, 0.35 and 0.2 the mean is 65 MW, so both are
shown, in MW. The difference is that of the second.
"""
    assumed = "The rating of T5 and the split of the higher loads are our assumptions"
    lost = "Not comparable: it depends on site capacities, which are not given"
    printed = ("21.44", "43.56", "12.90", "6.85", "0.99", "15.11", "17.14", "34.03", "25.36")
    lines = []
    for name, text in zip(("elns", *QUALITY), printed, strict=True):
        first, second = ({**one.indices, **one.quality}[name] for one in (stated, inferred))
        comparable = name not in ("shortfall", "deficit", "spared", "saved")
        verdict = (difference(text, second), assumed) if comparable else ("", lost)
        title = f"{QUALITY[name]} {name}" if name in QUALITY else "eLNS"
        lines.append((title, text, first.text(), second.text(), *verdict))
    yield table(
        lines, ("Index", "Printed", "As stated", "With 0.45, 0.35, 0.2", "Difference", "Reason")
    )
    yield "The paper names the indices but gives no formulas; the ones used here are our own."


def rows_of_table_ii_that_differ(states):
    ours = states[states.load_mw.round(6) == 35].set_index("outages")
    columns = ["available_mw", "reach_mw", "lns_mw", "utilized_mw", "bottled_mw"]
    printed = [line.split() for line in TABLE_II.read_text().splitlines() if line[0] != "#"]
    differing = []
    for number, (flags, *cells) in enumerate(printed, 1):
        parts = zip(("G1", "G2", "T1", "T2", "T3", "T4", "T5"), flags, strict=True)
        found = ours.loc[",".join(name for name, up in parts if up == "0")]
        values = found[[*columns, "outage_probability"]].to_numpy(float)
        if not np.allclose(values, np.array(cells, float), rtol=0, atol=6e-7):
            differing.append(str(number))
    return len(printed), differing


def kadhem():
    yield """
## Kadhem and Abdul Wahab 2024: wind

Pertanika J. Sci. Technol. 32(4), Tables 8 and 11. Its "MRTS" is the RBTS. It simulates, and gives
no errors. *Its reference* is the earlier result that it quotes beside its own; we did not read
those. Wind is Weibull with scale 7 m/s and shape 2, one speed for the farm, drawn anew each hour,
with no turbine outages; our exact values take the farm as a multi-state unit. Its equations
3 and 4 are misprinted, and we use the usual forms.
"""
    unknown = "Not known; its run may be too short, as it gives no error"
    cases = [
        ("RBTS", exact("rbts"), "1.232 11.61 0.333 3.698", "1.161 10.32 0.239 4.856", unknown),
        (
            "RTS-79",
            exact("rts79"),
            "9.355 2311.5 2.019 4.633",
            "9.385 1120.3 2.72 3.45",
            "Its EENS is twice both the exact value and its reference",
        ),
        (
            "RTS-96, 8550 MW",
            exact("rts96"),
            "0.160 17.11",
            "0.140 23.97",
            "It states a peak of 9000 MW, at which LOLE is "
            f"{exact('rts96', load_scale=9000 / 8550)['lole'].value:.3f} h",
        ),
        (
            "RBTS + 16 turbines",
            with_wind("rbts"),
            "0.85 12.66 0.17 4.99",
            "0.98 7.36 0.22 4.48",
            unknown,
        ),
        (
            "RTS-79 + 160 turbines",
            with_wind("rts79"),
            "7.18 989.94 0.31 23.3",
            "7.43 823.78 0.29 25.6",
            "Its LOLF would need losses five times as long as without wind",
        ),
    ]
    lines = []
    for case, found, printed, reference, why in cases:
        own = dict(zip(("lole", "eens", "lolf", "lold"), printed.split(), strict=False))
        for line, quoted in zip(rows(case, found, why, **own), reference.split(), strict=True):
            lines.append((*line[:3], quoted, *line[3:]))
    yield table(
        lines, ("Case", "Index", "Printed", "Its reference", "firmgrid", "Difference", "Reason")
    )
    yield f"""
With wind, LOLF and LOLD depend on how long a wind speed lasts, and a speed drawn anew each hour
cuts losses into short pieces. The mean of its Weibull distribution is
{7 * math.gamma(1.5):.2f} m/s, not the 7.21 m/s of its Table 3. Not compared: Tables 5 to 7, 9 and
10, which list single states from its random runs.
"""


def with_wind(name):
    """LOLF and LOLD need a simulation."""
    network = fg.load(name, extensions=["wind"])
    simulated = fg.assess(network, flow="copperplate", years=10_000, quality=False).indices
    return {**simulated, **{index: exact(network)[index] for index in ("lole", "eens")}}


ALSAEDI_MODELS = {
    "1, two-state": ([], "9.3716 1197.4448 1.9192 4.8830", "4.9753 724.0161 0.8330 5.9727"),
    "2, three-state": (
        ["derated"],
        "5.5404 642.0654 1.2140 4.5637",
        "4.2215 348.9096 1.0034 5.7761",
    ),
    "3, four-state": (
        ["four-state"],
        "6.8280 843.5645 1.4120 4.8356",
        "5.1036 499.0190 1.1564 5.0021",
    ),
    "4, both": (
        ["derated", "four-state"],
        "3.9403 446.5633 0.8850 4.4523",
        "3.1945 212.1098 0.5945 5.8821",
    ),
    "5, as 1 with maintenance and uncertainty": (
        ["maintenance", "uncertainty-5"],
        "46.1563 6377.4311 9.6435 4.6152",
        "33.2321 4498.0652 7.9932 5.9761",
    ),
    "6, as 4 with maintenance and uncertainty": (
        ["derated", "four-state", "maintenance", "uncertainty-5"],
        "18.9140 2171.0449 4.6546 4.0634",
        "15.5501 1974.7148 3.2341 5.4391",
    ),
}
SHAPING = fg.LoadShaping(
    "shift", clip_level=0.9, recovered_share=1, window_start_h=0, window_end_h=6
)


def alsaedi():
    yield """
## Alsaedi et al. 2023: unit models and load shaping

TEM Journal 12(1), Table 1: RTS-79, generation only, 3000 simulated years, as are ours. Only
models 1 and 2 without shaping are given fully enough to compare. The rest show our assumptions at
work, and test nothing:

- four-state units are the 20 MW turbines and the 12, 100 and 197 MW oil units, which fail to start
  with probability 0.03 (turbines) or 0.01;
- load uncertainty is 5 %, and the maintenance schedule is recalled from memory and unverified;
- shaping clips load at 90 % of the peak, and returns all of it between midnight and 6:00;
- production is in merit order at the `cost_per_mwh` of `rts79`, and starts and stops cost nothing.
  The paper prints no production cost.
"""
    lines, costs, results = [], [], {}
    for model, (extensions, *printed) in ALSAEDI_MODELS.items():
        network = fg.load("rts79", extensions=extensions)
        for shaped, (case, texts) in enumerate(
            zip((network, network.add(SHAPING)), printed, strict=True)
        ):
            found = fg.assess(case, flow="copperplate", years=3000, production=True, quality=False)
            results[model, shaped] = found
            ours = (found.indices[name].text() for name in ("lole", "eens", "lolf", "lold"))
            pairs = (f"{text} / {own}" for text, own in zip(texts.split(), ours, strict=True))
            lines.append((model * (not shaped), ("no", "yes")[shaped], *pairs))
        both = (results[model, shaped].indices["operating_cost"] for shaped in (0, 1))
        costs.append((model, *(cost.scaled(1e-6, "M$").text() for cost in both)))
    yield "Each cell is printed / ours."
    yield table(lines, ("Model", "Shaping", "LOLE, h", "EENS, MWh", "LOLF, events", "LOLD, h"))
    yield table(costs, ("Model", "Our production cost, M$", "With shaping, M$"))
    yield """
For the two comparable cases, the printed values get the standard error that 3000 plain years have
in our simulation. Model 6's shaped LOLD is printed as "54391". Several printed LOLDs are not LOLE
over LOLF: for model 2 with shaping that is 4.21 h, against 5.78 h.
"""
    lines = []
    for model in list(ALSAEDI_MODELS)[:2]:
        extensions, printed, _ = ALSAEDI_MODELS[model]
        errors, found = results[model, 0].tables["years"].sem(), exact("rts79", extensions)
        for name, text in zip(("lole", "eens", "lolf"), printed.split(), strict=False):
            why = "Probably hourly snapshots, which miss short losses; ours is in continuous time"
            ours = found.get(name) or results[model, 0].indices[name]
            text = f"{text} ± {errors[name]:.2g}"
            lines.append(
                row(f"Model {model}" * (name == "lole"), name, text, ours, why * (name == "lolf"))
            )
    yield table(lines)


def aldhubaib():
    found = fg.availability(fg.load("rbts"), years=1000).indices
    teac = found["teac"]
    yield """
## Aldhubaib and Kashef 2020: fleet availability

IEEE Access 8, doi 10.1109/ACCESS.2020.2991362: the RBTS units, in 1000 replications. Its ± 0.18 MW
is a 95 % half-width, which is a standard error of 0.092 MW. Brackets hold our 95 % interval.
"""
    half_width = fg.Estimate(teac.upper - teac.value, 0, "MW")
    yield table(
        [
            *rows(
                "RBTS", found, f"The exact value is {teac.exact:.2f} MW", teac="234.7917 ± 0.092"
            ),
            *rows(
                "",
                found,
                f"The exact value is {found['availability'].exact:.6f}",
                availability="0.9783",
            ),
            (
                *(
                    "",
                    "95 % half-width, MW",
                    "0.18",
                    half_width.text(3),
                    difference("0.18", half_width),
                ),
                "In its Table 2 identical units share one random stream, which widens the interval",
            ),
        ]
    )
    yield """
Its equation 17 omits the division by the square root of the number of replications. Not compared:
its Table 2, which lists single replications.
"""
