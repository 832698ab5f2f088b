"""Arithmetic on matrices in MATLAB's notation. It computes values, and can do nothing else."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from firmgrid.io import limits

Matrix = np.ndarray[Any, Any]

_TOKEN = re.compile(
    r"([ \t]*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z][\w.]*(?<!\.)"
    r"|\.[*/^]|[=~<>]=|&&|\|\||[^ \t])"
)
_PLAIN_MATRIX = re.compile(r"\[([-+\d.eE\s,;InfNa]*)\]")
_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi, "true": 1.0, "false": 0.0}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "find": lambda x: np.flatnonzero(x.T)[:, None] + 1.0,
    **{name: getattr(np, name) for name in ("abs", "sqrt", "sin", "cos", "tan", "isinf", "isnan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_LEVELS: tuple[dict[str, Any], ...] = (
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, ">": np.greater}
    | {"<=": np.less_equal, ">=": np.greater_equal},
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
    {"^": np.power, ".^": np.power},
)
_BINARY = {
    sign: (level, rule) for level, rules in enumerate(_LEVELS) for sign, rule in rules.items()
}
_POWER = len(_LEVELS) - 1


class NotUnderstoodError(Exception):
    """The text is beyond the part of MATLAB that is read."""


class Workspace:
    """Variables, and a bound on the work that is done with them."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._work = 0

    def charge(self, numbers: float) -> None:
        """Call before making this many numbers."""
        self._work += int(min(numbers, limits.CELLS + 1))
        if self._work > limits.CELLS:
            raise NotUnderstoodError(
                f"the file {limits.exceeded(limits.CELLS, 'numbers to compute')}"
            )

    def evaluate(self, text: str) -> Matrix:
        if (plain := _plain_matrix(text)) is not None:
            return plain
        parser = _Parser(text, self)
        value = parser.expression()
        parser.take("")
        return value

    def assign(self, name: str, subscripts: str, value: Matrix) -> None:
        """Carry out `name(subscripts) = value`."""
        matrix = self.matrix(name).astype(float)
        parser = _Parser(subscripts, self)
        where = parser.subscripts(matrix)
        parser.take("")
        if value.size != 1 and value.shape != matrix[where].shape:
            raise NotUnderstoodError("the two sides differ in size")
        self.charge(matrix.size)
        matrix[where] = value
        self.variables[name] = matrix

    def matrix(self, name: str) -> Matrix:
        value = self.variables.get(name)
        if not isinstance(value, np.ndarray):
            raise NotUnderstoodError(f"{name!r} is no number, matrix or elementary function")
        return value


def _plain_matrix(text: str) -> Matrix | None:
    """The fast path: nothing but numbers between brackets."""
    if not (match := _PLAIN_MATRIX.fullmatch(text)):
        return None
    rows = [row for line in re.split("[;\n]", match[1].replace(",", " ")) if (row := line.split())]
    try:
        return np.array(rows, dtype=float, ndmin=2)
    except ValueError:
        return None


class _Parser:
    """Evaluates by precedence climbing. Between brackets, spaces separate elements."""

    def __init__(self, text: str, workspace: Workspace) -> None:
        self._tokens = [*_TOKEN.findall(text.strip()), ("", ""), ("", "")]
        self._at = 0
        self._workspace = workspace

    @property
    def _next(self) -> str:
        return str(self._tokens[self._at][1])

    def _spaced(self, ahead: int = 0) -> bool:
        return bool(self._tokens[self._at + ahead][0])

    def take(self, expected: str | None = None) -> str:
        token = self._next
        if token != expected and (expected is not None or not token):
            raise NotUnderstoodError(f"{token!r} is not expected" if token else "it ends too soon")
        self._at += 1
        return token

    def expression(self, least: int = 0, in_brackets: bool = False) -> Matrix:
        left = self._operand(least, in_brackets)
        while (sign := self._next) in _BINARY and _BINARY[sign][0] >= least:
            if in_brackets and sign in "+-" and self._spaced() and not self._spaced(1):
                break  # [1 -2] has two elements
            self.take()
            right = self.expression(_BINARY[sign][0] + 1, in_brackets)
            left = self._combine(sign, left, right)
        return left

    def subscripts(self, matrix: Matrix) -> tuple[Any, ...]:
        self.take("(")
        places = []
        for length, closing in zip(matrix.shape, ",)", strict=True):
            if self._next == ":":
                self.take()
                chosen: Matrix = np.arange(length) + 1.0
            else:
                self._workspace.variables["end"] = np.array([[float(length)]])
                chosen = self.expression().ravel("F")
            chosen = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
            if not np.all((chosen >= 1) & (chosen <= length) & (chosen % 1 == 0)):
                raise NotUnderstoodError("an index is outside the matrix")
            places.append(chosen.astype(int) - 1)
            self.take(closing)
        self._workspace.charge(len(places[0]) * len(places[1]))
        return np.ix_(*places)

    def _combine(self, sign: str, left: Matrix, right: Matrix) -> Matrix:
        scalars = left.size == 1, right.size == 1
        fits = {"*": any(scalars), "/": scalars[1], "^": all(scalars), ":": all(scalars)}
        if not fits.get(sign, any(scalars) or left.shape == right.shape):
            raise NotUnderstoodError(f"{sign!r} is not applied to matrices of these sizes")
        left, right = left.astype(float), right.astype(float)
        if sign == ":":
            if not math.isfinite(span := right.item() - left.item()):
                raise NotUnderstoodError("a range is not finite")
            self._workspace.charge(max(span, 0))
            return np.asarray(left + np.arange(math.floor(max(span, -1)) + 1))
        self._workspace.charge(max(left.size, right.size))
        return np.asarray(_BINARY[sign][1](left, right))

    def _operand(self, least: int, in_brackets: bool) -> Matrix:
        token = self.take()
        if token in ("-", "+", "~"):
            value = self.expression(max(least, _POWER), in_brackets).astype(float)
            self._workspace.charge(value.size)
            return value == 0 if token == "~" else -value if token == "-" else value
        if token == "(":
            value = self.expression()
            self.take(")")
            return value
        if token == "[":
            return self._matrix()
        if re.match(r"\.?\d", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        called = self._next == "(" and not (in_brackets and self._spaced())
        if token not in self._workspace.variables:
            if token.lower() in _CONSTANTS:
                return np.array([[_CONSTANTS[token.lower()]]])
            if called and token in _FUNCTIONS:
                argument = self._operand(0, False).astype(float)
                self._workspace.charge(argument.size)
                return _FUNCTIONS[token](argument)
        matrix = self._workspace.matrix(token)
        return matrix[self.subscripts(matrix)] if called else matrix

    def _matrix(self) -> Matrix:
        rows: list[list[Matrix]] = [[]]
        while self._next != "]":
            if self._next not in (",", ";", "\n"):
                rows[-1].append(self.expression(in_brackets=True))
                self._workspace.charge(rows[-1][-1].size)
            elif self.take() != ",":
                rows.append([])
        self.take()
        blocks = [filled for row in rows if (filled := [block for block in row if block.size])]
        widths = [sum(block.shape[1] for block in row) for row in blocks]
        for number, (row, width) in enumerate(zip(blocks, widths, strict=True), 1):
            if width != widths[0] or len({len(block) for block in row}) > 1:
                raise NotUnderstoodError(f"its row {number} has {width} columns, not {widths[0]}")
        return np.vstack([np.hstack(row) for row in blocks]) if blocks else np.empty((0, 0))
