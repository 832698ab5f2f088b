"""One checkpoint for the searches and every round of finalists."""

import os
from collections.abc import Sequence
from functools import cache
from itertools import chain, islice, permutations, product
from typing import Any

from firmgrid.execution.checkpoint import fingerprint, stored_options
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.studies.expansion.expand import digest_of
from firmgrid.studies.portfolio.candidates import NOTHING, Candidates, Chosen
from firmgrid.studies.portfolio.search import FINALISTS, Search

_MOST_ORDERS = 200_000


def open_checkpoint(
    execution: Execution,
    path: str | os.PathLike[str] | None,
    candidates: Candidates,
    options: Options,
    search_samples: int,
) -> tuple[str, str | None]:
    """The prefix of the searches' keys; and from a file of release 0.1.0, its finalists' digest.

    Such a file holds the comparison of its finalists alone, and is known by that digest.
    `max_sets` is no part of either identity, so that a search can go on with a higher one.
    """
    study = candidates.study
    networks = [fingerprint(candidates.network(chosen, 0.0)) for chosen in candidates.singles()]
    limits = [(limit.amounts.tolist(), limit.most) for limit in candidates.limits]
    search: dict[str, Any] = {
        "candidates": digest_of((networks, candidates.investment.tolist(), limits)),
        "load_growth": study.load_growth,
        "budget": study.budget,
        "eens_limit_mwh": study.eens_limit_mwh,
        "search_samples": search_samples,
    }
    cases = stored_options(path).get("cases") if path and not candidates.in_time else None
    own = {"method": "sampling", "cases": cases} if cases else search
    terms = {"flow": study.flow, "peak": study.peak, "operating_cost": study.operating_cost}
    execution.identify(study.network, options.given() | terms | own)
    return f"search {digest_of(search)} ", cases


def finalists_of_release(searches: Sequence[Search], digest: str) -> list[list[Chosen]] | None:
    """The sets that have this digest. The release had another sample, and may differ on ties."""

    @cache
    def identity(search: Search, chosen: Chosen) -> str:
        return fingerprint(search.level.candidates.network(chosen, search.level.growth))

    def orders(search: Search, among: int) -> list[tuple[Chosen, ...]]:
        best = search.ranking()[:among]
        every = permutations(best, min(FINALISTS, len(best)))
        return [order for order in every if not best or best[0] in order]

    wider = (product(*(orders(x, FINALISTS + more) for x in searches)) for more in (0, 2))
    for levels in islice(chain.from_iterable(wider), _MOST_ORDERS):
        identities = [
            [identity(search, chosen) for chosen in (NOTHING, *filter(None, level))]
            for search, level in zip(searches, levels, strict=True)
        ]
        if digest_of(identities) == digest:
            return list(map(list, levels))
    return None
