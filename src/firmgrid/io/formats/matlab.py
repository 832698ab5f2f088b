"""The variables that a MATPOWER case file sets, found without running it."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io.diagnostics import shown
from firmgrid.io.encoding import read_lines
from firmgrid.io.formats.matlab_expressions import NotUnderstoodError, Workspace


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


INDEX_FUNCTIONS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *range(1, 5),
        *range(1, 18),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *range(1, 12),
        *range(14, 20),
        *(12, 13, 20, 21),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *range(1, 11),
        *range(22, 26),
        *range(11, 22),
    ),
    "idx_cost": _numbered(
        "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, *range(1, 6)
    ),
}
"""What MATPOWER's functions of these names return, in order."""

# After a value, an apostrophe transposes it and opens no string.
_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_COMMENT = re.compile(rf"{_STRING}|(?P<comment>[%#]|\.\.\.)")
_STRUCTURE = re.compile(rf"{_STRING}|[\[\](){{}};,\n]")
_NESTING = re.compile(rf"{_STRING}|[\[\](){{}}]")
_CELL = re.compile(rf"{_STRING}|[;\n]")
_CELL_OF_NUMBERS = re.compile(r"\{\s*+[-+.\d][-+.\deE\s,;]*+\}")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*+(\(.*?\))?\s*=(?!=)(.*)", re.DOTALL)
_UNPACKING = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(\w+)(\(\))?")
_OPENERS = ("if", "for", "while", "switch", "try")
_HARMLESS = re.compile(r"clc|(disp|fprintf|warning|format)\b[^=]*")


def read_variables(path: Path, fields: Collection[str]) -> tuple[dict[str, Any], list[str]]:
    """The case's variables, and the names of its other fields, which are not evaluated."""
    script = _Script(fields)
    for line, statement in _statements(path):
        if re.match(r"function\s+chgtab\b", statement):
            raise InputError(Problem("is a table of changes to a case, not a case", str(path)))
        try:
            with np.errstate(all="ignore"):
                if not script.apply(statement):
                    break
        except (NotUnderstoodError, RecursionError) as error:
            why = "it is nested too deeply" if isinstance(error, RecursionError) else error
            quoted = shown(" ".join(statement[:200].split()))
            cause = (
                f"{quoted} cannot be applied, as {why}. A case file is never run: load it in "
                "MATPOWER and write it with savecase"
            )
            raise InputError(Problem(cause, str(path), line)) from error
    else:
        if script.blocks:
            raise InputError(Problem("an `if` has no `end`: is the file cut off?", str(path)))
    variables, prefix = script.workspace.variables, script.prefix
    if not any(name.startswith(prefix) for name in variables):
        prefix = ""  # version 1 returns the matrices one by one
    found = {name: variables[prefix + name] for name in fields if prefix + name in variables}
    return found, script.unread


def _statements(path: Path) -> Iterator[tuple[int, str]]:
    """Each statement with the line on which it starts."""
    text = "".join(_code(read_lines(path))) + "\n"
    start = at = depth = 0
    line = 1
    while match := (_NESTING if depth else _STRUCTURE).search(text, at):
        at, mark = match.end(), match[0]
        depth += (mark in "[({") - (mark in "])}")
        if depth < 0:
            raise InputError(Problem(f"{mark!r} closes nothing", str(path), line))
        if not depth and mark in ";,\n":
            piece = text[start : match.start()]
            if statement := piece.replace("\r", " ").strip():
                yield line, statement
            line += piece.count("\n") + piece.count("\r") + (mark == "\n")
            start = at
    if depth:
        raise InputError(Problem("a bracket is left open: is the file cut off?", str(path), line))


def _code(lines: list[str]) -> Iterator[str]:
    """The lines without comments. One that is continued ends in CR, so that it is still counted."""
    blocks = 0
    for line in lines:
        bare = line.strip()
        if blocks or bare == "%{":
            blocks += (bare == "%{") - (bare == "%}")
            yield "\n"
            continue
        marked = "%" in line or "#" in line or "..." in line
        comments = (found for found in _COMMENT.finditer(line) if found["comment"])
        if marked and (comment := next(comments, None)):
            yield line[: comment.start()] + ("\r" if comment[0] == "..." else "\n")
        else:
            yield line + "\n"


class _Script:
    """Assignments, column names and `if`. Anything else could change the case unseen."""

    def __init__(self, fields: Collection[str]) -> None:
        self.workspace = Workspace()
        self.prefix = "mpc."
        self.unread: list[str] = []
        self._fields = fields
        self._started = False
        self.blocks: list[str] = []
        """Of each open block: whether a branch is "taken", still "sought" or already "past"."""

    def apply(self, statement: str) -> bool:
        """Take in one statement, and say whether more are wanted."""
        word, rest = re.split(r"(?![A-Za-z_\d])", statement, maxsplit=1)
        started, self._started = self._started, True
        if self._steer(word, rest):
            return True
        if word == "function" and not started:
            if output := re.match(r"[\s\[]*(\w+)[\s\]]*=", rest):
                self.prefix = f"{output[1]}."
        elif word in ("function", "return", "end", "endfunction"):
            return False
        elif statement == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._define(constants, constants)
        elif (match := _UNPACKING.fullmatch(statement)) and match[2] in INDEX_FUNCTIONS:
            self._define(re.findall(r"[\w~]+", match[1]), INDEX_FUNCTIONS[match[2]])
        elif match := _ASSIGNMENT.fullmatch(statement):
            self._assign(match[1], match[2], match[3].strip())
        elif not _HARMLESS.fullmatch(statement):
            raise NotUnderstoodError("it is no assignment")
        return True

    def _steer(self, word: str, rest: str) -> bool:
        """Follow `if`; true if that has dealt with the statement."""
        blocks = self.blocks
        skipping = bool(blocks) and blocks[-1] != "taken"
        if skipping and word in _OPENERS:
            blocks.append("past")
        elif word == "if":
            blocks.append(self._test(rest))
        elif blocks and word in ("else", "elseif"):
            if word == "else" and rest:
                raise NotUnderstoodError("a statement follows else on its line")
            blocks[-1] = self._test(rest or "1") if blocks[-1] == "sought" else "past"
        elif blocks and word in ("end", "endif"):
            blocks.pop()
        else:
            return skipping
        return True

    def _test(self, condition: str) -> str:
        value = self.workspace.evaluate(condition)
        return "taken" if value.size and value.all() else "sought"

    def _define(self, names: Collection[str], constants: dict[str, int]) -> None:
        for name, number in zip(names, constants.values(), strict=False):
            self.workspace.variables[name] = np.array([[float(number)]])

    def _assign(self, name: str, subscripts: str | None, value: str) -> None:
        field = name.removeprefix(self.prefix)
        if field != name and field not in self._fields:
            self.unread.append(field)
        elif subscripts:
            self.workspace.assign(name, subscripts, self.workspace.evaluate(value))
        elif f"{name}." == self.prefix:
            if value not in ("struct", "struct()", "[]"):
                raise NotUnderstoodError("it makes the case from another")
        elif _CELL_OF_NUMBERS.fullmatch(value):
            self.workspace.variables[name] = self.workspace.evaluate(f"[{value[1:-1]}]")
        elif value.startswith(("{", "'", '"')):
            self.workspace.variables[name] = _first_texts(value)
        else:
            self.workspace.variables[name] = self.workspace.evaluate(value)


def _first_texts(cells: str) -> list[str]:
    """The first string in each row of a cell array, or all those of its only row."""
    rows: list[list[str]] = [[]]
    for token in _CELL.findall(cells):
        if token in ";\n":
            rows.append([])
        else:
            rows[-1].append(token[1:-1].replace(token[0] * 2, token[0]))
    rows = [row for row in rows if row]
    return rows[0] if len(rows) == 1 else [row[0] for row in rows]
