"""A running sum or extreme on a grid: its law is built up, and the option is summed over it.

Carverhill and Clewlow (1990): over the spot, the quantity is exp(ΔX₁)·f(exp(ΔX₂)·f(…)), where f takes in one more price.
So its log follows from convolutions, from the last step to the first, and the law does not depend on the spot.
"""

import math
from dataclasses import replace

import numpy as np

from saltus.claims.running import Quantity, Running
from saltus.methods.forwards import Solution, linear_outputs
from saltus.methods.grid.axis import NEAR_SPOT, Axis, Span, option_on_nodes
from saltus.methods.grid.levy_step import LevyStep
from saltus.methods.grid.sweep import Sweep, Swept
from saltus.methods.problem import Problem
from saltus.numerics.arrays import Array

# Each takes the log of the later prices' quantity, over the present price, to the log of that with the present price.
_WITH_ONE_MORE = {Quantity.SUM: np.logaddexp, Quantity.MAXIMUM: np.maximum, Quantity.MINIMUM: np.minimum}


def _running(problem: Problem) -> Running:
    running = problem.claim.running
    assert running is not None
    return running


class RunningSweep(Sweep):
    """The problems have the same quantity on the same dates. Their spots and their options may differ."""

    def span(self, lost_share: float) -> Span:
        first = self.problems[0]
        span = self.worlds.span(lost_share, payoff_grows=_running(first).option.side > 0)
        if _running(first).quantity is Quantity.SUM:
            weights = _running(first).weights
            unevenness = 0.0 if weights is None else math.log(weights.max() / weights.min())
            return replace(
                span, low=span.low - unevenness, high=span.high + unevenness + math.log(len(first.claim.times))
            )
        return span

    def known_parts(self) -> list[Solution]:
        return [
            linear_outputs(_running(each).rest, each.payment_time, each.market, each.greeks) for each in self.problems
        ]

    def run(self, axis: Axis) -> Swept:
        first, *others = self.problems
        step = LevyStep(self.worlds, axis)
        take_in_price = axis.spread_to(_WITH_ONE_MORE[_running(first).quantity](axis.x, 0.0))
        masses = np.zeros((len(self.worlds), len(axis.x)))
        masses[:, axis.origin] = 1.0
        for date in reversed(range(len(first.claim.times))):
            masses = step.forward(masses, date)
            if date:
                masses = (take_in_price @ masses.T).T

        def prices(problem: Problem, log_moves: Array) -> Array:
            """Returns the option's value, with a row for each world and a column for each move of the spot."""
            option, weights = _running(problem).option, _running(problem).weights
            free = problem.market.free_spot * np.exp(axis.x + log_moves[:, None])
            # Only a sum is valued here under cash dividends, and they add a known amount to it.
            escrowed = (self.worlds.escrows * (1.0 if weights is None else weights)).sum(1).tolist()
            paid = {amount: option_on_nodes(option, free + amount) for amount in set(escrowed)}
            return np.array(
                [np.einsum("n,mn->m", row, paid[amount]) for row, amount in zip(masses, escrowed, strict=True)]
            )

        at_own_spots = np.array([prices(problem, np.zeros(1))[0, 0] for problem in others])
        return Swept(prices(first, axis.spacing * NEAR_SPOT), at_own_spots)
