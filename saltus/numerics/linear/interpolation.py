"""Interpolation between the equally spaced entries of a table, inside kernels."""

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline


@inline
def cubic(table: Array, index: int, offset: float) -> float:
    """Returns the cubic through the four entries from `index` on, at `offset` cells from the first of them.

    It is in Newton's form, by forward differences.
    """
    y0, y1, y2, y3 = table[index], table[index + 1], table[index + 2], table[index + 3]
    first = y1 - y0
    second = y2 - 2 * y1 + y0
    third = y3 - 3 * (y2 - y1) - y0
    value: float = y0 + offset * (first + (offset - 1) * (0.5 * second + (offset - 2) * third * (1 / 6)))
    return value
