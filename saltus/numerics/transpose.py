"""A matrix's transpose by vector shuffles. The compiler would gather one number at a time, which takes five times as long."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel

TILE = 4
"""The side of the squares that are moved at once, and so the least size of a matrix."""


def _move_tile(typing_context: Any, out: Any, values: Any, row: Any, column: Any) -> Any:
    """Copies the square of `values` that starts at this row and column to its transposed place in `out`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        def line(matrix: int, first: Any, second: Any, offset: int) -> Any:
            kind = signature.args[matrix]
            array = context.make_array(kind)(context, builder, arguments[matrix])
            start = cgutils.get_item_pointer(
                context, builder, kind, array, [builder.add(first, first.type(offset)), second]
            )
            return builder.bitcast(start, ir.VectorType(ir.DoubleType(), TILE).as_pointer())

        def shuffled(first: Any, second: Any, places: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), TILE), places))

        lines = [builder.load(line(1, arguments[2], arguments[3], offset), align=8) for offset in range(TILE)]
        for _ in range(2):  # interleaving the first half with the second, twice over, is the transpose
            lines = [shuffled(lines[a], lines[a + 2], half) for a in (0, 1) for half in ([0, 4, 1, 5], [2, 6, 3, 7])]
        for offset, vector in enumerate(lines):
            builder.store(vector, line(0, arguments[3], arguments[2], offset), align=8)

    return types.void(out, values, types.intp, types.intp), emit


move_tile = intrinsic(_move_tile)


@kernel
def transpose(out: Array, values: Array) -> None:
    """Sets `out` to the transpose. Both are contiguous doubles. The last tiles overlap those before them."""
    rows, columns = values.shape
    for row in range(0, rows, TILE):
        for column in range(0, columns, TILE):
            move_tile(out, values, min(row, rows - TILE), min(column, columns - TILE))
