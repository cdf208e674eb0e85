"""A running sum or extreme on a grid: its law is built up, and the option is summed over it.

Carverhill and Clewlow (1990): over the spot, the quantity is exp(ΔX₁)·f(exp(ΔX₂)·f(…)), where f takes in one more price.
So its log follows from convolutions, from the last step to the first, and the law does not depend on the spot.
"""

import math
from dataclasses import replace

import numpy as np

from saltus.claims.forms import Quantity, Running
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import NEAR_SPOT, Axis, AxisSpan, option_on_nodes, spread
from saltus.methods.grid.common.states import rest_of_running
from saltus.methods.grid.recursion.levy_step import LevyStep
from saltus.methods.grid.recursion.sweep import Sweep, Swept
from saltus.numerics.arrays import Array

# Each takes the log of the later prices' quantity, over the present price, to the log of that with the present price.
_WITH_ONE_MORE = {Quantity.SUM: np.logaddexp, Quantity.MAXIMUM: np.maximum, Quantity.MINIMUM: np.minimum}

_WORTH_FOLLOWING = 30  # an axis that moves costs new stencils on each date, so it must be this many times shorter


def _running(problem: Problem) -> Running:
    return problem.claim.needed_form(Running)


class RunningSweep(Sweep):
    """The problems have the same quantity on the same dates. Their spots and their options may differ."""

    _follows_path = False
    """Whether the axis moves with the quantity's path in a world where nothing is random."""

    @property
    def cuts_on_dates(self) -> bool:
        return _running(self.problems[0]).quantity is not Quantity.SUM

    def span(self, lost_share: float) -> AxisSpan:
        first = self.problems[0]
        payoff_grows = _running(first).option.side > 0
        span = self.worlds.span(lost_share, payoff_grows)
        if _running(first).quantity is Quantity.SUM:
            weights = _running(first).weights
            unevenness = 0.0 if weights is None else math.log(weights.max() / weights.min())
            high = span.high + unevenness + math.log(len(first.claim.times))
            span = replace(span, low=span.low - unevenness, high=high)
        about_path = self.worlds.span(lost_share, payoff_grows, with_carry=False)
        self._follows_path = span.length > _WORTH_FOLLOWING * about_path.length
        return (about_path if self._follows_path else span).with_room_around(0.0, 0.0, first.deviation)

    def known_parts(self) -> list[Solution]:
        return [rest_of_running(each) for each in self.problems]

    def run(self, axis: Axis, deadline: Deadline) -> Swept:
        first, *others = self.problems
        step = LevyStep(self.worlds, axis, is_forward=True)
        with_one_more = _WITH_ONE_MORE[_running(first).quantity]
        landings = axis.stencils(with_one_more(axis.x, 0.0))
        masses = np.zeros((1, len(self.worlds), len(axis.x)))
        masses[..., axis.origin] = 1.0
        drifts = (self.worlds.drifts[0] * self._follows_path).tolist()
        path = 0.0  # where the axis's own 0 is
        for date in range(len(drifts) - 1, 0, -1):
            deadline.check()
            step.take(masses, date, shift=-drifts[date])
            if self._follows_path:
                path += drifts[date]
                points, path = with_one_more(path + axis.x, 0.0), with_one_more(path, 0.0)
                landings = axis.stencils(points - path)
            masses = spread(masses, *landings)
        masses, path = step.take_first(masses[0], shift=-drifts[0]), path + drifts[0]
        # What fell off the axis is put back on the rest, or it would take a share of a sure payment with it.
        totals = np.arange(len(masses)) < len(self.worlds)
        masses += np.outer(totals - masses.sum(1), masses[0])

        def prices(problem: Problem, log_shifts: Array) -> Array:
            """Returns the option's value, with a row for each world and a column for each shift of the spot."""
            option, weights = _running(problem).option, _running(problem).weights
            modelled = problem.market.modelled_spot * np.exp(path + axis.x + log_shifts[:, None])
            # Only a sum is valued here under cash dividends, and they add a known amount to it.
            floors = (self.worlds.price_maps.prices(0.0) * (1.0 if weights is None else weights)).sum(1).tolist()
            floors += floors[: len(masses) - len(floors)]  # theta's row
            paid = {amount: option_on_nodes(option, modelled + amount) for amount in set(floors)}
            return np.array(
                [np.einsum("n,mn->m", row, paid[amount]) for row, amount in zip(masses, floors, strict=True)]
            )

        at_own_spots = np.array([prices(problem, np.zeros(1))[0, 0] for problem in others])
        return Swept(prices(first, axis.spacing * NEAR_SPOT), at_own_spots)
