"""Small cases in other tools' formats, written for these tests."""

import json

import numpy as np
import pytest

import firmgrid as fg
from firmgrid.io.sources import import_network

MATPOWER = """function mpc = valley
%VALLEY  It's got 100% made-up data; mpc.bus = [];
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
  1 3   0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 1  90 0 5 0 1 1 0 230 1 1.1 0.9;  % the town's ] load
  3 1 -10 0 0 0 2 1 0   0 1 1.1 0.9
  4 4   7 0 0 0 2 1 0 138 1 1.1 0.9;
  5,1,20,0,0,0,2,1,0,138, ...
    1,1.1,0.9;
];
mpc.gen = [
  1  50 0 0 0 1 100 0 300   0;
  1  50 0 0 0 1 100 1 200   0;
  2 -15 0 0 0 1 100 1   0 -15;
  3   0 0 0 0 1 100 1   0   0;
  4   0 0 0 0 1 100 1  30   0;
  5  12 0 0 0 1 100 1 Inf   0;
];
mpc.branch = [
  1 2 0  0.1  0 100 0 0 0    0 1;
  1 2 0  0.1  0 100 0 0 0    0 0;
  1 3 0  0    0   0 0 0 0    0 1;
  2 3 0 -0.02 0  50 0 0 0    0 1;
  2 5 0  0.2  0  60 0 0 1.05 8 1;
  1 5 0  0.2  0  60 0 0 1    0 0;
  4 5 0  0.1  0  60 0 0 0    0 1;
];
mpc.gencost = [2 0 0 3 0 9 0 0; 2 80 0 3 0.01 20 5 0; 2 0 0 3 0 0 0 0; 2 0 0 3 0 0 0 0
               2 0 0 3 0 0 0 0; 1 0 0 2 2 100 12 400];
mpc.dcline = [1 5 1 0 0 0 0 1 1 -10 25 0 0 0 0 0 0];
mpc.genfuel = {'coal'; 'coal'; 'dl'; 'sc'; 'ng'; 'hydro'};
mpc.bus_name = {'Mill; 50% [old]'; 'O''Town'; 'C'; 'D'; 'E'};
mpc.reserves.zones = ones(1, 6);
"""


def raw(version=33, transformers=None, header=None):
    """One system, laid out for any version."""
    old, new = version < 31, version >= 34
    rates = lambda mva: f"{mva}" + ",0" * (11 if new else 2)  # noqa: E731
    node = "0," * (version >= 35)
    latest = [] if version >= 36 else None
    buses = [(1, 230, 3), (2, 230, 1), (3, 138, 1), (4, 13.8, 1), (5, 138, 4)]
    sections = [
        ["GENERAL, THRSHZ=0.0001"] if new else None,
        [f"{n},'B/{n}, x',{kv},{kind},{'0,0,' * old}7,1,1.0,0.0,1" for n, kv, kind in buses],
        ["2,'1',1,1,1,60,0,8,0,2,0", "2,'2',0,1,1,500", "3 '1' 1 1 1 -4.0", "5,,,,,9 / isolated"],
        None if old else [],
        latest,
        [
            f"1,'{name}',{mw},0,0,0,1,0,{node}100,0,1,0,0,1,{status},100,{most},0"
            for name, mw, status, most in (("A", 50, 1, 200), ("B", 0, 0, 80), ("C", 33, 1, 9999))
        ],
        latest,
        [
            f"1,-2,'{name}',0,0.1,0,{'LINE,' * new}{rates(mva)},0,0,0,0,{status}"
            for name, mva, status in ((1, 100, 1), (2, 100, 0), (3, 0, 1))
        ],
        [] if new else None,
        transformers
        or [
            *("2,3,0,'1',1,1,1,0,0,2,'',1", "0,0.08,100", f"1.05,0,30,{rates(90)}", "1,0"),
            *("1,3,0,'1',1,1,1,0,0,2,'',0", "0,0.08,100", f"1,0,0,{rates(90)}", "1,0"),
            *("1,3,4,'1',1,2,1,0,0,2,'',1", "0,0.05,50,0,0.12,100,0,0.2,100"),
            *(f"1,0,0,{rates(mva)}" for mva in (150, 100, 50)),
        ],
        [],
        ["7,2,5,400,250", "1,2", "3,2"],
        ["'V',1", "2,1,1,100,1,0,0,0,45", "3,2,1,20,1,0,0,0,40"],
    ]
    lines = [header or f"0, 100.0, {version}, 0, 0, 60 / a comment", "0 A title, it's free", ""]
    for records in filter(lambda records: records is not None, sections):
        lines += ["@! I, NAME"] * new + records + ["0 / END OF DATA"]
    return "\n".join([*lines, "Q", ""])


RAWX = {
    "caseid": {"fields": ["ic", "sbase", "rev", "title1"], "data": [0, 100, 35, "Valley"]},
    "bus": {"fields": ["baskv", "ibus"], "data": [[230, 1], [115, 2]]},
    "load": {"fields": ["ibus", "loadid", "stat", "pl"], "data": [[2, "1 ", None, 80]]},
    "generator": {"fields": ["ibus", "machid", "pg", "pt"], "data": [[1, "A", 80, 100]]},
    "transformer": {
        "fields": ["ibus", "jbus", "kbus", "cw", "x1_2", "windv1", "wdg1rate1", "windv2"],
        "data": [[1, 2, 0, 2, 0.1, 241.5, 50, 115]],
    },
}


def pandapower_json(**changes):
    trafo = {"hv_bus": 1, "lv_bus": 2, "sn_mva": 40, "vn_hv_kv": 110, "vn_lv_kv": 20}
    trafo |= {"vk_percent": 10, "vkr_percent": 6, "tap_side": "hv", "tap_neutral": 0}
    line = {"from_bus": 0, "to_bus": 1, "length_km": 10, "x_ohm_per_km": 0.484, "max_i_ka": 0.5}
    tables = {
        "bus": [
            {"name": name, "vn_kv": kv} for name, kv in zip("ABCD", (110, 110, 20, 20), strict=True)
        ],
        "load": [{"bus": 2, "p_mw": 10, "scaling": 2}, {"bus": 2, "p_mw": 9, "in_service": False}],
        "ext_grid": [{"bus": 0}],
        "gen": [{"name": "Mill", "bus": 1, "p_mw": 5, "max_p_mw": 30, "type": "hydro"}],
        "sgen": [{"bus": 3, "p_mw": 3}],
        "storage": [{"bus": 3, "min_p_mw": -2, "max_p_mw": 1, "max_e_mwh": 8, "soc_percent": 50}],
        "line": [line | {"parallel": 2, "df": 0.8}, line],
        "trafo": [trafo | {"tap_pos": 2, "tap_step_percent": 2.5, "shift_degree": 150}],
        "switch": [
            {"bus": 0, "element": 1, "et": "l", "closed": False},
            {"bus": 2, "element": 3, "et": "b", "closed": True},
        ],
        "dcline": [{"from_bus": 0, "to_bus": 2, "p_mw": 4, "max_p_mw": 6}],
    } | changes
    net = {"sn_mva": 100, "name": "Valley"}
    for name, rows in tables.items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column) for column in columns] for row in rows]
        frame = {"columns": columns, "index": list(range(len(rows))), "data": data}
        net[name] = {"_module": "pandas", "_class": "DataFrame", "_object": json.dumps(frame)}
    return json.dumps({"_class": "pandapowerNet", "_object": net})


PYPSA = {
    "network.csv": "name,pypsa_version\nValley,1.0.0\n",
    "snapshots.csv": ",snapshot,generators\n0,2030-01-01 00:00:00,1\n1,2030-01-01 02:00:00,1\n",
    "buses.csv": "name,v_nom,carrier\nA,200,AC\nB,200,AC\nC,20,AC\ncell,1,battery\ngas,1,gas\n",
    "loads.csv": "name,bus,p_set\nTown,B,\nWorks,B,10\n",
    "loads-p_set.csv": ",Town\n0,30\n1,70\n",
    "generators.csv": (
        "name,bus,p_nom,carrier,active\nSun,C,40,solar,True\nOld,A,9,coal,False\n"
        "Shed,B,1e6,load,True\nWell,gas,999,gas,True\n"
    ),
    "generators-p_max_pu.csv": ",Sun\n0,0\n1,0.5\n",
    "lines.csv": "name,bus0,bus1,x,s_nom,s_max_pu\nAB,A,B,40,100,0.7\nPlanned,A,B,40,0,1\n",
    "transformers.csv": "name,bus0,bus1,x,s_nom,tap_ratio\nBC,B,C,0.1,50,1.02\n",
    "links.csv": (
        "name,bus0,bus1,p_nom,efficiency,p_min_pu\nCable,A,C,20,1,-0.5\nTurbine,gas,A,200,0.5,0\n"
        "In,B,cell,5,0.9,0\nOut,cell,B,10,0.8,0\n"
    ),
    "stores.csv": "name,bus,e_nom,e_initial\nCell,cell,40,10\n",
    "storage_units.csv": "name,bus,p_nom,max_hours,inflow,p_min_pu\nDam,A,10,6,2,0\n",
}

RTS_GMLC = {
    "SourceData/bus.csv": "Bus ID,Bus Name,BaseKV,MW Load,Area\n1,Ash,138,30,1\n2,Elm,230,10,1\n",
    "SourceData/gen.csv": (
        "GEN UID,Bus ID,Unit Type,Category,PMax MW,FOR,MTTF Hr,MTTR Hr,Fuel Price $/MMBTU,"
        "Output_pct_0,Output_pct_1,HR_avg_0,HR_incr_1,Pump Load MW,Storage Roundtrip Efficiency\n"
        "CT,1,CT,Oil CT,50,0.1,450,50,2,0.5,1,12000,8000,0,0\n"
        "PV,2,PV,Solar PV,20,0,0,0,0,0,NA,0,NA,0,0\n"
        "Cell,2,STORAGE,Storage,5,0,0,0,0,0,NA,0,NA,4,81\n"
    ),
    "SourceData/branch.csv": (
        "UID,From Bus,To Bus,X,Cont Rating,Perm OutRate,Duration,Tr Ratio\n"
        "A1,1,2,0.08,400,0.02,768,1.03\n"
    ),
    "SourceData/storage.csv": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\nCell,Head,0.02,0.01,head\n"
    ),
    "SourceData/timeseries_pointers.csv": (
        "Simulation,Category,Object,Parameter,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,../SERIES/day.csv\n"
        "DAY_AHEAD,Generator,PV,PMax MW,../series/day.csv\n"
        "REAL_TIME,Area,1,MW Load,../series/absent.csv\n"
    ),
    "series/day.csv": "Year,Month,Day,Period,1,PV\n2020,1,1,1,20,0\n2020,1,1,2,40,15\n",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def pypsa_town(folder, generators, hours=4, **others):
    """A town of 80 MW, as the tables that PyPSA would read."""
    files = {"buses": "name\ntown", "loads": "name,bus,p_set\nd,town,80", "generators": generators}
    if hours:
        files["snapshots"] = "\n".join(["snapshot", *map(str, range(hours))])
    return write(folder, {f"{name}.csv": text + "\n" for name, text in (files | others).items()})


EXTENDABLE = "name,bus,p_nom,p_nom_extendable,p_nom_min,p_nom_opt\n"


def imported(folder, name, text, **options):
    """The network in this text, and the names concerned by each remark."""
    return with_remarks(write(folder, {name: text}) / name, **options)


def with_remarks(source, **options):
    found = import_network(source, **options)

    def about(words):
        (remark,) = (remark for remark in found.remarks if words in remark.what)
        return remark.names

    return found.network, about


def refusal(source, **options):
    with pytest.raises(fg.InputError) as caught:
        fg.load(source, **options)
    return str(caught.value)


def hourly(network, part, column="capacity_mw", profile="profile"):
    """A part's MW in each hour."""
    name = getattr(part, profile)
    return list(getattr(part, column) * (network.series[name] if name else np.ones(network.hours)))
