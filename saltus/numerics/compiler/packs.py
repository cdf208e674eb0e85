"""Packs: SIMD vectors of four doubles, for loops that LLVM will not vectorise because their arrays might overlap.

In a kernel, packs add, subtract, multiply and divide with each other and with numbers. Python cannot call any of this.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

PACK = 4
"""How many doubles a pack holds."""

_VECTOR = ir.VectorType(ir.DoubleType(), PACK)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


def _load(typing_context: Any, array: Any, place: Any) -> Any:
    """Returns the pack `array.ravel()[place : place + 4]`, of a contiguous array."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_PACK(array, types.intp), emit) if array.layout == "C" else None


def _store(typing_context: Any, array: Any, place: Any, pack: Any) -> Any:
    """Writes the pack to `array.ravel()[place : place + 4]`, of a contiguous array."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, types.intp, _PACK), emit) if array.layout == "C" else None


def _shuffled(builder: ir.IRBuilder, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), PACK), places))


def _transpose_packs(typing_context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Returns the four columns of the 4 × 4 matrix whose rows are these packs."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        a, b, c, d = arguments
        upper, lower = (
            [_shuffled(builder, *rows, [k, k + 4, k + 2, k + 6]) for k in (0, 1)] for rows in ((a, b), (c, d))
        )
        columns = [
            _shuffled(builder, upper[k], lower[k], half) for half in ([0, 1, 4, 5], [2, 3, 6, 7]) for k in (0, 1)
        ]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_PACK, PACK)(*[_PACK] * PACK), emit


load, store, transpose_packs = intrinsic(_load), intrinsic(_store), intrinsic(_transpose_packs)


def _define(operation: Any, instruction: str) -> None:
    """Makes a Python operator compile to this LLVM instruction, wherever either operand is a pack."""

    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            def as_pack(value: Any) -> Any:
                if value.type == _VECTOR:
                    return value
                first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
                return _shuffled(builder, first, first, [0] * PACK)

            return getattr(builder, instruction)(*map(as_pack, arguments), flags=["contract"])

        return _PACK(*(kind if kind == _PACK else types.float64 for kind in (left, right))), emit

    applied = intrinsic(apply)

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: applied(left, right)) if _PACK in (left, right) else None

    overload(operation, strict=False, jit_options={"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
