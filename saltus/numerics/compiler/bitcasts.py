"""Reading a float's bits as an integer, and back, inside kernels. A loop that does so still vectorises."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _bitcast(source: Any, target: Any) -> Any:
    """Returns the intrinsic that reads a value of one Numba type as another type of the same width."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), emit))


bits_of = _bitcast(types.float64, types.uint64)
from_bits = _bitcast(types.uint64, types.float64)
word_of = _bitcast(types.float32, types.uint32)
from_word = _bitcast(types.uint32, types.float32)
