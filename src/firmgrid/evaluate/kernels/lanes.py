"""Eight numbers at a time, as a type of Numba's: SIMD that is stated rather than hoped for.

LLVM does not vectorise sums and minima of floats, and spends rows as short as ours on run-time
checks and remainders. The width and the order of sums are fixed, so every processor gives the
same digits. Compiled, the functions here check no bounds. Their bodies say the same in NumPy,
and run only under NUMBA_DISABLE_JIT=1.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from firmgrid.arrays import Floats

WIDTH = 8
F = TypeVar("F", bound=Callable[..., Any])


class Mask(Protocol):
    def __and__(self, other: "Mask") -> "Mask": ...
    def __or__(self, other: "Mask") -> "Mask": ...


class Lanes(Protocol):
    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __neg__(self) -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...
    def __lt__(self, other: "Lanes | float") -> Mask: ...
    def __le__(self, other: "Lanes | float") -> Mask: ...
    def __gt__(self, other: "Lanes | float") -> Mask: ...
    def __ge__(self, other: "Lanes | float") -> Mask: ...


def padded_zeros(*shape: int) -> Floats:
    """An array whose rows are whole blocks, each on a cache line of its own."""
    shape = (*shape[:-1], -(-shape[-1] // WIDTH) * WIDTH)
    room = np.zeros(int(np.prod(shape)) + WIDTH)
    skipped = -room.ctypes.data // room.itemsize % WIDTH
    return room[skipped : skipped + len(room) - WIDTH].reshape(shape)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any) -> None:
        self.vector = ir.VectorType(element, WIDTH)
        super().__init__(name)


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.vector)


register_model(_VectorType)(_VectorModel)
_LANES, _MASK = _VectorType("Lanes", ir.DoubleType()), _VectorType("Mask", ir.IntType(1))
_INDEX = ir.IntType(32)


def _define(function: F, result: Any, *kinds: Any, emit: Callable[..., Any]) -> F:
    """Teach Numba `function`. A float may stand for `Lanes`, and an array is its address."""
    is_operator = function.__module__ != __name__
    alternatives = {_LANES: (_LANES, types.float64)}

    def fits(given: Any, kind: Any) -> bool:
        if kind is types.Array:
            return isinstance(given, kind) and (given.dtype, given.layout) == (types.float64, "C")
        if kind is types.Integer:
            return isinstance(given, kind)
        return given in alternatives.get(kind, (kind,))

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, given: Any, _: Any) -> Any:
            ours = not is_operator or kinds[0] in given[:1]
            if ours and len(given) == len(kinds) and all(map(fits, given, kinds)):
                return signature(result, *given)
            return None

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        def converted(value: Any, given: Any) -> Any:
            if isinstance(given, types.Array):
                return context.make_array(given)(context, builder, value).data
            if isinstance(given, types.Integer):
                return context.cast(builder, value, given, types.int64)
            if given == types.float64:
                first = builder.insert_element(_LANES.vector(None), value, _INDEX(0))
                return _shuffled(builder, first, [0] * WIDTH)
            return value

        found = emit(builder, *map(converted, values, called.args))
        return context.get_dummy_value() if result is types.none else found

    infer_global(function, types.Function(Template))
    lower_builtin(function, *[kinds[0]] * is_operator, *[types.Any] * (len(kinds) - is_operator))(
        lower
    )
    return function


def _compiled(result: Any, *kinds: Any, emit: Callable[..., Any]) -> Callable[[F], F]:
    return lambda function: _define(function, result, *kinds, emit=emit)


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, WIDTH)(order))


def _block(builder: Any, data: Any, block: Any) -> Any:
    return builder.gep(builder.bitcast(data, _LANES.vector.as_pointer()), [block], inbounds=True)


def _compare(relation: str, builder: Any, one: Any, other: Any) -> Any:
    return builder.fcmp_ordered(relation, one, other)


def _pick(relation: str, builder: Any, one: Any, other: Any) -> Any:
    return builder.select(_compare(relation, builder, one, other), one, other)


def _fold(combine: Callable[..., Any], builder: Any, lanes: Any) -> Any:
    for distance in (4, 2, 1):
        partners = _shuffled(builder, lanes, [lane ^ distance for lane in range(WIDTH)])
        lanes = combine(builder, lanes, partners)
    return builder.extract_element(lanes, _INDEX(0))


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


def _magnitude(builder: Any, lanes: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), WIDTH)
    unsigned = builder.and_(builder.bitcast(lanes, words), words([2**63 - 1] * WIDTH))
    return builder.bitcast(unsigned, lanes.type)


def _define_operators() -> None:
    arithmetic = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
    for kind, names in ((_LANES, arithmetic), (_MASK, {"and": "and_", "or": "or_"})):
        for name, instruction in names.items():
            for function in (getattr(operator, f"__{form}{name}__") for form in ("", "i")):
                _define(function, kind, kind, kind, emit=getattr(ir.IRBuilder, instruction))
    for name, relation in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
        _define(getattr(operator, name), _MASK, _LANES, _LANES, emit=partial(_compare, relation))
    _define(operator.neg, _LANES, _LANES, emit=ir.IRBuilder.fneg)
    _define(abs, _LANES, _LANES, emit=_magnitude)


_define_operators()
_PLACE = types.Array, types.Integer


class _NumpyLanes(np.ndarray[Any, Any]):
    """Lanes are values, so `+=` must not change another name for the same ones."""

    def _not_in_place(self, _: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __iand__ = __ior__ = _not_in_place


def _lanes(numbers: Any) -> Lanes:
    return cast(Lanes, np.full(WIDTH, numbers, np.float64).view(_NumpyLanes))


def _fold_in_numpy(combine: Callable[..., Any], lanes: Any) -> float:
    for distance in (4, 2, 1):
        lanes = combine(lanes, lanes[np.arange(WIDTH) ^ distance])
    return cast(float, lanes[0])


@_compiled(_LANES, *_PLACE, emit=lambda code, *place: code.load(_block(code, *place), align=8))
def load(array: Floats, block: int) -> Lanes:
    """The numbers from `WIDTH * block` on, counting through all rows."""
    return _lanes(array.reshape(-1)[WIDTH * block : WIDTH * (block + 1)])


@_compiled(
    types.none,
    *_PLACE,
    _LANES,
    emit=lambda code, data, block, lanes: code.store(lanes, _block(code, data, block), align=8),
)
def store(array: Floats, block: int, lanes: Lanes | float) -> None:
    array.reshape(-1)[WIDTH * block : WIDTH * (block + 1)] = cast(Any, lanes)


@_compiled(_LANES, _LANES, emit=lambda _, lanes: lanes)
def filled(number: float) -> Lanes:
    return _lanes(number)


@_compiled(_LANES, _MASK, _LANES, _LANES, emit=ir.IRBuilder.select)
def where(mask: Mask, if_set: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return _lanes(np.where(cast(Any, mask), cast(Any, if_set), cast(Any, otherwise)))


@_compiled(_LANES, _LANES, _LANES, emit=partial(_pick, "<"))
def smaller(one: Lanes, other: Lanes | float) -> Lanes:
    """`other` where either is NaN."""
    return where(one < other, one, other)


@_compiled(_LANES, _LANES, _LANES, emit=partial(_pick, ">"))
def larger(one: Lanes, other: Lanes | float) -> Lanes:
    """`other` where either is NaN."""
    return where(one > other, one, other)


@_compiled(types.float64, _LANES, emit=partial(_fold, ir.IRBuilder.fadd))
def total(lanes: Lanes) -> float:
    return _fold_in_numpy(operator.add, lanes)


@_compiled(types.float64, _LANES, emit=partial(_fold, partial(_pick, "<")))
def least(lanes: Lanes) -> float:
    return _fold_in_numpy(smaller, lanes)


@_compiled(types.int64, _MASK, emit=_bits)
def bits(mask: Mask) -> int:
    """Bit i is lane i."""
    return sum(1 << lane for lane in np.flatnonzero(cast(Any, mask)).tolist())


@_compiled(
    types.int64, _MASK, emit=lambda code, mask: code.cttz(_bits(code, mask), ir.IntType(1)(0))
)
def first_set(mask: Mask) -> int:
    return (bits(mask) & -bits(mask)).bit_length() - 1
