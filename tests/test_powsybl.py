"""CGMES, UCTE, XIIDM and DGS. What needs pypowsybl is checked against its totals and DC flows."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cases import imported, refusal, write

import firmgrid as fg
from firmgrid.io import limits

SAMPLES = Path(__file__).parents[2] / "shared" / "samples" / "powsybl"
CIM = '<RDF xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#">SteadyStateHypothesis</RDF>'

UCTE = """##C 2007.05.01
##N
##ZBE
BMILL 11              0 2 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -500.00 999.000 -999.00
BTOWN 11              0 0        200.000 0.00000 0.00000 0.00000
BTOWN 21              0 0        100.000 0.00000 0.00000 0.00000
##L
BMILL 11 BTOWN 11 1 0 0.0000 10.000 0.000000    250
BMILL 11 BTOWN 11 2 0 0.0000 30.000 0.000000    250
BMILL 11 BTOWN 11 3 8 0.0000 30.000 0.000000    250
##T
BTOWN 21 BTOWN 11 1 0 220.0 380.0 500.0 0.0000 10.000 0.000000 0.0000   1000
"""

DGS = """$$General;ID(a:40);Descr(a:40);Val(a:40)
1;Version;5.0
$$ElmNet;ID(a:40);loc_name(a:40);fold_id(p);frnom(r)
2;Valley;;50
$$ElmTerm;ID(a:40);loc_name(a:40);fold_id(p);iUsage(i);uknom(r);outserv(i)
3;Mill;2;0;110;0
4;Town;2;0;110;0
$$TypLne;ID(a:40);loc_name(a:40);uline(r);sline(r);rline(r);xline(r);bline(r);frnom(r)
5;Wire;110;0,3;0,1;0,4;0;50
$$ElmLne;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);dline(r);nlnum(i);fline(r)
6;East;2;5;10;1;1
7;West;2;5;30;2;0,9
$$TypSym;ID(a:40);loc_name(a:40);sgn(r);ugn(r);cosn(r)
8;Set;125;110;0,8
$$ElmSym;ID(a:40);loc_name(a:40);fold_id(p);typ_id(p);ngnum(i);pgini(r);qgini(r);usetp(r);Pmax_uc(r)
9;Unit;2;8;2;80;0;1;100
$$ElmLod;ID(a:40);loc_name(a:40);fold_id(p);mode_inp(a:3);plini(r);qlini(r);scale0(r)
10;Homes;2;PQ;80;0;0,5
$$ElmPvsys;ID(a:40);loc_name(a:40);fold_id(p);pgini(r)
11;Sun;2;3
$$StaCubic;ID(a:40);loc_name(a:40);fold_id(p);obj_bus(i);obj_id(p)
12;C1;3;0;6
13;C2;4;1;6
14;C3;3;0;7
15;C4;4;1;7
16;C5;3;0;9
17;C6;4;0;10
"""


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("pypowsybl")


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize(("name", "text"), [("a.uct", UCTE), ("a.DGS", DGS), ("cgmes/EQ.xml", CIM)])
def test_without_the_library_the_extra_is_named(tmp_path, monkeypatch, name, text):
    monkeypatch.setitem(sys.modules, "pypowsybl.network", None)
    assert '".[powsybl]"' in refusal(write(tmp_path, {name: text}) / name.partition("/")[0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({"buses.csv": "name"}), "unpack it"),
        (zipped({"EQ.xml": "<!DOCTYPE r []>" + CIM}), "declares a document type"),
        (zipped({"a/EQ.xml": CIM, "b/EQ.xml": CIM + " "}), "two different files"),
        (zipped({"inner.zip": zipped({"EQ.xml": CIM + " " * 9999})}), "bytes when unpacked"),
        (b"PK", "is damaged"),
    ],
    ids=range(5),
)
def test_an_archive_is_checked_before_the_library_sees_it(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 9999)
    (tmp_path / "model.zip").write_bytes(content)
    assert cause in refusal(tmp_path / "model.zip")


def their_flows(peer, theirs):
    """By our names of the branches, with phase shifters at their angles of 0."""
    peer.loadflow.run_dc(theirs, peer.loadflow.Parameters(distributed_slack=False))
    lines, ties = theirs.get_boundary_lines(), theirs.get_tie_lines()
    ties["p1"] = lines.p[ties.boundary_line1_id].to_numpy()
    flows = {}
    for table in (
        theirs.get_lines(),
        theirs.get_2_windings_transformers(),
        ties,
        lines.assign(p1=lines.p),
    ):
        flows |= {name: row.p1 for key, row in table.iterrows() for name in (key, row["name"])}
    for key, row in theirs.get_3_windings_transformers().iterrows():
        flows |= {f"{name}_w{n}": row[f"p{n}"] for n in "123" for name in (key, row["name"])}
    return flows


def flow_gap(network, flows):
    """In MW, between these flows and those of our reactances for the same injections."""
    lines = [
        one for one in network.branches if one.current == "ac" and np.isfinite(flows[one.name])
    ]
    ends = [
        [(bus.name == one.from_bus) - (bus.name == one.to_bus) for bus in network.buses]
        for one in lines
    ]
    incidence, theirs = np.array(ends, float), np.array([flows[one.name] for one in lines])
    weighted = incidence / [[one.reactance_pu * one.tap] for one in lines]
    angles = np.linalg.lstsq(incidence.T @ weighted, incidence.T @ theirs)[0]
    return np.abs(weighted @ angles - theirs).max()


def agree(peer, theirs, network):
    edges = theirs.get_boundary_lines().query("connected and not paired")
    units = theirs.get_generators().query("connected")
    most = units.max_p.where(units.max_p < 9999, units.target_p)  # or else it is a placeholder
    beyond = theirs.get_boundary_lines_generation().query("max_p < 9999").max_p
    taken = np.concatenate([theirs.get_loads().query("connected").p0, edges.p0, -most, -beyond])
    totals = taken.clip(0).sum(), -taken.clip(max=0).sum()
    assert (network.peak_mw, network.installed_mw) == pytest.approx(totals)
    steps = theirs.get_phase_tap_changer_steps()
    if len(steps):
        theirs.update_phase_tap_changer_steps(steps[["alpha"]] * 0)
    assert flow_gap(network, their_flows(peer, theirs)) < 1e-6


@pytest.mark.parametrize(
    "example",
    [
        "ieee118",
        "micro_grid_be_network",
        "four_substations_node_breaker_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
    ],
)
def test_totals_and_dc_flows_are_those_of_pypowsybl(peer, tmp_path, example):
    theirs = getattr(peer.network, f"create_{example}")()
    theirs.save(tmp_path / "grid.xiidm")
    theirs.per_unit = True
    network = fg.load(tmp_path / "grid.xiidm")
    assert (set(fg.load(theirs).branches), theirs.per_unit) == (set(network.branches), True)
    theirs.per_unit = False
    agree(peer, theirs, network)


def test_cgmes_as_an_archive_a_folder_and_archives_of_profiles(peer, tmp_path):
    peer.network.create_ieee14().save(path := tmp_path / "grid.zip", "CGMES")
    agree(peer, peer.network.load(path), network := fg.load(path))
    with zipfile.ZipFile(path) as archive:
        archive.extractall(tmp_path / "grid")
        inner = {
            f"day/{name}.zip": zipped({name: archive.read(name)}) for name in archive.namelist()
        }
    (tmp_path / "grid.nested.zip").write_bytes(zipped(inner))
    assert fg.load(tmp_path / "grid") == fg.load(tmp_path / "grid.nested.zip") == network
    next((tmp_path / "grid").glob("*SSH*")).unlink()
    assert "(SSH) profile" in refusal(tmp_path / "grid")


def test_xiidm_under_other_names_and_with_an_hvdc_link(peer, tmp_path):
    theirs = peer.network.create_four_substations_node_breaker_network()
    text = theirs.save_to_string()
    (tmp_path / "grid.xiidm.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "grid.xml").write_text(text, "utf-16")
    write(tmp_path, {"grid.json": theirs.save_to_string("JIIDM")})
    first, *others = (fg.load(tmp_path / f"grid.{end}") for end in ("xml", "xiidm.gz", "json"))
    assert others == [first, first]
    assert (first.find("HVDC1").current, first.find("HVDC1").rating_mw) == ("hvdc", 300)
    assert any("phase shifts (TWT)" in note for note in first.notes)


def test_a_ucte_file(peer, tmp_path):
    network, about = imported(tmp_path, "grid.uct", UCTE)
    agree(peer, peer.network.load(tmp_path / "grid.uct"), network)
    assert (network.peak_mw, network.installed_mw) == (300, 500)
    assert about("lines that are out") == ("BMILL 11 BTOWN 11 3",)
    # The shorter line carries three quarters of the flow.
    assert fg.solve_state(network).lns == pytest.approx(300 - 3**0.5 * 380 * 0.25 / 0.75)


def test_a_dgs_file_keeps_the_ratings_that_pypowsybl_leaves_out(peer, tmp_path):
    network, about = imported(tmp_path, "grid.dgs", DGS)
    agree(peer, peer.network.load(tmp_path / "grid.dgs"), network)
    assert [bus.name for bus in network.buses] == ["Mill", "Town"]
    ratings = [line.rating_mw / (3**0.5 * 110) for line in network.branches]
    assert ratings == pytest.approx([0.3, 0.3 * 2 * 0.9])
    assert about("parallel machines") + about("scaling") + about("ElmPvsys") == (
        "Unit",
        "Homes",
        "Sun",
    )


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs published files")
@pytest.mark.parametrize("name", ["cgmes-microgrid.zip", "network.xiidm"])
def test_published_files(peer, name):
    agree(peer, peer.network.load(SAMPLES / name), fg.load(SAMPLES / name))
