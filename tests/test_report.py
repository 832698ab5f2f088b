import dataclasses
import html
import io
import json
import math
import re
import shlex
import shutil
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from reported import AWKWARD, KINDS, page_of, result_of
from scipy.spatial.distance import cdist

import firmgrid as fg
from firmgrid.report import finding
from firmgrid.report.canvas import inline_svg
from firmgrid.report.layout import map_positions, schematic_positions
from firmgrid.report.standard import Standard


def words(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def one_bus(rate, **more):
    unit = fg.Generator("G", bus="A", capacity_mw=10, forced_outage_rate=rate)
    return fg.Network(buses=[fg.Bus("A", load_mw=5)], generators=[unit], **more)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("enumeration", "not met. Load is expected to be lost for 4,665 h a year (LOLE)"),
        ("enumeration", "The most energy is lost at bus L2 (164,527 MWh) and bus L1"),
        ("enumeration", "The main cause is the network. The network's part is 106,638 MWh"),
        ("enumeration", "Qg110 bottled 12.17333 yes yes no"),
        ("enumeration", "Distributions of the capacity that is needed"),
        ("convolution", "The standard of 3 h a year is met."),
        ("convolution", "Critical components: --critical."),
        ("sampling", "leave out --no-quality"),
        ("sampling", "Seed 7"),
        ("sequential", "If branch L9 never failed"),
        ("sequential", "Mean of the worst 5 %"),
        ("availability", "The exact value is 234.8 MW."),
        ("audit", "The main cause of lost energy is buses being cut off."),
        ("audit", "The worst cut, with L9 out"),
        ("reserve", "The best choice is 20 MW unit x1"),
        ("growth", "At 0 % load growth, the least cost is to build nothing."),
        ("growth", "At 20 % growth, _$small$ takes the lead."),
        ("portfolio", "the best choice is 20 MW unit x4. EENS may be at most 2,000 MWh."),
        ("credit", "With G3 and G5, "),
    ],
)
def test_a_report_says_what_was_found(kind, expected):
    assert expected in words(page_of(kind))


@pytest.mark.parametrize(
    ("lole", "hours", "verdict"),
    [
        (fg.Estimate(3, 0, "h"), 8736, "met"),
        (fg.Estimate(3.001, 0, "h"), 8784, "missed"),
        (fg.Estimate(3.1, 0.1, "h"), 8760, "undecided"),
        (fg.Estimate.bounded(2, 2, 5, "h"), 8760, "undecided"),
        (fg.Estimate(0, 0.1, "h", upper=9, confidence=0.95), 8760, "undecided"),
        (fg.Estimate(1, 0, "h"), 168, "missed"),
        (fg.Estimate(5, 0, "h"), 17520, "met"),
    ],
)
def test_the_verdict_respects_errors_and_the_period(lole, hours, verdict):
    assert Standard(3).judge(lole, hours) == verdict


def test_a_short_period_is_not_passed_off_as_a_year():
    result = fg.assess(one_bus(0.01, profiles={"load": [1.0] * 100}))
    text = " ".join(finding.of_assessment(result, Standard(3)).sentences)
    assert "lost for 1.000 h in 100 h" in words(text)
    assert "held against 87.60 h" in words(text)


@pytest.mark.parametrize("options", [{}, {"years": 5}, {"samples": 5, "plain": True}])
def test_a_system_that_never_fails_has_a_report(options, tmp_path):
    network = one_bus(None, profiles={"load": [1.0] * 48})
    page = fg.write_report(fg.assess(network, **options), tmp_path / "r.html").read_text("utf-8")
    assert re.search("Load is never lost|No loss of load was seen", page)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "growth"])
def test_the_printed_command_repeats_the_run(kind, run_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result_of(kind).save(".")
    unzip, command = (
        shlex.split(words(x).replace("STUDY", "rts79-reserve"))
        for x in re.findall("<code>(.*?)</code>", page_of(kind))
    )
    shutil.unpack_archive(*unzip[-2:])
    again = run_json(*command[1:])
    assert again | {"seconds": 0} == json.loads(json.dumps(result_of(kind).to_dict())) | {
        "seconds": 0
    }


def test_names_stay_text():
    page = page_of("awkward")
    assert not re.search("<script|<img|<i>|\x1b", page)
    assert all(name in words(page) for name in [*AWKWARD, "{{ 7*7 }}"])
    drawn = [html.unescape(text) for text in re.findall("<text[^>]*>(.*?)</text>", page)]
    assert set(AWKWARD[:4]) <= set(drawn)


def test_a_figure_from_python_keeps_names_as_text_when_it_is_saved_later():
    network = one_bus(0.1).update("G", name=r"$\bad{$")
    figure = fg.plot(fg.assess(network, critical=True), "components")
    figure.savefig(io.BytesIO(), format="pdf")
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"$\bad{$"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_plots_show_the_numbers_of_the_result():
    result = result_of("enumeration")
    bars = fg.plot(result, "quality").axes[0].patches
    assert [bar.get_width() for bar in bars] == [found.value for found in result.quality.values()]
    for axes in fg.plot(result, "needed_distributions").axes:
        assert sum(bar.get_height() for bar in axes.patches) == pytest.approx(1)
    result = result_of("sequential")
    share_with_loss = fg.plot(result, "years").axes[0].lines[0].get_ydata()[0] / 100
    assert share_with_loss == pytest.approx(1 - result.indices["loss_free_years"].value)


@pytest.mark.parametrize(("name", "cause"), [("years", "no data for"), ("credti", "did you mean")])
def test_a_plot_that_is_not_there_lists_those_that_are(name, cause):
    with pytest.raises(fg.InputError, match=f"{cause}.*this result has network, credit$"):
        fg.plot(result_of("credit"), name)


@pytest.mark.parametrize("size", [2, 7, 400])
def test_islands_and_lone_buses_get_places(size):
    lines = [fg.Branch(f"L{n}", from_bus=str(n), to_bus=str(n + 1)) for n in range(2, size - 1)]
    points = schematic_positions(
        fg.Network(buses=[fg.Bus(str(n)) for n in range(size)], branches=lines)
    )
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(6), axis=0)) == size


def test_no_branch_passes_behind_a_bus(rts79):
    places = dict(zip((bus.name for bus in rts79.buses), schematic_positions(rts79), strict=True))
    lengths, gaps = [], []
    for line in rts79.branches:
        route = np.linspace(places[line.from_bus], places[line.to_bus], 200)
        others = [at for bus, at in places.items() if bus not in (line.from_bus, line.to_bus)]
        lengths.append(math.dist(route[0], route[-1]))
        gaps.append(cdist(route, others).min())
    assert min(gaps) > 0.15 * np.median(lengths)


def test_a_large_grid_is_drawn_as_a_picture_of_bounded_size():
    graph = nx.grid_2d_graph(45, 45)
    network = fg.Network(
        buses=[fg.Bus(f"{x} {y}", load_mw=1) for x, y in graph],
        generators=[fg.Generator("G", bus="0 0", capacity_mw=3000, forced_outage_rate=0.1)],
        branches=[
            fg.Branch(str(n), from_bus="{} {}".format(*a), to_bus="{} {}".format(*b))
            for n, (a, b) in enumerate(graph.edges)
        ],
    )
    svg = inline_svg(fg.plot(fg.assess(network, method="convolution"), "network"), "key")
    assert svg.count("<path") < 100
    assert len(svg) < 2e6


def test_coordinates_are_used_if_every_bus_has_them():
    buses = [
        fg.Bus("A", extra={"Lon": "0", "Lat": "59"}),
        fg.Bus("B", extra={"Lon": "2", "Lat": "61"}),
    ]
    assert map_positions(fg.Network(buses=buses)) == pytest.approx(np.array([[0, 59], [1, 61]]))
    assert map_positions(fg.Network(buses=[*buses, fg.Bus("C")])) is None


@pytest.fixture
def folder(tmp_path):
    fg.assess(one_bus(0.0003), quality=False, method="enumeration").save(tmp_path)
    return tmp_path


def test_the_command_writes_the_same_page_each_time_and_takes_a_standard(run, folder):
    page = folder / "report.html"
    assert run("report", folder).stdout.strip() == str(page)
    first = page.read_bytes()
    assert b"3 h a year is met" in first
    assert fg.write_report(folder / "result.json").read_bytes() == first
    run("report", folder, "--standard", 2.4)
    assert b"2.4 h a year is not met" in page.read_bytes()


def test_a_new_result_takes_the_old_report_away_but_nobody_elses_page(run, folder):
    page, result = fg.write_report(folder), fg.load_result(folder)
    result.save(folder)
    assert not page.exists()
    page.write_text("mine")
    result.save(folder)
    assert "not written over" in run("report", folder, code=2).stderr
    assert page.read_text() == "mine"


def test_a_result_with_no_network_or_of_a_new_kind_has_a_report(tmp_path):
    result = dataclasses.replace(result_of("credit"), inputs=None, kind="novel")
    page = words(fg.write_report(result, tmp_path / "new" / "r.html").read_text("utf-8"))
    assert "Cases Case LOLE, h EENS, MWh without" in page


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (None, "holds no result.json"),
        ({"format": 2}, "has format 2, but this firmgrid reads up to 1: upgrade it"),
        ({"indices": {}}, "result.json: is damaged: 'lole' is missing"),
        ({"hours": "many"}, "result.json: is damaged"),
        ({"kind": "availability"}, "result.json: is damaged"),
    ],
)
def test_an_empty_damaged_or_newer_folder_gets_a_clear_error(run, folder, changes, message):
    index = folder / "result.json"
    if changes:
        index.write_text(json.dumps(json.loads(index.read_text()) | changes))
    else:
        index.unlink()
    assert message in run("report", folder, code=2).stderr
    assert not (folder / "report.html").exists()


@pytest.mark.parametrize("standard", [0, -1, "nan", 9000])
def test_a_senseless_standard_is_refused(run, folder, standard):
    assert "standard must be" in run("report", folder, "--standard", standard, code=2).stderr


def test_help_and_assess_do_not_import_the_plotting_libraries():
    script = """
import sys
from firmgrid.cli import main
main(["report", "--help"], standalone_mode=False)
print("after help:", {"matplotlib", "jinja2", "networkx"} & set(sys.modules))
main(["assess", "rbts", "--method", "convolution"], standalone_mode=False)
print("after assess:", {"matplotlib", "jinja2", "networkx"} & set(sys.modules))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"after help: set()" in output
    assert b"after assess: set()" in output
