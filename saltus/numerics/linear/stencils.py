"""Interpolation between unequal nodes, by Lagrange's polynomial through a point's stencil: the few nodes around it."""

import numpy as np

from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel

CUBIC = 4
"""How many nodes a cell's interpolating polynomial passes through."""

_QUINTIC = 6


@kernel
def stencils(nodes: Array, points: Array, size: int) -> tuple[Array, Array]:
    """Returns, for each point, the first of the `size` nodes around it and their weights in Lagrange's polynomial.

    The weights' axes are the order of the derivative, from 0 to 2, the point and the node.
    """
    firsts = np.empty(len(points), np.int64)
    weights = np.empty((3, len(points), size))
    for index, x in enumerate(points):
        first = min(max(np.searchsorted(nodes, x) - size // 2, 0), len(nodes) - size)
        firsts[index] = first
        for own in range(first, first + size):
            value, slope, curvature = 1.0, 0.0, 0.0
            for other in range(first, first + size):
                if other != own:
                    rise = 1 / (nodes[own] - nodes[other])
                    factor = (x - nodes[other]) * rise
                    curvature = curvature * factor + 2 * slope * rise
                    slope = slope * factor + value * rise
                    value *= factor
            weights[0, index, own - first] = value
            weights[1, index, own - first] = slope
            weights[2, index, own - first] = curvature
    return firsts, weights


@inline
def _cubic_stencils(nodes: Array, points: Array) -> tuple[Array, Array]:
    """Returns the first of the four nodes around each point, and their weights in the value there; or at the nearest end."""
    firsts, weights = np.empty(len(points), np.int64), np.empty((len(points), CUBIC))
    for index in range(len(points)):
        x = min(max(points[index], nodes[0]), nodes[-1])
        first = firsts[index] = min(max(np.searchsorted(nodes, x) - CUBIC // 2, 0), len(nodes) - CUBIC)
        for own in range(CUBIC):
            above = below = 1.0
            for other in range(CUBIC):
                if other != own:
                    above *= x - nodes[first + other]
                    below *= nodes[first + own] - nodes[first + other]
            weights[index, own] = above / below
    return firsts, weights


def interpolated(values: Array, nodes: Array, points: Array) -> Array:
    """Returns `values`, whose last axis runs along the nodes, at the points: by cubics, and flat beyond the ends."""
    rows = np.ascontiguousarray(values).reshape(-1, len(nodes))
    found: Array = _interpolated_rows(rows, nodes, points)
    return found.reshape(*values.shape[:-1], len(points))


def quintic_interpolated(values: Array, nodes: Array, points: Array) -> Array:
    """Returns what `interpolated` does, but by quintics, so that even the second derivative is of fourth order."""
    firsts, weights = stencils(nodes, points.clip(nodes[0], nodes[-1]), _QUINTIC)
    found: Array = np.einsum("...ps,ps->...p", values[..., firsts[:, None] + np.arange(_QUINTIC)], weights[0])
    return found


@kernel
def _interpolated_rows(rows: Array, nodes: Array, points: Array) -> Array:
    firsts, weights = _cubic_stencils(nodes, points)
    found = np.empty((len(rows), len(points)))
    for row in range(len(rows)):
        for index in range(len(points)):
            total = 0.0
            for place in range(CUBIC):
                total += rows[row, np.uint64(firsts[index] + place)] * weights[index, place]
            found[row, index] = total
    return found


@kernel
def interpolation_adjoint(weights: Array, nodes: Array, points: Array) -> Array:
    """Returns the w for which Σ w·values = Σ weights·interpolated(values, nodes, points), for each row of `weights`."""
    firsts, shares = _cubic_stencils(nodes, points)
    on_nodes = np.zeros((len(weights), len(nodes)))
    for index in range(len(points)):
        for row in range(len(weights)):
            for place in range(CUBIC):
                on_nodes[row, np.uint64(firsts[index] + place)] += weights[row, index] * shares[index, place]
    return on_nodes


@kernel
def cell_cubics(nodes: Array) -> tuple[Array, Array]:
    """Returns, for each cell, the first of the four nodes around it, and their cubic Lagrange basis polynomials.

    Their coefficients' axes are the cell, the node, and the power of t, which runs from 0 to 1 across the cell.
    """
    cells = len(nodes) - 1
    firsts = np.empty(cells, np.int64)
    parts = np.zeros((cells, CUBIC, CUBIC))
    for cell in range(cells):
        first = firsts[cell] = min(max(cell - 1, 0), len(nodes) - CUBIC)
        for own in range(first, first + CUBIC):
            part = parts[cell, own - first]
            part[0] = 1.0
            for other in range(first, first + CUBIC):
                if other != own:
                    at_start = (nodes[cell] - nodes[other]) / (nodes[own] - nodes[other])
                    rise = (nodes[cell + 1] - nodes[cell]) / (nodes[own] - nodes[other])
                    for power in range(CUBIC - 1, 0, -1):
                        part[power] = part[power] * at_start + part[power - 1] * rise
                    part[0] *= at_start
    return firsts, parts
