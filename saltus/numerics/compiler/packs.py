"""Packs: SIMD vectors of doubles, for loops that LLVM will not vectorise because their arrays might overlap.

In a kernel, packs add, subtract, multiply and divide with each other and with numbers. Python can call only `aligned_zeros`.
"""

import math
import operator
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from saltus.numerics.arrays import Array


def _has_wide_registers() -> bool:
    """Returns whether the CPU that Numba compiles for has AVX-512."""
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (binding.get_host_cpu_features().flatten() if features is None else features).split(",")


PACK = 8 if _has_wide_registers() else 4
"""How many doubles a pack holds. No result depends on it."""

_VECTOR = ir.VectorType(ir.DoubleType(), PACK)


class _PackType(types.Type):  # type: ignore[misc]
    pass


_PACK = _PackType("pack")
register_model(_PackType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: ir.IRBuilder, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())


def _load(typing_context: Any, array: Any, place: Any) -> Any:
    """Returns the pack `array.ravel()[place : place + PACK]`, of a contiguous array."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments[:2]), align=8)

    return (_PACK(array, types.intp), emit) if array.layout == "C" else None


def _store(typing_context: Any, array: Any, place: Any, pack: Any) -> Any:
    """Writes the pack to `array.ravel()[place : place + PACK]`, of a contiguous array."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)

    return (types.void(array, types.intp, _PACK), emit) if array.layout == "C" else None


def _shuffled(builder: ir.IRBuilder, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), PACK), places))


def _transposed(builder: ir.IRBuilder, rows: list[Any]) -> list[Any]:
    """Returns a square's columns. Each round swaps the off-diagonal blocks of every square of one size."""
    size = 1
    while size < PACK:
        upper = [place + (PACK - size if place & size else 0) for place in range(PACK)]
        for row in (row for row in range(PACK) if not row & size):
            pair = rows[row], rows[row + size]
            rows[row] = _shuffled(builder, *pair, upper)
            rows[row + size] = _shuffled(builder, *pair, [place + size for place in upper])
        size *= 2
    return rows


def _transpose_square(typing_context: Any, out: Any, to: Any, out_width: Any, values: Any, at: Any, width: Any) -> Any:
    """Copies a square of PACK rows, which starts `at` a place of `values.ravel()`, transposed `to` one of `out.ravel()`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        def rows(kind: Any, array: Any, first: Any, width: Any) -> list[Any]:
            places = (builder.add(first, builder.mul(width, width.type(row))) for row in range(PACK))
            return [_address(context, builder, kind, array, place) for place in places]

        packs = [builder.load(each, align=8) for each in rows(values, *arguments[3:])]
        for pack, address in zip(_transposed(builder, packs), rows(out, *arguments[:3]), strict=True):
            builder.store(pack, address, align=8)

    places = types.intp, types.intp
    return (types.void(out, *places, values, *places), emit) if out.layout == values.layout == "C" else None


load, store, transpose_square = intrinsic(_load), intrinsic(_store), intrinsic(_transpose_square)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Returns zeros that start on a pack's boundary. A pack that straddles two cache lines takes twice as long."""
    size = math.prod(shape)
    room = np.zeros(size + PACK)
    first = -(room.__array_interface__["data"][0] // room.itemsize) % PACK
    return room[first : first + size].reshape(shape)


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
