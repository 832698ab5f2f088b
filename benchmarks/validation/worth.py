"""The paper on reliability worth and expansion."""

from comparison import difference, exact, table

import firmgrid as fg
from firmgrid.studies.expansion.money import Costs, annuity, net_gain

CAPITAL = {"A1": 70 * 135, "A2": 360 * 400, "A3": 17_000, "A4": 120_000}
"""In k$, as is all the money here."""
TABLES_2_AND_3 = [
    ("16665.30", "126740", "0"),
    ("14313.00", "126930", "360.3"),
    ("12635.01", "127010", "156.29"),
    ("11403.77", "127060", "-464.47"),
    ("10329.32", "127090", "-1222.02"),
    ("8969.76", "127120", "-1694.46"),
]
TABLE_4 = {
    0: (22982.39, 20859.02, 21907.5, 16862.99, 8329.92),
    2: (41225.69, 38582.92, 39282.92, 33804.63, 19563.11),
    4: (80572.70, 77717.7, 78117.7, 62705.06, 41502.38),
    6: (154918.22, 151813.3, 153857.9, 118620.4, 79556.49),
    8: (292524.49, 286715.72, 289051.6, 239444.4, 145612),
    10: (506006.02, 499881.64, 502524.7, 418796.1, 294731.1),
}
TABLE_6 = {
    0: (1120.97, -14203.51, 4316.06, 1922.47),
    2: (1640.37, -13335.63, 5617.73, 8932.58),
    4: (1852.59, -12823.41, 16064.30, 26340.31),
    6: (2102.52, -14218.12, 34494.45, 62631.73),
    8: (3613.04, -12998.77, 50083.47, 132989.21),
    10: (5121.98, -11797.12, 85406.55, 198544.89),
}


def dalabeeh():
    yield """
## Dalabeeh et al. 2018: reliability worth

Int. J. Electr. Comput. Eng. 8(6), 4790-4799. Money is in k$ a year.

Tables 2 and 3 add units of 20 MW to RTS-79 at a peak of 3000 MW; ours is the study `rts79-reserve`.
The paper simulates, and gives neither its cost of interruption nor its fuel prices. The study's
flat 5.18 $/kWh is inferred from the paper's base EIC, so agreement in the first row tests nothing,
and operating costs, with the net gains that include them, are not comparable. The other EICs
differ probably by its sampling error, and by a cost that is not flat. Each cell is printed / ours.
"""
    ours = fg.expand(fg.load_study("rts79-reserve")).breakdowns["rows"]
    lines = []
    for added, printed in enumerate(TABLES_2_AND_3):
        case = ours[added]
        found = [case[name].scaled(1e-3, "k$") for name in ("eic", "operating_cost", "net_gain")]
        pairs = [f"{text} / {own.text(2)}" for text, own in zip(printed, found, strict=True)]
        lines.append(
            (
                str(added),
                case["eens"].text(),
                pairs[0],
                difference(printed[0], found[0]),
                *pairs[1:],
            )
        )
    yield table(
        lines, ("Units added", "Our EENS, MWh", "EIC", "Difference", "Operating cost", "Net gain")
    )

    yearly = {name: annuity(capital, 0.10, 30) for name, capital in CAPITAL.items()}
    yield f"""
**The Jordanian system's data is not published**, so its Table 4 and Figure 5 cannot be compared;
`jeps-synthetic` is a stand-in that is not fitted to them. What can be checked is the arithmetic.
At 10 % over 30 years, our annual investments for A1 to A4 are
{", ".join(f"{cost:.2f}" for cost in yearly.values())}; Table 5 prints 1002.40, none, 1803.33 and
12730.00. Fed the EICs of Table 4, our rule for net gain gives Table 6 thus (printed / ours):
"""
    lines = []
    for growth, (base, *eics) in TABLE_4.items():
        gains = [
            net_gain(Costs(base), Costs(eic, cost))
            for eic, cost in zip(eics, yearly.values(), strict=True)
        ]
        pairs = list(zip(TABLE_6[growth], gains, strict=True))
        widest = max(abs(printed - own) for printed, own in pairs)
        cells = (f"{printed:.2f} / {own:.2f}" for printed, own in pairs)
        lines.append((f"{growth} %", *cells, f"{widest:.2f}"))
    yield table(lines, ("Growth", *CAPITAL, "Largest difference"))
    with_peakers = fg.assess(
        fg.load("rts79", extensions=["peakers"]), flow="copperplate", years=10_000, quality=False
    )
    yield f"""
Differences of about 3 are the paper's annuity for A2, which it does not print. Its 8 % row does
not follow from its own Table 4. By its tables A4 is best from 2 % on, though its text says A3.

Not compared: Figures 3 and 4 (other peaks, and added peaking units), for which it prints no
values. Its two peaking units take our LOLE from {exact("rts79")["lole"]} to {with_peakers.lole}.
"""
