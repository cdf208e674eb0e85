"""A matrix's transpose by vector shuffles. The compiler would gather one number at a time, which takes five times as long."""

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.compiler.packs import PACK, load, store, transpose_packs


@kernel
def transpose(out: Array, values: Array) -> None:
    """Sets `out` to the transpose of `values`. Each has at least four rows, and may have columns of padding."""
    rows, columns, width, out_width = len(values), len(out), values.shape[1], out.shape[1]
    for first_row in range(0, rows, PACK):
        row = min(first_row, rows - PACK)
        for first_column in range(0, columns, PACK):
            column = min(first_column, columns - PACK)
            source, target = row * width + column, column * out_width + row
            a, b, c, d = transpose_packs(
                load(values, source),
                load(values, source + width),
                load(values, source + 2 * width),
                load(values, source + 3 * width),
            )
            store(out, target, a)
            store(out, target + out_width, b)
            store(out, target + 2 * out_width, c)
            store(out, target + 3 * out_width, d)
