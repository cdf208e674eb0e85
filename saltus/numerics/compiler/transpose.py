"""A matrix's transpose by vector shuffles. The compiler would gather one number at a time, which takes five times as long."""

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.compiler.packs import PACK, transpose_square


@kernel
def transpose(out: Array, values: Array) -> None:
    """Sets `out` to the transpose of `values`. Each has at least PACK rows, and may have columns of padding."""
    rows, columns, width, out_width = len(values), len(out), values.shape[1], out.shape[1]
    for first_row in range(0, rows, PACK):
        row = min(first_row, rows - PACK)
        for first_column in range(0, columns, PACK):
            column = min(first_column, columns - PACK)
            transpose_square(out, column * out_width + row, out_width, values, row * width + column, width)
