"""Reading a float's bits as an integer, and back, inside kernels. A loop that does so still vectorises."""

from typing import Any

from numba import types
from numba.extending import intrinsic

# Numba calls each function below with the types of the arguments. It answers with a signature and a code generator.


def _emit_bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _bits_of(typing_context: Any, double: Any) -> Any:
    """Returns the 64 bits of a double."""
    return types.uint64(types.float64), _emit_bitcast


def _from_bits(typing_context: Any, bits: Any) -> Any:
    """Returns the double that has these 64 bits."""
    return types.float64(types.uint64), _emit_bitcast


def _word_of(typing_context: Any, single: Any) -> Any:
    """Returns the 32 bits of a single-precision float."""
    return types.uint32(types.float32), _emit_bitcast


def _from_word(typing_context: Any, word: Any) -> Any:
    """Returns the single-precision float that has these 32 bits."""
    return types.float32(types.uint32), _emit_bitcast


bits_of = intrinsic(_bits_of)
from_bits = intrinsic(_from_bits)
word_of = intrinsic(_word_of)
from_word = intrinsic(_from_word)
