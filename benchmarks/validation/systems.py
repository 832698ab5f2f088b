"""Published results of the standard test systems."""

import dataclasses

import numpy as np
from comparison import exact, row, rows, table

import firmgrid as fg

UNVERIFIED = "Recalled from memory and unverified"


def generation():
    rts = fg.load("rts79")
    irreproducible = "Not reproduced by [2] either, which gets {}"
    yield """
## Test systems: generation only

By convolution. The RTS-79 values in days are from [1], as quoted in [2]; days are counted on the
364 daily peaks.
"""
    yield table(
        [
            *rows("RTS-79", exact(rts), lole_days="1.36886", lole="9.39418", eens="1176"),
            *rows("RTS-79", exact(rts), f"{UNVERIFIED}, from [3]", lolf="2.0197"),
            *rows("Three-state large units", exact("rts79", ["derated"]), lole_days="0.88258"),
            *(
                row(f"Load uncertainty {percent} %", "lole_days", printed, found["lole_days"], why)
                for percent, printed, why in (
                    (2, "1.45110", ""),
                    (5, "1.91130", "The last printed digit"),
                    (10, "3.99763", irreproducible.format("3.986904")),
                    (15, "9.50630", irreproducible.format("8.205766")),
                )
                for found in [exact(rts.with_load_uncertainty(percent / 100))]
            ),
            *rows("Peak of 3135 MW", exact(rts, load_scale=3135 / 2850), lole_days="6.68051"),
            *rows("Peak of 2394 MW", exact(rts, load_scale=2394 / 2850), lole_days="0.04756"),
            *rows(
                "With maintenance",
                exact("rts79", ["maintenance"]),
                f"{UNVERIFIED}, as is the schedule",
                lole_days="2.66659",
            ),
            *rows("RTS-79 at peak [4]", exact(rts, peak=True), lole="738.874", eens="128364.0"),
            *rows(
                "RBTS, [5] as quoted in [4]",
                exact("rbts"),
                "Not known; the original was not read",
                lole="1.0919",
                eens="9.8613",
            ),
            *rows("RBTS at peak [4]", exact("rbts", peak=True), lole="72.8723", eens="821.0000"),
            *rows(
                "RBTS at peak, [5] as quoted in [4]",
                over_8760_hours(exact("rbts", peak=True)),
                "Ours is scaled to 8760 h, which is inferred",
                lole="73.0728",
                eens="823.2555",
            ),
            *rows(
                "RTS-96 as one bus [2]",
                exact("rts96"),
                lole="0.138914",
                lole_days="0.037999",
                eens="24",
            ),
        ]
    )


def over_8760_hours(indices):
    return {
        **indices,
        "lole": indices["lolp"].scaled(8760, "h"),
        "eens": indices["elns"].scaled(8760, "MWh"),
    }


def composite():
    rts, rbts = fg.load("rts79"), fg.load("rbts")
    yield """
## Test systems: generation and transmission

All under DC flow, with unit and branch outages. The rows from [6] are the multilevel estimates in
its authors' notebook, not in their paper; we take its inputs (no taps, and 0.059 pu on line 14-16).
The rows from [8] are from result files in its history, which do not record their inputs; the
errors of its bus values are not known.
"""
    lines = []
    for factor, lolp, elns in (
        (1.0, "0.001211 ± 0.000034", "0.1483 ± 0.0015"),
        (0.9, "0.001312 ± 0.000046", "0.1676 ± 0.0032"),
        (0.8, "0.001457 ± 0.000058", "0.1863 ± 0.0048"),
    ):
        found = sampled(as_in_the_notebook(rts, factor)).indices
        lines += rows(f"RTS-79, ratings x {factor} [6]", found, lolp=lolp, elns=elns)
    why = "It enumerates to fifth order, on 100 load levels over 8760 h"
    lines += rows("RTS-79 [7]", sampled(rts).indices, why, eens="1298.9")
    found = sampled(rbts)
    lines += rows(
        "RBTS, 15,000 years [8]", found.indices, lole="11.146 ± 0.118", eens="133.35 ± 1.47"
    )
    for bus, lole, eens in (("3", "1.126", "10.18"), ("6", "10.019", "123.01")):
        lines += rows(
            f"Bus {bus}",
            found.bus_indices[bus],
            "Probably its sampling error",
            lole=lole,
            eens=eens,
        )
    lines += rows(
        "RBTS, 7,500 years [8]", found.indices, lole="11.199 ± 0.167", eens="133.91 ± 2.09"
    )
    why = f"{UNVERIFIED}; a rounded, sampled value"
    found = over_8760_hours(fg.assess(rbts, peak=True, quality=False).indices)
    lines += rows("RBTS at peak, 8760 h [9]", found, why, lolp="0.0099", eens="1070")
    why += ". Its EENS is below the exact generation-only value, which a true one cannot be"
    found = over_8760_hours(sampled(rts, peak=True).indices)
    lines += rows("RTS-79 at peak, 8760 h [9]", found, why, lolp="0.084", eens="127500")
    yield table(lines)
    yield """
Not compared: the frequencies recalled from [9] (about 5.3 and 58 a year, unverified), which as
recalled count every departure from a failed state, and so only bound LOLF; and buses 2, 4 and 5 of
[8], whose EENS of under 0.14 MWh comes with no error.
"""


def sampled(network, **options):
    return fg.assess(network, method="sampling", tolerance=0.002, quality=False, **options)


def as_in_the_notebook(rts, factor):
    def changed(line):
        reactance = 0.059 if {line.from_bus, line.to_bus} == {"14", "16"} else line.reactance_pu
        return dataclasses.replace(
            line, rating_mw=line.rating_mw * factor, tap=1, reactance_pu=reactance
        )

    return rts.replace(branches=list(map(changed, rts.branches)))


def rts_gmlc(pras):
    yield """
## RTS-GMLC

PRAS's documentation [10] gives results for its sample file `rts.pras` (three regions, 8784 h,
transport flow, 100 simulated years). The file comes with PRAS, and is read if `--pras` names it.
"""
    if pras is None:
        yield "It was not given for this run."
    else:
        network = fg.load(pras)
        shipped, stressed = (
            fg.assess(case, method="sequential", years=100, quality=False).indices
            for case in (network, with_more_load(network, 700))
        )
        yield table(
            [
                *rows(
                    "As shipped",
                    shipped,
                    "Neither run saw a loss" * (not shipped["lole"].value),
                    lole="0",
                ),
                *rows("700 MW more in each region", stressed, lole="85 ± 2", eens="26400 ± 1100"),
            ]
        )
    yield """
Not compared: the one-bus result of [2] (0.236470 h, 37 MWh), whose fleet, with wind cut to 810 MW
and solar to 500 MW, we have not rebuilt.
"""


def with_more_load(network, megawatts):
    loads = {
        bus.name: bus.load_mw * np.asarray(network.profiles[bus.profile]) + megawatts
        for bus in network.buses
    }
    return network.replace(
        buses=[dataclasses.replace(bus, load_mw=loads[bus.name].max()) for bus in network.buses],
        profiles={
            **network.profiles,
            **{bus.profile: loads[bus.name] / loads[bus.name].max() for bus in network.buses},
        },
    )


NOT_FOUND_AND_SOURCES = """
## Looked for and not found

No figures were found, so none is compared, for: the composite tables of [3] and [9], with their
bus indices and frequencies; any composite result for RTS-96; the modified RTS; and the
cross-entropy studies of Leite da Silva and co-authors.

## Sources

1. Allan, Billinton and Abdel-Gawad, IEEE Trans. PWRS-1(4), 1986. Not read; quoted in [2].
2. G. Preston, RTS3 output listings, in GridMod/RTS-GMLC (`RTS1979.ZIP`, `RTSLOLE.ZIP`).
3. Billinton and Li, *Reliability Assessment of Electric Power Systems Using Monte Carlo Methods*,
   1994. Not read.
4. J. Wuijts, MSc thesis, TU Delft and NTNU, 2024, Tables 4.1 and 4.2.
5. Billinton and Huang, "Basic Concepts in Generating Capacity Adequacy Evaluation", PMAPS 2006.
   Not read; quoted in [4].
6. The notebook in simontindemans/MLMC-PSCC2020, for Tindemans and Strbac, PSCC 2020.
7. K. Hou and Z. Liu, stored results in tjuZeyuLiu/OA-Reliability-Assessment.
8. JosifFP/CompositeSystems.jl, result files of June 2023.
9. Yifeng Li, MSc thesis, University of Saskatchewan, 2003 (MECORE). Not read.
10. NREL PRAS v0.8 documentation, walkthrough example.
"""
