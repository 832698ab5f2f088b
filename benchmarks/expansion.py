"""The time of the built-in studies and of the audit, and the variance that pairing saves."""

import math
import statistics

import harness

import firmgrid as fg

TOLERANCE = 0.02


def variance_saved(result, alternative):
    """At each level: the variance of a gain from two independent runs, over that of the pair."""
    rows = result.breakdowns["rows"]
    bases = [row for row in rows if row["alternative"] == "base"]
    others = [row for row in rows if row["alternative"] == alternative]
    return [
        (math.hypot(base["eic"].stderr, other["eic"].stderr) / other["eic_saved"].stderr) ** 2
        for base, other in zip(bases, others, strict=True)
    ]


def main():
    harness.print_machine("highspy", "pyomo")
    jeps, projects = fg.load_study("jeps-synthetic"), fg.load_study("rts79-projects")
    runs = {
        f"expand jeps-synthetic --tolerance {TOLERANCE}": lambda: fg.expand(
            jeps, tolerance=TOLERANCE
        ),
        "expand rts79-reserve": lambda: fg.expand(fg.load_study("rts79-reserve")),
        "expand rts79-projects": lambda: fg.expand(projects),
        "expand rts79-projects --portfolio": lambda: fg.choose_portfolio(projects),
        "bottlenecks rbts": lambda: fg.bottlenecks(fg.load("rbts")),
        "bottlenecks rts79": lambda: fg.bottlenecks(fg.load("rts79")),
        "bottlenecks jeps-synthetic": lambda: fg.bottlenecks(jeps.network),
    }
    harness.print_header("Command", "Cases", "States each", "Largest error of an EIC", "Seconds")
    results = []
    for command, work in runs.items():
        result = work()
        results.append(result)
        cases = result.breakdowns.get("rows", [result.indices])
        worst = max(case["eic"].stderr / case["eic"].value for case in cases)
        harness.print_row(
            f"`{command}`",
            str(len(cases)),
            f"{result.samples:,}",
            f"{100 * worst:.2f} %",
            f"{result.seconds:.1f}",
        )

    print(
        "\nVariance saved by pairing in jeps-synthetic: median and range over the levels of load\n"
    )
    plain = fg.expand(jeps, plain=True, samples=2**18)
    harness.print_header("Alternative", "Default sampling", "`--plain --samples 262144`")
    for alternative in jeps.alternatives:
        ratios = (variance_saved(result, alternative.name) for result in (results[0], plain))
        harness.print_row(
            alternative.name,
            *(f"{statistics.median(x):,.1f} ({min(x):,.1f} to {max(x):,.1f})" for x in ratios),
        )


if __name__ == "__main__":
    main()
