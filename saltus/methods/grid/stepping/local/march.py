"""The steps of one stage, by the trapezoidal rule and then backward differences (TR-BDF2), whose two solves share factors.

An American is exercised within each solve, as in Brennan and Schwartz (1977). With two boundaries, a sweep is made from
each end and the larger is kept (Le Floc'h 2023). Arrays have a row for each node, and a lane for each fit.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.difference_steps import DifferenceSteps
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import inline, kernel
from saltus.numerics.lanes import clamp, larger, log
from saltus.surfaces.leverage import SPACING

_IMPLICIT = 1 - math.sqrt(0.5)
_OF_FIRST_SOLVE = (1 + math.sqrt(2)) / 2  # its weight in the second's start
_NO_FLOOR = -1e300


class LocalMesh(NamedTuple):
    """One axis, with the differences on it and the variances."""

    nodes: Array
    inside: Array
    slope: Array
    bend: Array
    """As `along_price` gives them."""
    table: Array
    """The variances on the nodes of a leverage's table."""
    width: float
    ways: Array
    """+1 to eliminate upwards, which suits a call's exercise, and −1 downwards."""


@kernel
def variances_at(mesh: LocalMesh, shift: float) -> Array:
    """Returns them at the nodes plus a shift, by cubics."""
    count, (cells, lanes) = len(mesh.nodes), mesh.table.shape
    places, variances = np.empty(count), np.empty((count, lanes))
    for node in range(count):
        x = (mesh.nodes[node] + shift) / mesh.width
        place = math.copysign(log(abs(x) + math.sqrt(x * x + 1)), x) / SPACING
        places[node] = clamp(place, cells // 2 - 2.0) + cells // 2
    for node in range(count):
        cell = int(places[node])
        t = places[node] - cell
        near, far = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
        w0, w1, w2, w3 = -near * (t - 2), far * (t - 1), -far * t, near * (t + 1)
        a, b, c, d, target = (
            mesh.table[cell - 1],
            mesh.table[cell],
            mesh.table[cell + 1],
            mesh.table[cell + 2],
            variances[node],
        )
        for lane in range(lanes):
            target[lane] = w0 * a[lane] + w1 * b[lane] + w2 * c[lane] + w3 * d[lane]
    return variances


@inline
def _factorise(mesh: LocalMesh, variances: Array, drift: float, weight: float, way: int, factors: Array) -> None:
    """Writes each node's inverted pivot, and that times the weights of the nodes behind it and ahead of it."""
    count, lanes = variances.shape
    for rank in range(count):
        node = rank if way > 0 else count - 1 - rank
        pivot, behind, ahead, passed, own = (
            factors[0, node],
            factors[1, node],
            factors[2, node],
            factors[2, node - way * (rank > 0)],
            variances[node],
        )
        s0, s1, s2 = drift * mesh.slope[1 - way, node], drift * mesh.slope[1, node], drift * mesh.slope[1 + way, node]
        b0, b1, b2 = mesh.bend[1 - way, node], mesh.bend[1, node], mesh.bend[1 + way, node]
        for lane in range(lanes):
            back = weight * (s0 + b0 * own[lane])
            inverse = 1 / (1 - weight * (s1 + b1 * own[lane]) - back * passed[lane])
            pivot[lane], behind[lane], ahead[lane] = inverse, back * inverse, weight * (s2 + b2 * own[lane]) * inverse


@inline
def _solve(factors: Array, way: int, sources: Array, floors: Array, out: Array) -> None:
    count, lanes = out.shape
    first = 0 if way > 0 else count - 1
    for rank in range(count):
        node = first + way * rank
        target, passed, pivot, behind, own = (
            out[node],
            out[node - way * (rank > 0)],
            factors[0, node],
            factors[1, node],
            sources[node],
        )
        for lane in range(lanes):
            target[lane] = own[lane] * pivot[lane] + behind[lane] * passed[lane]
    for rank in range(count - 1, -1, -1):
        node = first + way * rank
        target, passed, ahead, floor = out[node], out[node + way * (rank < count - 1)], factors[2, node], floors[node]
        for lane in range(lanes):
            target[lane] = larger(target[lane] + ahead[lane] * passed[lane], floor[lane])


@kernel
def generated(values: Array, mesh: LocalMesh, variances: Array, drift: float) -> Array:
    """Returns how fast the generator changes the values."""
    count, lanes = values.shape
    rates = np.empty((count, lanes))
    for node in range(count):
        before, own, after, target, variance = (
            values[max(node - 1, 0)],
            values[node],
            values[min(node + 1, count - 1)],
            rates[node],
            variances[node],
        )
        s0, s2, b0, b2 = (
            drift * mesh.slope[0, node],
            drift * mesh.slope[2, node],
            mesh.bend[0, node],
            mesh.bend[2, node],
        )
        for lane in range(lanes):
            target[lane] = (s0 + b0 * variance[lane]) * (before[lane] - own[lane]) + (s2 + b2 * variance[lane]) * (
                after[lane] - own[lane]
            )
    return rates


@kernel
def march(held: Array, mesh: LocalMesh, steps: DifferenceSteps, shifts: Array, first: int, stop: int) -> None:
    """Takes the steps from `first` up to `stop`. The axes of `held` are the state, the node and the lane.

    `shifts` has, for each of those steps, what takes the nodes to their places in the table.
    """
    _, count, lanes = held.shape
    factors, floors, growth = (
        np.zeros((len(mesh.ways), 3, count, lanes)),
        np.full((2, count, lanes), _NO_FLOOR),
        np.exp(mesh.nodes),
    )
    solved, other = np.zeros((count, lanes)), np.zeros((count, lanes))
    for step in range(first, stop):
        variances, drift, weight = (
            variances_at(mesh, shifts[step - first]),
            steps.drifts[step],
            _IMPLICIT * steps.lengths[step],
        )
        for rank, way in enumerate(mesh.ways):
            _factorise(mesh, variances, drift, weight, way, factors[rank])
        for node in range(count if len(steps.cash) else 0):
            payoff, own = steps.cash[step] + steps.units[step] * growth[node], held[0, node]
            # The first solve goes only a part of the way. With the whole rise of the payoff, the second would overshoot it.
            on_the_way, at_end = floors[0, node], floors[1, node]
            for lane in range(lanes):
                on_the_way[lane], at_end[lane] = payoff - (1 - 2 * _IMPLICIT) * larger(payoff - own[lane], 0.0), payoff
        for values in held:
            sources = generated(values, mesh, variances, drift)
            for half in range(2):
                of_solved, of_rates = (_OF_FIRST_SOLVE, 0.0) if half else (0.0, weight)
                for node in range(count):
                    added = (2 - half) * _IMPLICIT * steps.sources[step] * mesh.inside[node]
                    target, own, so_far = sources[node], values[node], solved[node]
                    for lane in range(lanes):
                        target[lane] = (
                            own[lane] + of_rates * target[lane] + of_solved * (so_far[lane] - own[lane]) + added
                        )
                out = values if half else solved
                for rank, way in enumerate(mesh.ways):
                    _solve(factors[rank], way, sources, floors[half], other if rank else out)
                    for node in range(count if rank else 0):
                        for lane in range(lanes):
                            out[node, lane] = larger(out[node, lane], other[node, lane])
