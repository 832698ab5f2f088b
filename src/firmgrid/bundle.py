"""Named sets of arrays that compiled code takes as a single pointer.

Numba passes a named tuple by value. With the dozens of arrays of a dispatcher, that triples the
time to compile and slows every call; its own reference types count references on each access.
"""

import dataclasses
from functools import cache, cached_property
from typing import Any, Self, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.arrayobj import make_array, populate_array

from firmgrid.arrays import Ints

_WORD = ir.IntType(64)
_WORDS_PER_FIELD = 4  # a value or an address, then up to three lengths


@dataclass_transform(frozen_default=True, eq_default=False)
class Bundle:
    """Subclasses are frozen dataclasses of contiguous arrays, numbers and other bundles.

    Kernels can change what the arrays hold, but must not return them: the bundle owns them.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def replace(self, **changes: Any) -> Self:
        return type(self)(**self._fields() | changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self._fields().values())  # addresses do not travel

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).__annotations__}

    @cached_property
    def _numba_type_(self) -> Any:
        kinds = tuple((name, _kind(value)) for name, value in self._fields().items())
        return _bundle_type(type(self).__name__, kinds)

    @cached_property
    def _address(self) -> int:
        words = np.zeros((len(self._fields()), _WORDS_PER_FIELD), np.int64)
        for row, value in zip(words, self._fields().values(), strict=True):
            if isinstance(value, np.ndarray):
                row[: 1 + value.ndim] = value.ctypes.data, *value.shape
            elif isinstance(value, Bundle):
                row[0] = value._address
            else:
                row[0] = np.float64(value).view(np.int64) if isinstance(value, float) else value
        # Several threads can get here at once, and only the words that are kept stay in memory.
        kept: Ints = vars(self).setdefault("_words", words)
        return kept.ctypes.data


def _kind(value: Any) -> Any:
    if isinstance(value, Bundle):
        return value._numba_type_
    if not isinstance(value, np.ndarray):
        return types.float64 if isinstance(value, float) else types.int64
    if not value.flags.c_contiguous:
        raise TypeError("a bundle holds contiguous arrays only")
    return _array_type(value.dtype, value.ndim)


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    return types.Array(from_dtype(dtype), dimensions, "C")


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, kinds: tuple[tuple[str, Any], ...]) -> None:
        self.kinds = kinds
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.kinds


_bundle_type = cache(_BundleType)


class _BundleModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _BundleAttributes(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return dict(kind.kinds).get(name)


def _unbox(kind: _BundleType, bundle: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(bundle, "_address")
    pointer = boxing.builder.bitcast(boxing.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    boxing.pyapi.decref(address)
    return NativeValue(pointer, is_error=boxing.pyapi.c_api_error())


def _get_field(context: Any, builder: Any, kind: _BundleType, words: Any, name: str) -> Any:
    field = dict(kind.kinds)[name]
    start = _WORDS_PER_FIELD * list(dict(kind.kinds)).index(name)

    def word(offset: int, as_type: Any = _WORD) -> Any:
        place = builder.bitcast(builder.gep(words, [_WORD(start + offset)]), as_type.as_pointer())
        value = builder.load(place)
        # The words never change, so the optimiser may move their loads out of loops.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(field, types.Array):
        return word(0, context.get_value_type(field))
    array = make_array(field)(context, builder)
    shape = [word(1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = word(0, array.data.type)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


register_model(_BundleType)(_BundleModel)
infer_getattr(_BundleAttributes)
unbox(_BundleType)(_unbox)
lower_getattr_generic(_BundleType)(_get_field)
