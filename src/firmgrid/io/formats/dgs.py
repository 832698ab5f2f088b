"""What a PowerFactory DGS file says that pypowsybl leaves out, such as the ratings of branches."""

import csv
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from firmgrid.io.formats.entries import Entry
from firmgrid.io.remarks import Remarks

Classes = dict[str, list[Entry]]
"""The objects of each class."""

_DECIMAL_COMMA = re.compile(r"\A(-?\d*),(\d+(?:[eE][-+]?\d+)?)\Z")
_CONVERTED = "Lne Lnesec Tr2 Tr3 Sym Asm Genstat Xnet Lod Lodmv Shnt Zpu Coup Term Tow Vsc"
_NO_BEARING = "Net Zone Area Substat Site Trfstat Bay Branch Feeder Comp Dsl Relay Stactrl Svs Res"
_PASSED_OVER = {
    "ngnum": "the number of parallel machines, so that each entry is one machine",
    "scale0": "scaling factors of loads and generators",
}
_RATINGS = {
    "ElmLne": ("CURRENT", 1000, "sline", "fline", "nlnum"),
    "ElmTr2": ("APPARENT_POWER", 1, "strn", "ratfac", "ntnum"),
}
"""The kind of limit, its unit, the type's column, and the branch's derating and count."""


def classes_of(text: str, file: str) -> Classes:
    classes: Classes = defaultdict(list)
    name, columns = "", list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("*"):
            continue
        cells = [cell.strip() for cell in next(csv.reader([line.strip()], delimiter=";"))]
        if cells[0].startswith("$$"):
            name, *columns = (cell.removeprefix("$$").partition("(")[0] for cell in cells)
        else:
            pointed = [_DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in cells]
            classes[name].append(Entry(dict(zip(columns, pointed, strict=False)), file, number))
    return classes


def limits_of(classes: Classes) -> Iterator[Entry]:
    """The branches' ratings, as rows of pypowsybl's table. It knows a branch by its name."""
    types = {
        one.text("ID"): one for name in classes if name.startswith("Typ") for one in classes[name]
    }
    names = Counter(one.text("loc_name") for one in classes["ElmLne"] + classes["ElmTr2"])
    for kind, (measure, unit, rating, *factors) in _RATINGS.items():
        for branch in classes[kind]:
            name, rated = branch.text("loc_name"), types.get(branch.text("typ_id"))
            if rated and names[name] == 1:
                value = unit * rated.number(rating, 0)
                value *= math.prod(branch.number(factor, 1) for factor in factors)
                cells = {"element_id": name, "side": "ONE", "type": measure, "value": value}
                yield Entry(cells | {"acceptable_duration": -1}, branch.file, branch.row)


def note_the_rest(classes: Classes, remarks: Remarks) -> None:
    known = {f"Elm{name}" for name in (*_CONVERTED.split(), *_NO_BEARING.split())}
    for kind, objects in classes.items():
        for one in objects if kind.startswith(("Elm", "Cha")) else ():
            if one.flag("outserv", False):
                continue
            name = one.text("loc_name")
            if kind.startswith("Cha"):
                remarks.dropped("characteristics, which vary values in time", name, caveat=True)
            elif kind not in known:
                remarks.dropped(f"objects of the class {kind}", name, caveat=True)
            elif kind == "ElmTr3":
                remarks.dropped("the ratings of three-winding transformers", name, caveat=True)
            for column, what in _PASSED_OVER.items():
                if one.number(column, 1) != 1:
                    remarks.dropped(what, name, caveat=True)
