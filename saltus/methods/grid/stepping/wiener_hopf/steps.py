"""One implicit time step, as the value after an exponential time (Carr 1998; Boyarchenko and Levendorskii 2002).

With E⁺ and E⁻ the means over the supremum and the infimum, a free step is E⁻E⁺g. An American put's is
E⁻ max(E⁺g, G̃), where G̃ is the function whose mean under E⁻ is the payoff. Both are exact, whatever the boundary's
place between the nodes. Arrays on the way down the axis are reversed copies.
"""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.wiener_hopf.averages import Way, add_averages, cell_weights, cubic_in
from saltus.methods.grid.stepping.wiener_hopf.factors import Factor, mean_decay
from saltus.numerics.arrays import ZERO, Array
from saltus.numerics.compiler.jit import kernel

_THIN_LAYER = (
    20.0  # a law that decays this much in a barrier's cell is a jump at the barrier, as far as the grid can tell
)
_MOST_ROUND_TRIPS = 20_000  # between two barriers. Only a corridor far narrower than one step's move needs many
_ROUNDING = 1e-15
_HALVINGS = 48  # of the cell that holds the boundary


class Side(NamedTuple):
    """The paths that go towards one end of the axis. Their way starts from that end."""

    way: Way
    factor: Factor
    is_closed: bool


@kernel
def reversed_copy(values: Array) -> Array:
    flipped = np.empty(len(values))
    for node in range(len(values)):
        flipped[node] = values[len(values) - 1 - node]
    return flipped


@kernel
def _shares_of_step(own: Factor, other: Factor) -> Array:
    """Returns each law's share in the law of the step's end: the partial fractions of the two factors' product."""
    shares = np.empty(len(own.rates))
    for law in range(len(shares)):
        shares[law] = own.chances[law] * mean_decay(other, own.rates[law])
    return shares


@kernel
def _reflected(own: Factor, other: Factor, others_averages: Array) -> Array:
    """Returns the averages at a barrier that make the value 0 beyond it, given those that arrive from the other side."""
    arriving = Factor(other.rates, other.chances * others_averages / other.rates)
    averages = np.empty(len(own.rates))
    for law, rate in enumerate(own.rates):
        averages[law] = -rate * mean_decay(arriving, rate) / mean_decay(other, rate)
    return averages


@kernel
def _across(side: Side, values: Array, shares: Array) -> Array:
    """Returns the averages at the far end, if they start from 0 at a barrier, or from the value at an open end."""
    averages = np.full(len(shares), 0.0 if side.is_closed else values[0])
    add_averages(side.way, values, averages, shares, ZERO, np.zeros(len(values)))
    return averages


@kernel
def _along(side: Side, values: Array, start: Array, shares: Array) -> Array:
    """Returns this side's part of the step. `start` becomes the averages at the far end."""
    part = np.zeros(len(values))
    first_cell = side.way.nodes[1] - side.way.nodes[0]
    at_end = 0.0
    for law, rate in enumerate(side.factor.rates):
        # With no diffusion the value may jump at a barrier. The node holds the limit from inside.
        at_end += shares[law] * (values[0] if rate * first_cell > _THIN_LAYER else start[law])
    add_averages(side.way, values, start, shares, ZERO, part)
    part[0] = at_end
    return part


@kernel
def step_between_ends(below: Side, above: Side, values: Array) -> Array:
    """Returns the mean of the values after the step, over the paths that pass no closed end."""
    flipped = reversed_copy(values)
    shares_below, shares_above = (
        _shares_of_step(below.factor, above.factor),
        _shares_of_step(above.factor, below.factor),
    )
    at_top = np.full(len(shares_above), flipped[0])
    if above.is_closed:
        from_below = _across(below, values, shares_below)
        at_top = _reflected(above.factor, below.factor, from_below)
        if below.is_closed:  # each barrier also reflects what the other has reflected
            from_above = _across(above, flipped, shares_above)
            width = below.way.nodes[-1] - below.way.nodes[0]
            kept_down, kept_up = np.exp(-width * above.factor.rates), np.exp(-width * below.factor.rates)
            echo = from_above + kept_down * at_top
            for _ in range(_MOST_ROUND_TRIPS):
                more = _reflected(above.factor, below.factor, kept_up * _reflected(below.factor, above.factor, echo))
                at_top += more
                echo = kept_down * more
                if abs(echo[0]) <= _ROUNDING * abs(at_top[0]):
                    break
    upper_part = _along(above, flipped, at_top, shares_above)
    at_bottom = (
        _reflected(below.factor, above.factor, at_top) if below.is_closed else np.full(len(shares_below), values[0])
    )
    stepped: Array = _along(below, values, at_bottom, shares_below) + reversed_copy(upper_part)
    return stepped


@kernel
def step_with_exercise(behind: Side, ahead: Side, values: Array, cash: float, units: float) -> tuple[Array, float]:
    """Returns the values if cash + units·exp(x) may be taken below some boundary, and the best boundary.

    `values` and x are along the way of `behind`. The boundary is infinite if it lies off the axis.
    """
    way, factor, nodes = behind.way, behind.factor, behind.way.nodes
    hoped = np.zeros(len(values))
    averages = np.full(len(ahead.factor.rates), values[-1])
    add_averages(ahead.way, reversed_copy(values), averages, ahead.factor.chances, ZERO, hoped)
    hoped = reversed_copy(hoped)

    units_hoped = units / mean_decay(factor, 1.0)
    last = len(nodes) - 1  # it becomes the last node at which the holder exercises
    while last >= 0 and hoped[last] >= cash + (units_hoped * math.exp(nodes[last]) if units else 0.0):
        last -= 1
    stepped = np.zeros(len(values))
    for node in range(last + 1):
        stepped[node] = cash + (units * math.exp(nodes[node]) if units else 0.0)
    if last == len(nodes) - 1:
        return stepped, math.inf
    averages = np.full(len(factor.rates), hoped[0])
    if last < 0:
        add_averages(way, hoped, averages, factor.chances, ZERO, stepped)
        return stepped, -math.inf

    c0, c1, c2, c3 = cubic_in(way, hoped, last)
    length, t, half = nodes[last + 1] - nodes[last], 0.5, 0.5
    for _ in range(_HALVINGS):
        half /= 2
        is_held = c0 + t * (c1 + t * (c2 + t * c3)) >= cash + units_hoped * math.exp(nodes[last] + t * length)
        t += -half if is_held else half
    boundary, rest = nodes[last] + t * length, 1 - t
    # The same cubic, over the rest of the cell.
    c0, c1, c2 = c0 + t * (c1 + t * (c2 + t * c3)), rest * (c1 + t * (2 * c2 + 3 * t * c3)), rest**2 * (c2 + 3 * t * c3)
    for law, rate in enumerate(factor.rates):
        decay, w0, w1, w2, w3 = cell_weights(rate * rest * length)
        at_boundary = cash + units_hoped * math.exp(boundary) * rate / (rate + 1)
        averages[law] = decay * at_boundary + w0 * c0 + w1 * c1 + w2 * c2 + w3 * rest**3 * c3
    add_averages(way, hoped, averages, factor.chances, last + 1, stepped)
    return stepped, boundary
