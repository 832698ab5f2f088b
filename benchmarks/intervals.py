"""How often value ± 1.96 standard errors holds the true value, over 200 seeds.

Run with `python benchmarks/intervals.py`. The truth is a complete enumeration or, for RTS-79,
a run of 400 million samples on another seed.
"""

import harness  # isort: skip

import firmgrid as fg

SEEDS = range(1, 201)
CASES = [
    ("four-bus", {"samples": 2000}),
    ("rbts", {"peak": True, "method": "sampling"}),
    ("rbts", {"peak": True, "samples": 30_000, "plain": True}),
    ("rts79", {}),
    ("rts79", {"samples": 200_000}),
    ("rts79", {"samples": 200_000, "plain": True}),
    ("rts79", {"samples": 20_000}),
]


def true_result(name, peak):
    options = {"samples": 400_000_000, "seed": 0} if name == "rts79" else {"method": "enumeration"}
    return fg.assess(fg.load(name), peak=peak, quality=False, **options)


if __name__ == "__main__":
    harness.print_header("Network", "Options", "LOLP held", "EENS held")
    truths = {}
    for name, options in CASES:
        if name not in truths:
            truths[name] = true_result(name, options.get("peak", False))
        network, shares = fg.load(name), []
        results = [fg.assess(network, seed=seed, quality=False, **options) for seed in SEEDS]
        for index in ("lolp", "eens"):
            true, found = truths[name].indices[index], [r.indices[index] for r in results]
            held = sum(abs(x.value - true.value) <= 1.96 * x.stderr for x in found)
            shares.append(f"{100 * held / len(SEEDS):g} %")
        shown = ", ".join(f"{key}={value}" for key, value in options.items()) or "none"
        harness.print_row(name, shown, *shares)
    print(f"\nRTS-79: LOLP {truths['rts79'].lolp}, EENS {truths['rts79'].eens}")
