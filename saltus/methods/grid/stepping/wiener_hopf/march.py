"""The steps of one stage under a Lévy model, by the backward differences of second order."""

import math
from typing import NamedTuple

import numpy as np

from saltus.methods.grid.stepping.normal_jumps import JumpWeights, to_gains, to_targets
from saltus.methods.grid.stepping.wiener_hopf.averages import add_averages, set_rates, way_along
from saltus.methods.grid.stepping.wiener_hopf.factors import Factor, find_factor
from saltus.methods.grid.stepping.wiener_hopf.steps import Side, reversed_copy, step_between_ends, step_with_exercise
from saltus.models.levy import ExponentialJumps
from saltus.numerics.arrays import ZERO, Array
from saltus.numerics.compiler.jit import kernel

HELD, ONE_BOUNDARY, TWO_BOUNDARIES = 0.0, 1.0, 2.0
"""What the holder of a put may do in a step: only hold, exercise below a boundary, or exercise between two."""

_SAME = 1e-11  # relative. LevySteps that differ by less differ only by rounding, and share their factors
_PASSES = 3  # over two boundaries. Each leaves a share of the error that is the chance of a jump across in one step
_CLEAR_CELLS = 2  # beyond a boundary, past which no cubic reaches across it


class Process(NamedTuple):
    """The model, per year of its clock, with no carry."""

    drift: float
    diffusion: float
    up: ExponentialJumps
    down: ExponentialJumps
    normal: JumpWeights


class LevySteps(NamedTuple):
    """An entry for each step. Changes are backward differences, which run from the step's later end to its earlier."""

    ratios: Array
    """Its length over that of the step before, or 0 for the first."""
    lengths: Array
    """The change in the model's clock, with the sign that makes it positive."""
    moves: Array
    """The same for the forward's place on the axis."""
    sources: Array
    """What is added to the values, in multiples of a profile."""
    exercise: Array
    cash: Array
    units: Array
    """The put pays cash + units·exp(x)."""
    holding_units: Array
    """The units for which that is the mean after the step."""


@kernel
def _jumps_back(side: Side, jumps: ExponentialJumps, values: Array, boundary: float, length: float) -> Array:
    """Returns what jumps to before a boundary add in a step, for values along this side's way that are 0 beyond it."""
    gains = np.zeros(len(values))
    nodes = side.way.nodes
    clear = np.searchsorted(nodes, boundary) + _CLEAR_CELLS
    if len(jumps.rates) and clear < len(nodes):
        way = way_along(nodes, len(jumps.rates))
        set_rates(way, jumps.rates)
        arrivals = length * jumps.variances * jumps.rates**2 / 2
        add_averages(way, values, np.full(len(jumps.rates), values[0]), arrivals, ZERO, gains)
        for node in range(clear):
            gains[node] = gains[clear]
    return gains


@kernel
def _premium_outside(
    below: Side, above: Side, process: Process, surplus: Array, length: float
) -> tuple[Array, float, float]:
    """Returns what holding on is worth beyond the payoff, and the region's ends, when it may lie between two boundaries.

    Each side is a problem with one boundary, in which the jumps across the region to the other side are a source.
    """
    lower_part = np.zeros(len(surplus))
    upper_part, lowest, highest = lower_part, math.inf, -math.inf
    for done in range(_PASSES if len(process.up.rates) + len(process.down.rates) else 1):
        gains = _jumps_back(below, process.down, lower_part, lowest, length) if done else 0 * surplus
        upper_part, highest = step_with_exercise(below, above, surplus + gains, 0.0, 0.0)
        gains = _jumps_back(above, process.up, reversed_copy(upper_part), -highest, length) if done else 0 * surplus
        flipped, flipped_lowest = step_with_exercise(above, below, reversed_copy(surplus) + gains, 0.0, 0.0)
        lower_part, lowest = reversed_copy(flipped), -flipped_lowest
        if not lowest < highest:
            break
    return lower_part + upper_part, lowest, highest


@kernel
def march(
    held: Array, nodes: Array, closed: tuple[bool, bool], profile: Array, process: Process, steps: LevySteps
) -> tuple[float, float]:
    """Takes the steps, and returns the ends of the last one's exercise region.

    `held` has three rows: the values, those of the step before, and the backward difference between them.
    """
    sizes = len(process.down.rates) + 1, len(process.up.rates) + 1
    below = Side(way_along(nodes, sizes[0]), Factor(np.zeros(sizes[0]), np.zeros(sizes[0])), closed[0])
    above = Side(way_along(-reversed_copy(nodes), sizes[1]), Factor(np.zeros(sizes[1]), np.zeros(sizes[1])), closed[1])
    values, earlier, change = held[0], held[1], held[2]
    at_targets, gains = np.empty(len(process.normal.bands)), np.zeros(len(nodes))
    growth = np.exp(nodes)
    q = drift = math.nan
    lowest, highest = math.inf, -math.inf
    for step in range(len(steps.lengths)):
        ratio, length = steps.ratios[step], steps.lengths[step]
        own_drift = process.drift + steps.moves[step] / length
        if not (abs(q * length - 1) < _SAME and abs(drift - own_drift) < _SAME):
            q, drift = 1 / length, own_drift
            find_factor(above.factor, q, drift, process.diffusion, process.up, process.down)
            find_factor(below.factor, q, -drift, process.diffusion, process.down, process.up)
            set_rates(above.way, above.factor.rates)
            set_rates(below.way, below.factor.rates)

        if len(at_targets):
            foreseen = values + ratio * (values - earlier)
            to_targets(process.normal, foreseen, at_targets)
            to_gains(process.normal, at_targets, foreseen, gains)
        history = values + ratio**2 / (1 + 2 * ratio) * (values - earlier)
        source = history + length * gains + steps.sources[step] * profile

        cash, units = steps.cash[step], steps.units[step]
        stepped, lowest, highest = source, math.inf, -math.inf
        if steps.exercise[step] == ONE_BOUNDARY:
            stepped, highest = step_with_exercise(below, above, source, cash, units)
            lowest = -math.inf if highest > -math.inf else math.inf
        elif steps.exercise[step] == TWO_BOUNDARIES:
            surplus = source - (cash + steps.holding_units[step] * growth)
            premium, lowest, highest = _premium_outside(below, above, process, surplus, length)
            stepped = premium + (cash + units * growth)
        if not lowest < highest:
            stepped, lowest, highest = step_between_ends(below, above, source), math.inf, -math.inf
        for node in range(len(nodes)):
            earlier[node], values[node], change[node] = values[node], stepped[node], stepped[node] - history[node]
    return lowest, highest
