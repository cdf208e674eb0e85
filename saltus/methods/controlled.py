"""Control variates, for the price and for each Greek. Their coefficients come from a pilot of their own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from saltus.estimators.block import Block
from saltus.estimators.samples import Samples
from saltus.laws.cache import TableStore
from saltus.methods.known import known_value
from saltus.numerics.arrays import Array
from saltus.numerics.blocks import weighted_sum
from saltus.numerics.streams import Stream
from saltus.payoffs import payoff_of
from saltus.planning.problem import Plan, Problem
from saltus.products.base import Claim

_PILOT_PATHS = 4000


def regress(samples: Array) -> Array:
    """The last row's coefficients on the others."""
    centred = samples - samples.mean(1, keepdims=True)
    products = np.einsum("ip,jp->ij", centred, centred)
    sizes, coefficients = np.sqrt(np.diag(products)[:-1]), np.zeros(len(samples) - 1)
    # A control that few paths move, or that only rounding moves, would be fitted to noise.
    seen = sizes**4 > 20 * np.square(np.square(centred[:-1])).sum(1)
    seen &= sizes > 1e-9 * np.sqrt(np.square(samples[:-1]).sum(1)) + 1e-6 * np.sqrt(products[-1, -1])
    scaled = products[:-1, :-1][seen][:, seen] / np.outer(sizes[seen], sizes[seen]) + 1e-9 * np.eye(seen.sum())
    coefficients[seen] = np.linalg.solve(scaled, products[:-1, -1][seen] / sizes[seen]) / sizes[seen]
    return coefficients


class PriceControls:
    """For a multilevel price. `pilot` gives blocks of log prices and of the price's samples, on streams of its own."""

    def __init__(
        self, problem: Problem, claims: Sequence[Claim], pilot: Callable[[Stream], tuple[Array, Array]]
    ) -> None:
        self._payoffs = [payoff_of(claim) for claim in claims]
        known = [known_value(replace(problem, greeks=()), claim) for claim in claims]
        table: Array = np.array(known).reshape(-1, 2)
        self._means: Array = table[:, :1]
        blocks: list[Array] = []
        while sum(each.shape[1] for each in blocks) < _PILOT_PATHS:
            log_prices, values = pilot(Stream(problem.request.seed).branch(10**6, len(blocks)))
            blocks.append(np.vstack([self._deviations(log_prices), values]))
        self._coefficients = regress(np.hstack(blocks))
        self.bias = float((np.abs(self._coefficients) * table[:, 1]).sum())

    def _deviations(self, log_prices: Array) -> Array:
        found: Array = (
            np.reshape([each.value(log_prices) for each in self._payoffs], (-1, log_prices.shape[1])) - self._means
        )
        return found

    def __call__(self, log_prices: Array) -> Array:
        """What to take off the samples."""
        return weighted_sum(self._coefficients, self._deviations(log_prices))


class ControlledSamples(Samples):
    def __init__(self, plan: Plan, tables: TableStore, level: int, like: Samples | None = None) -> None:
        super().__init__(plan, tables, level, like)
        self._claims, self._like = plan.controls, like
        self._payoffs = [payoff_of(claim) for claim in plan.controls]
        # A difference's mean is not quite the Greek, and a lookback's start has no counterpart in a control.
        self._free = [g for g in self._problem.greeks if self._estimator(g) not in ("finite_difference", "scaling")]
        self._outputs = [0, *(1 + self._problem.greeks.index(greek) for greek in self._free)]
        self.diagnostics = {"controls": len(plan.controls)}

    @property
    def nanoseconds(self) -> float:
        found: float = (
            super().nanoseconds + 6.0 * len(self._claims) * len(self.scene.order.steps) * len(self._outputs) ** 0.5
        )
        return found

    def _controls(self, block: Block) -> Array:
        """Axes: control, output, path."""
        blocks = [block.paying(payoff) for payoff in self._payoffs]
        return np.array([[self._price(each), *(self._greek(each, greek) for greek in self._free)] for each in blocks])

    @cached_property
    def _fit(self) -> tuple[Array, Array, Array]:
        """The controls' means, their coefficients, and each output's error from the errors in those means."""
        if isinstance(self._like, ControlledSamples):
            return self._like._fit
        problem = replace(self._problem, greeks=tuple(self._free))
        means, errors = np.array([known_value(problem, claim) for claim in self._claims]).transpose(1, 0, 2)
        if (
            isinstance(leader := self._leader, ControlledSamples)
            and len(leader._claims) == len(self._claims)
            and self._outputs == [0]
        ):
            return means, leader._fit[1][:, :1], errors.sum(0)  # any coefficients are valid, and these are close
        streams, pilot = Stream(self._problem.request.seed).branch(10**6), []
        for k in range(-(-_PILOT_PATHS // self.scene.order.lanes)):
            block = self.first_block(streams.branch(k))
            own = [self._price(block), *(self._greek(block, greek) for greek in self._free)]
            pilot.append(np.concatenate([self._controls(block), [own]]))
        coefficients = np.transpose([regress(each) for each in np.concatenate(pilot, axis=2).transpose(1, 0, 2)])
        return means, coefficients, (np.abs(coefficients) * errors).sum(0)

    def _adjust(self, block: Block, rows: Array) -> None:
        means, coefficients, _ = self._fit
        controls = self._controls(block)
        for k, output in enumerate(self._outputs):
            rows[output] -= weighted_sum(coefficients[:, k].copy(), controls[:, k] - means[:, [k]])

    def settled_bias(self) -> Array:
        bias = super().settled_bias()
        bias[self._outputs] = self._fit[2]
        return bias
