"""How often value ± 1.96 standard errors holds the true value, over 200 seeds.

The truth is a complete enumeration or convolution where there is one, and otherwise a long run
on another seed.
"""

import harness  # isort: skip

from systems import doubled

import firmgrid as fg

SEEDS = range(1, 201)
EXACT, LONG = {"method": "enumeration"}, {"samples": 8_000_000, "importance": True, "seed": 0}
WEIGHTED = {"importance": True}
CASES = [
    ("four-bus", {}, EXACT, [{"samples": 2000}]),
    ("rbts", {"peak": True}, EXACT, [{"method": "sampling"}, {"samples": 30_000, "plain": True}]),
    ("rbts", {}, LONG, [WEIGHTED]),
    ("rts79", {}, LONG, [{}, {"samples": 20_000}, {"samples": 200_000, "plain": True}, WEIGHTED]),
    ("rts79 doubled", {}, LONG, [WEIGHTED]),
    ("rts96", {}, LONG, [{}]),
    ("rts79", {"flow": "copperplate"}, {"method": "convolution"}, [{"years": 2000}]),
]

if __name__ == "__main__":
    harness.print_header("Network", "Options", "LOLP held", "EENS held")
    for name, setting, truth, efforts in CASES:
        network = doubled(fg.load("rts79")) if "doubled" in name else fg.load(name)
        true = fg.assess(network, quality=False, **setting, **truth).indices
        for effort in efforts:
            options = setting | effort
            found = [fg.assess(network, seed=s, quality=False, **options).indices for s in SEEDS]
            held = (
                sum(
                    abs(x[index].value - true[index].value) <= 1.96 * x[index].stderr for x in found
                )
                for index in ("lolp", "eens")
            )
            shown = ", ".join(f"{key}={value}" for key, value in options.items()) or "none"
            harness.print_row(name, shown, *(f"{100 * n / len(SEEDS):g} %" for n in held))
