"""A model, a market and a payoff, ready to give blocks. A bumped scene on the same stream has the same draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from saltus.estimators.block import Block, Centring, covariance_samples
from saltus.methods.simulation.samplers import sampler_of
from saltus.methods.simulation.samplers.base import Sampler, SamplerSpec, Steps
from saltus.models.base import TIME, Model
from saltus.numerics.arrays import Array
from saltus.numerics.bridges import brownian_bridge, splits
from saltus.numerics.dual import slopes_of
from saltus.payoffs.base import Payoff
from saltus.planning.greeks import Greek


@dataclass(frozen=True, eq=False)
class Scene:
    model: Model[Any]
    order: SamplerSpec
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

    def block(self, steps: Steps, normals: Array | None, times_score: Centring = covariance_samples) -> Block:
        """`normals` become the steps' Z: through the bridge if there is one, and shifted by any tilt."""
        z, deviation, tilt = normals, steps.deviation, self.order.tilt
        if z is not None and deviation is not None and self.sampler.bridged:
            z = brownian_bridge(z, deviation, splits(len(z)))
        if not self.order.method.importance_sampling:
            return Block(self.payoff, self.centres, steps, z, times_score)
        if z is None or deviation is None or tilt is None:
            block = Block(self.payoff, self.centres, steps, None, times_score)
            assert steps.log_weight is not None
            block.log_weights = dict.fromkeys((False, True), steps.log_weight)
            return block
        shift, cumulant = tilt * deviation, self.model.cumulant(tilt, self.order.steps)[0].real
        block = Block(self.payoff, self.centres, steps, z + shift, times_score)
        # The factor that is integrated out needs no weight for its own share of the shift.
        whole = cumulant - (tilt * steps.mean + shift * (z + shift)).sum(0)
        direction = deviation / np.sqrt((deviation * deviation).sum(0))
        along = (shift * direction).sum(0)
        block.log_weights = {False: whole, True: whole + along * ((z * direction).sum(0) + along / 2)}
        return block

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
        return Scene(
            model, replace(self.order, steps=steps, wrt=(), bumped_from=self.sampler), self.payoff, log_forwards
        )
