"""A model, a market and a payoff, ready to give blocks. A bumped scene on the same stream has the same draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of
from saltus.payoffs.base import Payoff
from saltus.planning.greeks import Greek
from saltus.samplers import sampler_of
from saltus.samplers.base import Order, Sampler


@dataclass(frozen=True, eq=False)
class Scene:
    model: Model[Any]
    order: Order
    payoff: Payoff[Any]
    log_forwards: Array

    @cached_property
    def sampler(self) -> Sampler[Any]:
        return sampler_of(self.model, self.order)

    @cached_property
    def centres(self) -> Array:
        """The log prices, less X."""
        centres: Array = self.log_forwards - self.model.convexity(self.order.steps)
        return centres

    def drift_slopes(self, greek: Greek) -> Array:
        """How fast each step of the centres moves."""
        moves = greek.log_forwards(self.payoff.claim.times)
        if greek.wrt:
            model, steps = self.model.differentiated(self.order.steps, [greek.wrt])
            moves = moves - greek.factor * slopes_of(model.convexity(steps), 1)[:, 0]
        slopes: Array = np.diff(moves, prepend=0.0)
        return slopes

    def bumped(self, greek: Greek, size: float) -> "Scene":
        model, steps = self.model, self.order.steps.copy()
        if greek.wrt == TIME:
            steps[0] -= size
        elif greek.wrt:
            model = model.replaced({greek.wrt: model.parameters()[greek.wrt] + size * greek.factor})
        moves = size * greek.log_forwards(self.payoff.claim.times)
        log_forwards = self.log_forwards + (np.log1p(moves) if greek.in_spot else moves)
        return Scene(model, replace(self.order, steps=steps, wrt=(), like=self.sampler), self.payoff, log_forwards)
