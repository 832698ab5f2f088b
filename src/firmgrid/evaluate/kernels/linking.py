"""Calling an entry by its address, so that its callers do not each compile a copy of it."""

from typing import Any

from numba import typeof, types
from numba.extending import intrinsic

from firmgrid.jit import INTERPRETED

_interpreted: dict[int, Any] = {}


def address_of(entry: Any, *examples: Any) -> int:
    """Compile or load the entry for arguments like these. The address holds in this process."""
    if INTERPRETED:
        _interpreted[id(entry)] = entry
        return id(entry)
    kinds = tuple(map(typeof, examples))
    if kinds not in entry.overloads:
        entry.compile(kinds)
    compiled = entry.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(_: Any, address: Any, bundle: Any, number: Any) -> Any:
    """Call an entry that takes a bundle and an integer, returns a float, and never raises."""
    kinds = bundle, types.int64

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.float64, kinds)
        callee = builder.inttoptr(values[0], kind.as_pointer())
        return context.call_conv.call_function(builder, callee, types.float64, kinds, values[1:])[1]

    return types.float64(types.int64, *kinds), emit


def _interpret_at(address: int, bundle: Any, number: int) -> Any:
    return _interpreted[address](bundle, number)


call_at: Any = _interpret_at if INTERPRETED else intrinsic(_call_at)
