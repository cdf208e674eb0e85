"""A matrix's transpose by vector shuffles. The compiler would gather one number at a time, which takes five times as long."""

from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.packs import PACK, load, store, turned


@kernel
def transpose(out: Array, values: Array) -> None:
    """Sets `out` to the transpose, in squares of four by four. The last squares overlap those before them."""
    rows, columns = values.shape
    for first_row in range(0, rows, PACK):
        row = min(first_row, rows - PACK)
        for first_column in range(0, columns, PACK):
            column = min(first_column, columns - PACK)
            source, target = row * columns + column, column * rows + row
            a, b, c, d = turned(
                load(values, source),
                load(values, source + columns),
                load(values, source + 2 * columns),
                load(values, source + 3 * columns),
            )
            store(out, target, a)
            store(out, target + rows, b)
            store(out, target + 2 * rows, c)
            store(out, target + 3 * rows, d)
