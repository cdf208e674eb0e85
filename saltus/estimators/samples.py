"""One pass over a block gives a sample of the price and of every Greek."""

from functools import cached_property

import numpy as np

from saltus.contracts.methods import Simulated
from saltus.estimators.block import Block, covariance_samples
from saltus.estimators.differences import Difference
from saltus.estimators.scene import Scene
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import add_products, weigh
from saltus.numerics.streams import Stream
from saltus.payoffs import payoff_of
from saltus.planning.greeks import Greek, moved_by
from saltus.planning.problem import Plan
from saltus.samplers.base import Order, Tangent

_BLOCK_ELEMENTS = 24576  # large enough to hide the cost of calling kernels, small enough to stay in cache
_MIN_LANES = 32
_MAX_LANES = 8192


def lanes_for(steps: int) -> int:
    return min(max(_BLOCK_ELEMENTS // steps // _MIN_LANES, 1) * _MIN_LANES, _MAX_LANES)


class Samples:
    def __init__(self, plan: Plan, level: int) -> None:
        assert isinstance(plan.method, Simulated)
        self._problem, self._choices, claim = plan.problem, plan.choices, plan.problem.claim
        self._centred = plan.method.center_score
        differenced = [greek for greek in self._problem.greeks if self._estimator(greek) == "finite_difference"]
        wrt = moved_by([greek for greek in self._problem.greeks if greek not in differenced])
        scored = any(choice.estimator == "likelihood_ratio" for choice in plan.choices.values())
        order = Order(plan.method, claim.steps, lanes_for(len(claim.steps)), wrt, scored, level)
        self.scene = Scene(self._problem.model, order, payoff_of(claim), self._problem.market.log_forward(claim.times))
        self.differences = {
            g.name: Difference(self._problem, self.scene, g, plan.choices[g.name].of) for g in differenced
        }

    def _estimator(self, greek: Greek) -> str:
        return self._choices[greek.name].estimator

    @cached_property
    def _drift_slopes(self) -> dict[str, Array]:
        return {greek.name: self.scene.drift_slopes(greek) for greek in self._problem.greeks}

    @property
    def nanoseconds(self) -> float:
        """The modelled cost of one path."""
        integrates = any("conditional" in choice for choice in self._choices.values())
        passes = 1 + 0.3 * len(self.scene.order.wrt) + 4 * len(self.differences)
        return (self.scene.sampler.nanoseconds + 15 * integrates) * passes * (len(self.scene.order.steps) + 1)

    def draw(self, stream: Stream) -> Array:
        """A row for each output, and then one for the bias of each finite difference."""
        block, greeks = self.scene.block(stream), self._problem.greeks
        rows = np.empty((1 + len(greeks) + len(self.differences), self.scene.order.lanes))
        rows[0] = block.value(self._choices["price"].estimator)
        bias_rows = iter(rows[1 + len(greeks) :])
        tied, cash = self._problem.claim.spot_tie
        for greek, row in zip(greeks, rows[1:], strict=False):
            if greek.name in self.differences:
                row[:], next(bias_rows)[:] = self.differences[greek.name].samples(block, stream)
            elif self._estimator(greek) == "scaling":
                row[:] = 0.0
            else:
                row[:] = self._gamma(block, greek) if greek.is_gamma else self._first_order(block, greek)
            if tied and greek.in_spot:  # the estimators above hold a lookback's starting extreme still
                row[:] = (1 - tied) * row + (0.0 if greek.is_gamma else tied * greek.level * (rows[0] + cash))
        return rows

    def _times_score(self, value: Array, score: Array) -> Array:
        return covariance_samples(value, score) if self._centred else value * score

    def _first_order(self, block: Block, greek: Greek) -> Array:
        estimator = self._estimator(greek)
        value, response = block.value(estimator), block.response(estimator)
        tangent = block.steps.tangents.get(greek.wrt or "", Tangent())
        chained = np.zeros(len(value))
        for by, move in zip(response, tangent, strict=False):
            if by is not None and move is not None:
                add_products(by, move, chained)
        chained = greek.factor * chained + weigh(self._drift_slopes[greek.name], response.by_mean)
        score = None if tangent.score is None else greek.factor * tangent.score
        if estimator == "likelihood_ratio":
            chained = self._times_score(value, chained if score is None else chained + score)
        elif score is not None:
            chained += self._times_score(value, score)
        return chained + greek.discount * value if greek.discount else chained

    def _gamma(self, block: Block, greek: Greek) -> Array:
        """With f′ and f″ in the log of the spot, gamma is (f″ − f′)/spot². Broadie and Kaya, eq. (13), (15), (16)."""
        match self._estimator(greek):
            case "conditional":
                bend = block.conditional_curvature() - block.response("conditional").by_mean[0]
            case "likelihood_ratio":
                bend = self._times_score(block.value("plain"), block.second_shift_score() - block.shift_score())
            case "lr_pathwise":
                slope = block.response("pathwise").by_mean[0]
                bend = self._times_score(slope - block.value("plain"), block.shift_score())
            case _:
                slope = block.response("pathwise").by_mean[0]
                bend = self._times_score(slope, block.shift_score()) - slope
        gamma: Array = bend * greek.level**2
        return gamma
