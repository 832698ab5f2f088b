"""The commands about what to build: `expand` and `bottlenecks`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

import firmgrid as fg
from firmgrid.cli import flags
from firmgrid.cli.results import deliver, print_heading, print_indices, print_legend, print_rows
from firmgrid.cli.terminal import say
from firmgrid.stats.estimate import Estimate

if TYPE_CHECKING:
    from firmgrid.results.study_result import Row

_ROWS_SHOWN = 8
_OVERRIDES = ("flow", "budget", "eens_limit_mwh")
_FOR_PORTFOLIOS = ("budget", "eens_limit_mwh", "search_samples", "max_sets")
_NOT_FOR_PORTFOLIOS = ("method",)
_RANKING = (
    "rank",
    "alternative",
    "reserve_margin",
    "eens",
    "iear",
    "eic",
    "investment",
    "operating",
    "total",
    "net_gain",
)
_AUDIT = {
    "cuts": ("Cuts that keep generation from load", "eens"),
    "branches": ("One more MW of rating saves", "binding"),
    "sites": ("One more firm MW of generation saves", "eens_per_mw"),
    "circuits": ("A second circuit saves", "eens_saved"),
}


@click.command()
@click.argument("study")
@click.option("--network", metavar="NETWORK", help="Use this network instead of the study's.")
@flags.reading
@click.option("--portfolio", is_flag=True, help="Choose the set of alternatives that costs least.")
@click.option("--budget", type=float, metavar="X", help="The most capital for a portfolio.")
@click.option(
    "--eens-limit",
    "eens_limit_mwh",
    type=float,
    metavar="MWH",
    help="The most EENS that it may leave.",
)
@click.option(
    "--search-samples",
    type=flags.Count(),
    help="Choose it on N states (65536) or, with storage, days (4096) or years.",
)
@click.option("--max-sets", type=flags.Count(), help="Try no more than N sets. Default: 300.")
@flags.method
@flags.flow
@flags.effort
@flags.seed
@flags.plain
@flags.importance("on")
@flags.execution
@flags.as_json
@flags.out
def expand(study: str, network: str | None, portfolio: bool, **options: Any) -> None:
    """Rank expansion alternatives by their net gain.

    STUDY is a TOML file or a built-in name: rts79-reserve, rts79-projects or jeps-synthetic.
    The flow is by default the study's. The tolerance is that of each case's EIC, and the cases
    share the default of --max-samples.
    """
    for name in _NOT_FOR_PORTFOLIOS if portfolio else _FOR_PORTFOLIOS:
        if options[name] is not None:
            flag = "--" + name.removesuffix("_mwh").replace("_", "-")
            raise fg.InputError(f"{flag} {'cannot go with' if portfolio else 'needs'} --portfolio")
    reading = {name: options.pop(name) for name in flags.READING}
    if network is None and any(reading.values()):
        raise fg.InputError("options for reading a network need --network; a study has its own")
    given = {name: x for name, x in options.items() if x is not None or name == "out"}
    changes = {name: given.pop(name) for name in _OVERRIDES if name in given}
    loaded = fg.load_study(study, network=None if network is None else fg.load(network, **reading))
    run = fg.choose_portfolio if portfolio else fg.expand
    deliver(run, loaded.replace(**changes) if changes else loaded, _print_expansion, **given)


@click.command()
@flags.network
@flags.flow
@flags.peak
@flags.load_scale
@flags.load_uncertainty
@click.option(
    "--circuits",
    multiple=True,
    metavar="NAME,NAME",
    help="Try a second circuit beside these branches, or 'all'. Default: the eight worst.",
)
@click.option("--samples", type=flags.Count(), help="Draw exactly N states, or days.")
@click.option("--years", type=flags.Count(), help="Simulate exactly N study periods.")
@click.option(
    "--tolerance",
    type=float,
    metavar="T",
    help="Stop at this relative error of the EENS that the network causes. Default: 0.02.",
)
@click.option("--max-samples", type=flags.Count(), help="Give up on the tolerance after N (2e6).")
@click.option("--max-years", type=flags.Count(), help="Whole years only, and at most N (2e5).")
@flags.seed
@flags.plain
@flags.importance("on")
@flags.execution
@flags.as_json
@flags.out
def bottlenecks(network: "fg.Network", circuits: tuple[str, ...], **options: Any) -> None:
    """Find where load is lost, and what would relieve it."""
    names = flags.names_in(circuits, {branch.name for branch in network.branches})
    chosen = "all" if names == ["all"] else names or None
    deliver(fg.bottlenecks, network, _print_audit, circuits=chosen, **options)


def _print_expansion(result: "fg.StudyResult") -> None:
    print_heading(result)
    terms, rows = result.options, result.breakdowns["rows"]
    rate, life = 100 * terms["discount_rate"], terms["life_years"]
    say(f"Money is per year, with capital recovered at {rate:g} % over {life:g} years.")
    portfolios = {x["load_growth"]: x for x in result.breakdowns.get("portfolios", ())}
    for growth in portfolios or dict.fromkeys(row["load_growth"] for row in rows):
        level = sorted((x for x in rows if x["load_growth"] == growth), key=lambda x: x["rank"])
        peak = "".join(f", peak {row['system_peak_mw']:.6g} MW" for row in level[:1])
        say()
        say(f"Load growth {100 * growth:g} %{peak}")
        if portfolios:
            say(_choice(portfolios[growth]))
            say(_proof(portfolios[growth]))
        columns = list(_RANKING)
        columns += ["within_limit"] * (terms.get("eens_limit_mwh") is not None)
        columns += ["tied_with"] * any(row["tied_with"] for row in level)
        columns += ["blank_costs"] * any(row["blank_costs"] for row in level)
        print_rows(list(map(_in_thousands, level)), columns)
    if rows:
        print_legend(_estimates(rows, ("eic", "net_gain")))


def _choice(found: "Row") -> str:
    sets = f"{found['sets_tried']} sets tried"
    if found["alternative"] is None:
        return f"Portfolio: none found ({sets})"
    gap = "unknown" if found["gap"] is None else f"{found['gap'] / 1e3:.6g} k$"
    return f"Portfolio: {found['alternative']} (optimality gap {gap}, {sets})"


def _proof(found: "Row") -> str:
    if found["proven"]:
        return f"This is proven on the search's {found['searched_on']}."
    return f"This is not proven: {found['why_not_proven']}."


def _in_thousands(row: "Row") -> "Row":
    money = {
        "eic": "eic",
        "operating": "operating_cost",
        "total": "total_cost",
        "net_gain": "net_gain",
    }
    return {
        **row,
        **{shown: row[name].scaled(1e-3, "k$") for shown, name in money.items()},
        "investment": Estimate(row["annual_investment"] / 1e3, 0.0, "k$"),
        "reserve_margin": _percent(row["reserve_margin"]),
    }


def _print_audit(result: "fg.StudyResult") -> None:
    print_heading(result)
    print_indices(result)
    print_rows(list(map(_readable, result.breakdowns["causes"])))
    for name, (title, measure) in _AUDIT.items():
        rows = [_readable(row) for row in result.breakdowns[name] if row[measure].value]
        say()
        say(f"{title}:" if rows else f"{title}: nothing that the samples show.")
        print_rows(rows, most=_ROWS_SHOWN)
    print_legend(_estimates(result.breakdowns["causes"], ("eens",)))


def _readable(row: "Row") -> "Row":
    from firmgrid.model.naming import listed

    buses = row.get("buses", "").split(", ")
    shown = {"share": _percent(row["share"])} if "share" in row else {}
    if len(buses) > _ROWS_SHOWN:
        shown["buses"] = listed(buses)
    return {**row, **shown}


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:5.1f} %"


def _estimates(rows: Sequence["Row"], columns: Sequence[str]) -> list[Estimate]:
    return [row[column] for row in rows for column in columns]
