"""A running sum or extreme on a grid: its law is built up, and the option is summed over it.

Carverhill and Clewlow (1990): over the spot, the quantity is exp(ΔX₁)·f(exp(ΔX₂)·f(…)), where f takes in one more price.
So its log follows from convolutions, from the last step to the first, and the law does not depend on the spot.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from saltus.claims.forms import Quantity, Running
from saltus.market.price_map import PriceMap
from saltus.methods.common.extrapolation import TERMS_NEEDED
from saltus.methods.common.forwards import Solution
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.problem import Problem
from saltus.methods.grid.common.axis import NEAR_SPOT, Axis, AxisSpan, positive_part, spread
from saltus.methods.grid.common.scenarios import Place
from saltus.methods.grid.common.states import rests_of_running
from saltus.methods.grid.recursion.sweep import Sweep, Swept
from saltus.methods.grid.recursion.worlds import Worlds
from saltus.numerics.arrays import Array
from saltus.numerics.compiler.jit import kernel
from saltus.numerics.linear.products import dot

# Each takes the log of the later prices' quantity, over the present price, to the log of that with the present price.
_WITH_ONE_MORE = {Quantity.SUM: np.logaddexp, Quantity.MAXIMUM: np.maximum, Quantity.MINIMUM: np.minimum}

_WORTH_FOLLOWING = 30  # an axis that moves costs new stencils on each date, so it must be this many times shorter


def _running(problem: Problem) -> Running:
    return problem.claim.needed_form(Running)


def _known_sums(price_map: PriceMap, running: Running) -> Array:
    """Returns what escrowed dividends add to the quantity, in each world. Only a sum is valued here under those."""
    sums: Array = (price_map.prices(0.0) * (1.0 if running.weights is None else running.weights)).sum(-1)
    return sums


@kernel
def _options(masses: Array, prices: Array, log_spots: Array, side: float) -> Array:
    """Returns the value at each spot of a call or a put that is struck at 1. The prices are over the spot."""
    values, gaps = np.zeros(len(log_spots)), np.empty((1, len(prices)))
    for rank, spot in enumerate(np.exp(log_spots)):
        for node in range(len(prices)):
            gaps[0, node] = side * (spot * prices[node] - 1)
        values[rank] = dot(masses, positive_part(gaps)[0])
    return values


class RunningSweep(Sweep):
    """The problems have the same quantity on the same dates. Their spots and their options may differ."""

    is_forward = True
    _follows_path = False
    """Whether the axis moves with the quantity's path in a world where nothing is random."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self._landings: dict[Axis, tuple[Array, Array]] = {}

    @property
    def grows(self) -> bool:
        return _running(self.problems[0]).option.side > 0

    @property
    def takes_other_worlds(self) -> bool:
        return not self._follows_path

    @property
    def cuts_on_dates(self) -> bool:
        return _running(self.problems[0]).quantity is not Quantity.SUM

    def cells_apart(self, level: int) -> float:
        """Spreading a sum leaves a ripple from node to node, which a sharp step does not smooth and no finer axis removes.

        The differences are of the fourth order, so points that close in like the root of a cell still err by its square.
        """
        return 1.0 if self.cuts_on_dates else float(2 ** (max(level + 1 - TERMS_NEEDED, 0) / 2))

    def span(self, lost_share: float) -> AxisSpan:
        first = self.problems[0]
        span = self.worlds.span(lost_share, self.grows)
        if _running(first).quantity is Quantity.SUM:
            weights = _running(first).weights
            unevenness = 0.0 if weights is None else math.log(weights.max() / weights.min())
            high = span.high + unevenness + math.log(len(first.claim.times))
            span = replace(span, low=span.low - unevenness, high=high)
        about_path = self.worlds.span(lost_share, self.grows, with_carry=False)
        self._follows_path = span.length > _WORTH_FOLLOWING * about_path.length
        return (about_path if self._follows_path else span).with_room_around(0.0, 0.0, first.deviation)

    def place(self, problem: Problem) -> Place | None:
        """The option is a multiple of one that is struck at 1. Its point is the log of its spot."""
        own, running = _running(self.problems[0]), problem.claim.form(Running)
        if not running or (running.quantity, running.option.side) != (own.quantity, own.option.side):
            return None
        if not (running.weights is own.weights or np.array_equal(running.weights, own.weights)):  # type: ignore[arg-type]
            return None
        strike = running.option.strike
        if len(problem.market.escrow.times):
            strike -= float(_known_sums(problem.timeline.price_map, running))
        return Place(math.log(problem.market.modelled_spot / strike), abs(running.option.units) * strike)

    def known_parts(self, problems: Sequence[Problem]) -> list[Solution]:
        return rests_of_running(problems)

    def run(self, axis: Axis, worlds: Worlds, deadline: Deadline) -> Swept:
        first, running = self.problems[0], _running(self.problems[0])
        masses, path = self._law(axis, worlds, deadline)

        def at(world: int, log_spots: Array) -> Array:
            values: Array = _options(masses[world], axis.prices_over_spot, path + log_spots, running.option.side)
            return values

        def near_spot(cells_apart: float) -> Array:
            strikes = running.option.strike - _known_sums(worlds.price_maps, running)
            strikes = np.append(strikes, strikes[: len(masses) - len(strikes)])  # theta's row
            points = np.log(first.market.modelled_spot / strikes)[:, None] + cells_apart * axis.spacing * NEAR_SPOT
            return np.asarray(abs(running.option.units) * strikes[:, None] * [at(*each) for each in enumerate(points)])

        return Swept(near_spot, at)

    def _law(self, axis: Axis, worlds: Worlds, deadline: Deadline) -> tuple[Array, float]:
        """Returns the masses of the log of the quantity over the spot, by world; and where the axis's own 0 then is."""
        step, with_one_more = self._step_on(axis, worlds), _WITH_ONE_MORE[_running(self.problems[0]).quantity]
        if axis not in self._landings:
            self._landings[axis] = axis.stencils(with_one_more(axis.x, 0.0))
        landings, path = self._landings[axis], 0.0
        masses = np.zeros((1, len(worlds), len(axis.x)))
        masses[..., axis.origin] = 1.0
        drifts = (self.worlds.drifts[0] * self._follows_path).tolist()
        for date in range(len(drifts) - 1, 0, -1):
            deadline.check()
            step.take(masses, date, shift=-drifts[date])
            if self._follows_path:
                path += drifts[date]
                points, path = with_one_more(path + axis.x, 0.0), with_one_more(path, 0.0)
                landings = axis.stencils(points - path)
            masses = spread(masses, *landings)
        masses = step.take_first(masses[0], shift=-drifts[0])
        # What fell off the axis is put back on the rest, or it would take a share of a sure payment with it.
        missing = (np.arange(len(masses)) < len(worlds)) - masses.sum(1)
        return masses + missing[:, None] * masses[0], path + drifts[0]
