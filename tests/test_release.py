"""What was written against release 0.1.0 still works, and what it stored still opens whole."""

import ast
import json
import shutil
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import release
from release import FROZEN, RELEASE, RESUMABLE, base_eens

import firmgrid as fg


def frozen(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


API, COMMANDS, OUTPUTS, STOPPED = map(frozen, ("api", "commands", "outputs", "checkpoints"))


def lost(then, now):
    """The words that each entry no longer has."""
    gone = {key: set(words.split()) - set(now.get(key, "").split()) for key, words in then.items()}
    return {key: words for key, words in gone.items() if words}


@pytest.mark.parametrize("group", ["names", "attributes", "bases"])
def test_public_names_may_only_grow(group):
    assert lost(API[group], release.api()[group]) == {}


class Call(NamedTuple):
    positional: list
    by_name: set
    defaults: dict
    """As source text, for every parameter; None if it is required."""
    stars: set


def parse(signature):
    found = ast.parse(f"def f{signature}: ...").body[0].args
    positional = [x.arg for x in found.posonlyargs + found.args]
    keywords = [x.arg for x in found.kwonlyargs]
    values = [None] * (len(positional) - len(found.defaults)) + found.defaults + found.kw_defaults
    return Call(
        positional,
        {x.arg for x in found.args + found.kwonlyargs},
        {n: x and ast.unparse(x) for n, x in zip(positional + keywords, values, strict=True)},
        {star for star, x in (("*", found.vararg), ("**", found.kwarg)) if x},
    )


def broken_calls(before, after):
    """The ways in which a call that fitted one signature may not mean the same under another."""
    then, now = parse(before), parse(after)
    # A new positional parameter would swallow the first of *args.
    compared = None if "*" in then.stars else len(then.positional)
    if now.positional[:compared] != then.positional:
        yield "the positions changed"
    yield from (f"{name} cannot be named" for name in sorted(then.by_name - now.by_name))
    yield from (f"{star} is gone" for star in sorted(then.stars - now.stars))
    for name, default in now.defaults.items():
        if name not in then.defaults and default is None:
            yield f"{name} is new and required"
        elif then.defaults.get(name) not in (None, default):
            yield f"the default of {name} was {then.defaults[name]}"


@pytest.mark.parametrize(
    ("after", "faults"),
    [
        ("(a, b=1, new=2, *, c=None, newer=3, **more)", []),
        ("(a=0, b=1, c=None, **more)", []),
        ("(a, new=2, b=1, *, c=None, **more)", ["the positions changed"]),
        ("(a, *, b=1, c=None, **more)", ["the positions changed"]),
        ("(a, /, b=1, **more)", ["a cannot be named", "c cannot be named"]),
        ("(a, b=1, *, c=None, new)", ["** is gone", "new is new and required"]),
        ("(a, b=2, *, c, **more)", ["the default of b was 1", "the default of c was None"]),
    ],
)
def test_the_comparison_of_signatures_tells_growth_from_breakage(after, faults):
    assert list(broken_calls("(a, b=1, *, c=None, **more)", after)) == faults


def test_every_call_still_means_the_same():
    today = release.api()["calls"]
    assert API["calls"].keys() - today.keys() == set()
    faults = {name: list(broken_calls(then, today[name])) for name, then in API["calls"].items()}
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_line_still_means_the_same(command):
    then, now = COMMANDS[command], release.commands()[command]
    assert then.keys() - now.keys() == set()
    for name, facts in now.items():
        assert then.get(name, {}).get("required") or not facts.get("required"), name
    for name, facts in then.items():
        for fact in ("switch", "default"):
            assert now[name].get(fact) == facts.get(fact), name
        assert now[name].get("repeats") or not facts.get("repeats"), name
        if "choices" in now[name]:
            assert set(facts.get("choices", "anything").split()) <= set(
                now[name]["choices"].split()
            ), name


@pytest.mark.parametrize("line", OUTPUTS)
def test_json_keys_units_and_columns_may_only_grow(line, tmp_path):
    assert lost(OUTPUTS[line], release.output(line, tmp_path / "out")) == {}


# In format 1, a tally has a row for each quantity, and their sums in column 1.
LOLP_SUM, ELNS_SUM = (0, 1), (1, 1)


def base_lole(result):
    return next(row for row in result.breakdowns["rows"] if row["alternative"] == "base")["lole"]


def coal_eens(result):
    return next(x for x in result.breakdowns["components"] if x["component"] == "Coal1")["eens"]


# A stored sum of hourly means, and the figure that it is part of. EENS would move a tolerance.
MARKS = {
    "sampling": ("tally.losses", ELNS_SUM, base_eens),
    "sampling-critical": ("sum.blame", (1, 0), coal_eens),
    "sequential-years": ("tally.losses", ELNS_SUM, base_eens),
    "sequential-storage": ("tally.losses", LOLP_SUM, lambda result: result.lole),
    "expand-sampling": ("tally.each 0", ELNS_SUM, base_eens),
    "expand-years": ("tally.each 0", LOLP_SUM, base_lole),
    "bottlenecks": ("tally.causes", (0, 1), base_eens),
    "portfolio": ("tally.each 0", LOLP_SUM, base_lole),
}


def stored(name):
    with np.load(RELEASE / "checkpoints" / f"{name}.npz") as arrays:
        return dict(arrays)


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    @cache
    def resume(name):
        path = shutil.copy(RELEASE / "checkpoints" / f"{name}.npz", tmp_path_factory.mktemp(name))
        return RESUMABLE[name](checkpoint=path, workers=1)

    return resume


@pytest.mark.parametrize("name", STOPPED)
def test_the_work_in_a_checkpoint_counts_once(name, resumed, tmp_path):
    whole, (array, place, figure), arrays = resumed(name), MARKS[name], stored(name)
    added = 0.01
    arrays[array][place] += added
    np.savez(tmp_path / "marked.npz", **arrays)
    marked = RESUMABLE[name](checkpoint=tmp_path / "marked.npz", workers=1)
    assert marked.samples == whole.samples
    shift = figure(marked).value - figure(whole).value
    assert shift == pytest.approx(added * whole.hours / whole.samples, rel=1e-4)


@pytest.mark.parametrize("name", STOPPED)
def test_a_checkpoint_goes_on_with_new_draws_to_the_end(name, resumed):
    result, stopped = resumed(name), STOPPED[name]
    assert not result.partial
    if "tolerance" in result.options:
        assert result.converged
        assert result.eens.stderr <= result.options["tolerance"] * result.eens.value
    else:
        assert result.samples == 2 * stopped["samples"]
    # Drawing the first half again would leave the mean where it was.
    assert base_eens(result).value != pytest.approx(stopped["eens"], rel=1e-9)


@pytest.mark.parametrize("name", ["sequential-years", "sequential-storage"])
def test_the_years_and_events_in_a_checkpoint_are_kept_and_not_repeated(name, resumed):
    result, arrays, done = resumed(name), stored(name), STOPPED[name]["samples"]
    years, events = result.tables["years"], result.tables["events"]
    assert years.year.tolist() == list(range(1, result.samples + 1))
    np.testing.assert_allclose(years.eens[:done], arrays["log.years"][:, 2] * result.hours)
    np.testing.assert_allclose(events.energy_mwh[events.year <= done], arrays["log.events"][:, 3])
    starts = events.start_h[events.start_h % 1 > 0]
    assert len(starts) > len(arrays["log.events"])
    assert starts.is_unique


def assert_agree(found, expected):
    assert found.stderr < 0.2 * abs(expected.value)
    assert abs(found.value - expected.value) < 4 * np.hypot(found.stderr, expected.stderr)


def enumerated(network, **options):
    return fg.assess(network, method="enumeration", quality=False, **options)


@pytest.mark.parametrize("name", ["sampling", "sequential-years", "bottlenecks"])
def test_a_resumed_run_agrees_with_enumeration(name, resumed):
    result = resumed(name)
    exact = enumerated(result.inputs)
    for index in ("eens", "eic"):
        assert_agree(result.indices[index], exact.indices[index])


def test_a_resumed_ranking_of_components_agrees_with_enumeration(resumed):
    result = resumed("sampling-critical")
    exact = enumerated(result.inputs, critical=True)
    assert_agree(coal_eens(result), coal_eens(exact))
    found, likeliest = (x.breakdowns["failure_states"][0] for x in (result, exact))
    assert found["outages"] == likeliest["outages"]
    assert_agree(found["probability"], likeliest["probability"])


def test_a_resumed_run_with_storage_agrees_with_a_fresh_one(resumed):
    result = resumed("sequential-storage")
    fresh = fg.assess(result.inputs, years=2000, seed=2, workers=1)
    assert_agree(result.eens, fresh.eens)
    assert_agree(*(x.breakdowns["stores"][0]["discharged"] for x in (result, fresh)))


def by_alternative(result):
    return {row["alternative"]: row for row in result.breakdowns["rows"]}


@pytest.mark.parametrize("name", ["expand-sampling", "portfolio"])
def test_a_resumed_study_agrees_with_enumeration(name, resumed):
    study = fg.load_study(RELEASE / "town-study.toml")
    parts = {one.name: one.add for one in study.alternatives} | {"base": ()}
    rows = by_alternative(resumed(name))
    assert len(rows) >= 3
    for chosen, row in rows.items():
        network = study.network.add(*(x for one in chosen.split(" + ") for x in parts[one]))
        assert_agree(row["eens"], enumerated(network).eens)


def test_a_resumed_study_by_years_agrees_with_a_fresh_one(resumed):
    fresh = fg.expand(fg.load_study(RELEASE / "mill-study.toml"), years=1000, seed=2, workers=1)
    found, expected = by_alternative(resumed("expand-years")), by_alternative(fresh)
    assert_agree(found["base"]["eens"], enumerated(fresh.inputs).eens)
    assert_agree(found["battery"]["eens_saved"], expected["battery"]["eens_saved"])


def held_in(found, saved):
    """What was found, less any keys that are newer than the saved JSON."""
    if isinstance(saved, dict) and isinstance(found, dict):
        return {key: held_in(found[key], saved[key]) for key in saved if key in found}
    if isinstance(saved, list) and isinstance(found, list) and len(saved) == len(found):
        return list(map(held_in, found, saved))
    return found


RESULTS = [RELEASE / "results" / kind for kind in ("availability", "credit", "sequential")] + [
    FROZEN / f"{kind}-format-1" for kind in ("result", "expansion", "portfolio", "bottlenecks")
]


@pytest.mark.parametrize("folder", RESULTS, ids=lambda folder: folder.name)
def test_a_saved_result_opens_whole(folder, tmp_path):
    result = fg.load_result(folder)
    saved = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    listed = saved.pop("tables")
    del saved["format"], saved["network_sha256"]
    assert held_in(result.to_dict(), saved) == saved
    for name in saved["breakdowns"]:
        assert len(result.tables[name]) == len(saved[name])
    for name in (name for name, layout in listed.items() if layout):
        table = pd.read_csv(folder / f"{name}.csv", keep_default_na=False)
        found = result.tables[name][table.columns]
        pd.testing.assert_frame_equal(found, table, check_dtype=False, rtol=1e-12, atol=1e-15)
    shutil.unpack_archive(folder / "result-network.zip", tmp_path)
    assert result.inputs == fg.load(tmp_path)


@pytest.mark.parametrize(
    ("kind", "index", "part"),
    [
        ("availability", "teac", "Coal1"),
        ("credit", "elcc", "Oil"),
        ("sequential", "eens", "Battery"),
    ],
)
def test_a_saved_result_has_a_report(kind, index, part, run, tmp_path):
    folder = shutil.copytree(RELEASE / "results" / kind, tmp_path / kind)
    run("report", folder, "--standard", 2.4)
    page = (folder / "report.html").read_text(encoding="utf-8")
    found = fg.load_result(folder).indices[index]
    assert f"{found.value:.{found.decimals}f}" in page
    assert part in page
    assert "<svg" in page
