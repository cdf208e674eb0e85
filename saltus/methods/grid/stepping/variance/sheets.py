"""A *sheet* holds a value for each variance and price, with a row for each variance and spare zeros around them.

The spares let a kernel work in squares of PACK rows by PACK nodes, and read each one's neighbours, with no special ends.
"""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.packs import PACK
from saltus.numerics.linear.banded import BLOCK

FIRST_ROW = 2
"""As many spare rows lie above the last square. The first node's neighbour is the end of the row before."""


def sheet_shape(rows: int, nodes: int) -> tuple[int, int]:
    return rows + -rows % PACK + 2 * FIRST_ROW, nodes + -nodes % BLOCK


def by_node(values: Array) -> Array:
    """Returns values whose last axis is the nodes', with zeros for a sheet's spare columns."""
    nodes = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], sheet_shape(0, nodes)[1]))
    padded[..., :nodes] = values
    return padded


def by_row(values: Array) -> Array:
    """Returns values whose last axis is the variances', with zeros for a sheet's spare rows."""
    rows = values.shape[-1]
    padded = np.zeros((*values.shape[:-1], sheet_shape(rows, 0)[0]))
    padded[..., FIRST_ROW : FIRST_ROW + rows] = values
    return padded


def filled_part(sheets: Array, rows: int, nodes: int) -> Array:
    """Returns a view of sheets without their spares."""
    return sheets[..., FIRST_ROW : FIRST_ROW + rows, :nodes]
