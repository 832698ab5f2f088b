"""What an assessment, or a study of resources, comes to in plain words."""

from collections.abc import Iterator

from firmgrid.model.outage import HOURS_PER_YEAR
from firmgrid.report.blocks import Summary
from firmgrid.report.prose import amount, listed, per_period
from firmgrid.report.standard import Standard, Verdict, is_a_year
from firmgrid.results.result import Result
from firmgrid.results.study_result import StudyResult
from firmgrid.stats.estimate import Estimate
from firmgrid.studies.data_gaps import fleet_never_fails

_BUSES_NAMED = 3
_VERDICTS = {
    "met": "The standard of {} is met.",
    "missed": "The standard of {} is not met.",
    "undecided": "This run cannot tell whether the standard of {} is met.",
}


def of_assessment(result: StudyResult, standard: Standard) -> Summary:
    verdict = standard.judge(result.indices["lole"], result.hours)
    sentences = [*_risk(result, verdict)]
    if result.inputs and fleet_never_fails(result.inputs):
        sentences.insert(0, "No generator has outage data, so this result understates the risk.")
        verdict = "undecided" if verdict == "met" else verdict
    if isinstance(result, Result) and result.eens.value:
        sentences += [*_worst_buses(result), *_cause(result), *_worst_component(result)]
    return Summary(_VERDICTS[verdict].format(standard), sentences, verdict)


def _risk(result: StudyResult, verdict: Verdict) -> Iterator[str]:
    lole, eens, period = result.indices["lole"], result.indices["eens"], per_period(result)
    if lole.value or lole.stderr:
        lead = "Load is" if lole.value else "No loss of load was seen in this run. Load is"
        yield (
            f"{lead} expected to be lost for {amount(lole)} {period} (LOLE), "
            f"with {amount(eens)} not served (EENS)."
        )
    else:
        yield "Load is never lost."
    if (days := result.indices.get("loss_days")) and days.value:
        yield (
            f"Some load is lost on {amount(days)} {period}: the figure to hold against a standard "
            "of 0.1 days a year."
        )
    if (eic := result.indices.get("eic")) and eic.value:
        yield f"The interruptions cost {amount(eic)} {period} (EIC)."
    if not is_a_year(result.hours):
        yearly = amount(lole.scaled(HOURS_PER_YEAR / result.hours, "h"))
        yield f"The standard is held against {yearly}, as if a whole year were like this period."
    if result.options.get("peak"):
        yield "Load was held at its peak throughout, which overstates the risk of a real year."
    if verdict == "undecided":
        yield "The standard lies within the error of LOLE: a longer run would narrow it."


def _worst_buses(result: Result) -> Iterator[str]:
    rows = result._worst_buses()[:_BUSES_NAMED]
    rows = [row for row in rows if row["eens"].value >= result.eens.value / 100] or rows
    if rows and len(result.bus_indices) > 1:
        named = listed([f"bus {row['bus']} ({amount(row['eens'])})" for row in rows])
        unsure = rows[0]["eens"].value < 2 * rows[0]["eens"].stderr
        doubt = ", though the errors are too large to rank them" * unsure
        yield f"The most energy is lost at {named}{doubt}."


def _cause(result: Result) -> Iterator[str]:
    if result.flow == "copperplate":
        yield "The network was left out, so every loss is for lack of generation."
    elif result.quality:
        network = result.quality["bottled"].scaled(result.hours, "MWh")
        # Bottled capacity is at most eLNS, so its error is what decides which side is larger.
        lead, doubt = network.value - result.eens.value / 2, 2 * network.stderr
        if abs(lead) <= doubt:
            verdict = "Neither the network nor lack of generation is clearly the main cause"
        else:
            verdict = f"The main cause is {'the network' if lead > 0 else 'lack of generation'}"
        yield (
            f"{verdict}. The network's part is {amount(network)}: generation that was available "
            "but could not reach the load."
        )


def _worst_component(result: Result) -> Iterator[str]:
    for row in result.breakdowns.get("components", ())[:1]:
        if row["eens"].value > 2 * row["eens"].stderr:
            yield (
                f"If {row['kind'].replace('_', ' ')} {row['component']} never failed, "
                f"EENS would fall by {amount(row['eens'])}."
            )


def of_availability(result: StudyResult, standard: Standard) -> Summary:
    share, teac = _percent(result.indices["availability"]), result.indices["teac"]
    worst = min(result.breakdowns["units"], key=lambda row: row["availability"].value)
    sentences = [
        f"That is {share} of what is installed, over {result.samples:,} replications.",
        f"The least available unit is {worst['unit']}, at {_percent(worst['availability'])}.",
    ]
    if teac.exact is not None:
        sentences.insert(1, f"The exact value is {teac.exact:,.6g} MW.")
    return Summary(f"The fleet has {_briefly(teac)} available on average.", sentences)


def of_credit(result: StudyResult, standard: Standard) -> Summary:
    found, asked, sentences = result.indices, result.options, []
    resources = listed(asked["resources"])
    if "elcc" in found:
        sentences.append(
            f"With {resources}, {_briefly(found['elcc'])} more load can be carried "
            f"at the same {asked['metric'].upper()} (ELCC)."
        )
    if "efc" in found:
        sentences.append(
            f"Capacity that never fails would do as much as {resources} "
            f"at {_briefly(found['efc'])} (EFC)."
        )
    if "peak_load" in found:
        sentences.append(
            f"A peak load of {_briefly(found['peak_load'])} has a LOLE of "
            f"{asked['target_lole']:g} h {per_period(result)}."
        )
    if not sentences and result.converged is False:
        sentences.append("The run ended before it had an estimate.")
    headline, *rest = sentences or ["No amount gives the risk that was asked for."]
    return Summary(headline, rest)


def _briefly(found: Estimate) -> str:
    """Without the interval, which the table of indices gives."""
    return amount(Estimate(found.value, found.stderr, found.unit))


def _percent(share: Estimate) -> str:
    return _briefly(share.scaled(100, "%"))
