"""The steps of one stage, by the modified Craig–Sneyd scheme (in 't Hout and Welfert 2009).

Jumps are explicit, by Adams and Bashforth's rule (in 't Hout and Toivanen 2018). Exercise is inside each step, by Ikonen
and Toivanen's (2004) splitting: a multiplier holds the rate at which waiting loses money where the holder exercises.
"""

from typing import NamedTuple

import numpy as np

from saltus.methods.grid.variance.jumps import Jumps, set_gains
from saltus.methods.grid.variance.operators import Generator, add_generator, factorise, room_for_solves, solve
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import larger

_IMPLICIT = 1 / 3  # the least share that is stable at any correlation, and the most accurate
_SAME = 1e-11  # relative. Steps that differ by less differ only by rounding, and share their factors
_ABOVE_SUBNORMAL = 1e-200  # added to each change, since a solve that decays into the subnormals slows the loop

VALUES, MULTIPLIERS, LAST_GAINS = range(3)
"""What is held from step to step."""


class Steps(NamedTuple):
    """An entry for each step."""

    lengths: Array
    """In years of the model's clock."""
    ratios: Array
    """Its length over that of the step before, or 0 for the first."""
    drifts: Array
    """Of the price on the axis, between jumps, per year of that clock."""
    sources: Array
    """What it adds to every value inside the barriers."""
    cash: Array
    units: Array
    """Exercise pays cash + units·exp(x) at its earlier end. They are empty if there is none."""


@kernel
def _foresee(change: Array, multipliers: Array, values: Array, rises: Array, payoff: Array, length: float) -> None:
    """Moves the multipliers to what the first half of a step predicts. If they lagged a step, the error would be first order."""
    for row in range(len(values)):
        own, multiplier, rise, target = values[row], multipliers[row], rises[row], change[row]
        for node in range(len(payoff)):
            more = larger(payoff[node] - own[node] - rise[node], -length * multiplier[node])
            target[node] += more
            multiplier[node] += more * (1 / length)


@kernel
def march(held: Array, growth: Array, inside: Array, generator: Generator, jumps: Jumps, steps: Steps) -> None:
    """Takes the steps. The axes of `held` are the state, what is held, the variance and the price.

    `growth` is exp(x) at the nodes, and `inside` is 0 on a barrier and 1 elsewhere.
    """
    states, _, rows, nodes = held.shape
    solves = room_for_solves(rows, nodes)
    change, solved, across = np.empty((rows, nodes)), np.empty((rows, nodes)), np.empty(nodes)
    has_jumps, has_exercise = len(jumps.in_price.bands) > 0, len(steps.cash) > 0
    factored_length = factored_drift = np.nan
    for step, length in enumerate(steps.lengths):
        drift = steps.drifts[step]
        if not (abs(factored_length / length - 1) < _SAME and abs(factored_drift - drift) < _SAME):
            factored_length, factored_drift = length, drift
            factorise(solves, generator, drift, _IMPLICIT * length)
        source, lead = steps.sources[step] + _ABOVE_SUBNORMAL, steps.ratios[step] / 2
        for state in range(states):
            values, multipliers, last_gains = held[state, VALUES], held[state, MULTIPLIERS], held[state, LAST_GAINS]
            if has_jumps:
                set_gains(solved, values, jumps)
            for row in range(rows):
                own, multiplier, gain, last_gain = change[row], multipliers[row], solved[row], last_gains[row]
                for node in range(nodes):
                    own[node] = source * inside[node]
                if has_exercise:
                    for node in range(nodes):
                        own[node] += length * multiplier[node]
                if has_jumps:
                    for node in range(nodes):
                        own[node] += length * inside[node] * (gain[node] + lead * (gain[node] - last_gain[node]))
                        last_gain[node] = gain[node]

            add_generator(change, values, generator, drift, length, length, across)
            solve(solved, change, solves)
            if has_exercise:
                _foresee(change, multipliers, values, solved, steps.cash[step] + steps.units[step] * growth, length)
            add_generator(change, solved, generator, drift, length / 2, (0.5 - _IMPLICIT) * length, across)
            solve(solved, change, solves)

            for row in range(rows):
                own, multiplier, rise = values[row], multipliers[row], solved[row]
                if has_exercise:
                    cash, units = steps.cash[step], steps.units[step]
                    for node in range(nodes):
                        waited = own[node] + rise[node] - length * multiplier[node]
                        own[node] = larger(waited, cash + units * growth[node])
                        multiplier[node] = (own[node] - waited) * (1 / length)
                else:
                    for node in range(nodes):
                        own[node] += rise[node]
