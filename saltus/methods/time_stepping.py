"""Continuous schedules under any model, as a hierarchy of ever more dates. The coarse path is part of the fine one.

Between two dates the diffusion is taken as a Brownian bridge with the step's integrated variance. That gives a
barrier's chance of a breach, and a draw of the extreme. Greeks are differences on common random numbers.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from saltus.estimators.differences import hit_sizes, natural_move, stencil_points
from saltus.estimators.samples import precision_for, roughness_of
from saltus.estimators.scene import Scene
from saltus.laws.cache import TableStore
from saltus.methods.controlled import PriceControls
from saltus.methods.multilevel.driver import Hierarchy, Level
from saltus.methods.simulation.samplers import sampler_class
from saltus.methods.simulation.samplers.base import SamplerSpec, Steps
from saltus.models.base import TIME, Levy
from saltus.numerics.arrays import Array
from saltus.numerics.jit import kernel
from saltus.numerics.lanes import exp, larger
from saltus.numerics.streams import Stream
from saltus.payoffs import payoff_of
from saltus.planning.greeks import Greek
from saltus.planning.problem import Plan
from saltus.planning.rules import RULES
from saltus.planning.simulation import usable_controls
from saltus.products.barrier import Gate
from saltus.products.base import Trade

_FIRST_STEPS = 4
_RATIO = 4


@kernel
def _survival(distances: Array, variances: Array) -> Array:
    """The chance that no bridge reaches the barrier. The distances to it have one more row than the variances."""
    chance = np.ones(variances.shape[1])
    for j in range(variances.shape[0]):
        for i in range(chance.size):
            both = larger(distances[j, i], 0.0) * larger(distances[j + 1, i], 0.0)
            chance[i] *= 1 - exp(-2 * both / (variances[j, i] + 1e-200))
    return chance


def _diffusion(scene: Scene, steps: Steps) -> Array:
    if isinstance(scene.model, Levy):
        return scene.sampler.spread_out(scene.model.diffusion_variance() * scene.order.steps[:, None])
    assert steps.diffusion is not None
    return steps.diffusion


class StepHierarchy(Hierarchy):
    count = 7

    def __init__(self, plan: Plan, tables: TableStore) -> None:
        problem = self._problem = plan.problem
        claim, self._tables = problem.claim, tables
        self._method = RULES[problem.model.samplers[0]].default
        self._choices = [plan.choices[greek.name].estimator for greek in problem.greeks]
        self.tolerances, self.hit_sizes = problem.undiscounted_tolerances, hit_sizes(problem)
        self.rough = np.full(len(self.hit_sizes), not claim.continuous)
        # A bridge leaves an error of order 1/n in a diffusion, but of 1/√n beside jumps.
        self.extrapolates = claim.side_watched != 0 and not problem.model.has_jumps
        self.decay = np.full(len(self.hit_sizes), 0.25 if self.extrapolates or not claim.side_watched else 0.5)
        self.bumped = tuple(1 + k for k, name in enumerate(self._choices) if name != "scaling")

    def _scene(self, count: int) -> Scene:
        problem, claim = self._problem, self._problem.claim
        times, steps = claim.times[-1] * np.arange(1, count + 1) / count, np.full(count, claim.times[-1] / count)
        order = SamplerSpec(self._method, steps, precision=precision_for(problem) / 2, tables=self._tables)  # type: ignore[arg-type]
        order = replace(order, lanes=sampler_class(problem.model, order.method).lanes_for(problem.model, order))
        return Scene(problem.model, order, payoff_of(replace(claim, times=times)), problem.market.log_forward(times))

    def settled_bias(self) -> Array:
        return self._samplers_bias

    @cached_property
    def _samplers_bias(self) -> Array:
        modelled = self._scene(_FIRST_STEPS).sampler.modelled_bias
        known = np.zeros(4) if modelled is None else np.where(np.isfinite(modelled), modelled, 2e-6)
        return known[roughness_of(self._problem)] * self.hit_sizes

    def _moved(self, scene: Scene, greek: Greek, size: float) -> tuple[Scene, float]:
        """And the log of the spot. As time passes, all the steps shrink alike."""
        market = self._problem.market
        if greek.wrt != TIME:
            return scene.bumped(greek, size), math.log(market.spot + size * greek.in_spot)
        steps = scene.order.steps * (1 - size / self._problem.claim.times[-1])
        forwards = market.log_forward(size + steps.cumsum()) - market.log_forward(size) + math.log(market.spot)
        return replace(
            scene, order=replace(scene.order, steps=steps, bumped_from=scene.sampler), log_forwards=forwards
        ), math.log(market.spot)

    def _value(self, path: Array, variances: Array, spare: Array, passed: float) -> Array:
        """`path` starts at the spot. `passed` is the share of the horizon that has gone by."""
        claim, side = self._problem.claim, self._problem.claim.side_watched
        if isinstance(claim, Gate):
            alive = _survival(side * (math.log(claim.barrier) - path), variances)
            opened, leg = (
                1 - alive if claim.opens_on_breach else alive,
                np.maximum(claim.leg.cash + claim.leg.units * np.exp(path[-1]), 0),
            )
            found: Array = opened * leg + (1 - opened) * claim.rebate
            return found
        if side:
            peaks = side * (path[1:] + path[:-1]) + np.sqrt(np.diff(path, axis=0) ** 2 + 2 * variances * spare)
            return payoff_of(claim).value(np.array([side * peaks.max(0) / 2, path[-1]]))
        weights = np.convolve(np.full(len(variances), (1 - passed) / len(variances)), [0.5, 0.5])
        weights[0] += passed
        mean = (
            np.log((weights[:, None] * np.exp(path)).sum(0)) if claim.arithmetic else (weights[:, None] * path).sum(0)
        )
        return payoff_of(claim).value(mean[None])

    def _controls(self, scene: Scene, pilot: Callable[[Stream], tuple[Array, Array]]) -> PriceControls:
        """For the first level, which holds most of the variance."""
        claim, times = scene.payoff.claim, scene.payoff.claim.times
        discrete = replace(claim if claim.side_watched else claim.on_dates(len(times)), times=times, always=False)
        return PriceControls(self._problem, usable_controls(replace(self._problem, trade=Trade(discrete))), pilot)

    def level(self, index: int, refinement: int) -> Level:
        problem, claim = self._problem, self._problem.claim
        scene, points = self._scene(_FIRST_STEPS * _RATIO**index), {}
        for greek in (problem.greeks[k - 1] for k in self.bumped):
            bump = (0.08 if greek.is_gamma or greek.wrt or not claim.continuous else 0.02) * natural_move(
                problem, greek
            )
            if greek.in_spot and isinstance(claim, Gate):
                bump = min(bump, 0.2 * abs(claim.barrier - problem.market.spot))
            found = stencil_points(problem, greek, bump / 2**refinement, "plain")
            points[greek] = [
                (*self._moved(scene, greek, size), size * (greek.wrt == TIME), weights) for size, weights in found
            ]

        def draw(stream: Stream) -> tuple[list[Array], Array]:
            """Also the log prices."""
            steps = scene.sampler.draw(stream.branch(0))
            z = None if steps.deviation is None else stream.normals(*steps.mean.shape)
            spare = (
                -np.log(stream.uniforms(*steps.mean.shape)) if claim.continuous and claim.side_watched else steps.mean
            )

            def values(moved: Scene, drawn: Steps, log_spot: float, passed: float = 0.0) -> Array:
                """Fine, then coarse."""
                path = np.vstack([np.full(scene.order.lanes, log_spot), moved.block(drawn, z).log_prices])
                variances = _diffusion(moved, drawn)
                both = [(path, variances, spare)]
                if index:
                    both.append(
                        (path[::_RATIO].copy(), variances.reshape(-1, _RATIO, path.shape[1]).sum(1), spare[::_RATIO])
                    )
                return np.array([self._value(*each, passed / claim.times[-1]) for each in both])

            price, (tied, cash) = values(scene, steps, math.log(problem.market.spot)), claim.spot_tie
            rows, bias_rows = [price], []
            for greek in problem.greeks:
                if greek not in points:
                    rows.append(0 * price if greek.is_gamma else greek.level * tied * (price + cash))
                    continue
                pair = sum(
                    weights[:, :, None]
                    * values(moved, moved.sampler.draw(stream.branch(0)) if greek.wrt else steps, *rest)
                    for moved, *rest, weights in points[greek]
                )
                rows.append(pair[0])  # type: ignore[index]
                bias_rows.append(pair[1])  # type: ignore[index]
            return list(np.array(rows + bias_rows).transpose(1, 0, 2).copy()), scene.block(steps, z).log_prices

        def pilot(stream: Stream) -> tuple[Array, Array]:
            (rows,), log_prices = draw(stream)
            return log_prices, rows[0]

        controls = cache(lambda: self._controls(scene, pilot))

        def controlled(stream: Stream) -> list[Array]:
            samples, log_prices = draw(stream)
            if not index:
                samples[0][0] -= controls()(log_prices)
            return samples

        passes = sum(len(each) * (scene.sampler.nanoseconds * bool(greek.wrt) + 8) for greek, each in points.items())
        count = len(scene.order.steps)
        return Level(controlled, scene.order.lanes, count * (scene.sampler.nanoseconds + 10 + passes), {"steps": count})
