"""Continuous schedules under any model, as a hierarchy of ever more dates. The coarse path is part of the fine one.

Between two dates the diffusion is taken to be a Brownian bridge with the step's integrated variance. Greeks are
differences on common random numbers.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from saltus.claims.payoff import BridgedPaths
from saltus.laws.cache import TableStore
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.multilevel.entries import FIRST_STEPS, equal_times
from saltus.methods.multilevel.hierarchy import Hierarchy, Level
from saltus.methods.scales import output_sizes
from saltus.methods.simulation.bumps import Point, bump_size, difference_points
from saltus.methods.simulation.controls import PriceControls
from saltus.methods.simulation.estimators import Estimator
from saltus.methods.simulation.paths import PathSetup, draw_normals
from saltus.methods.simulation.plan import SimulationPlan
from saltus.methods.simulation.precision import bias_in_outputs, precision_for
from saltus.methods.simulation.samplers import sampler_class
from saltus.methods.simulation.samplers.base import SamplerSpec, Steps
from saltus.models.base import TIME, Levy
from saltus.numerics.arrays import Array
from saltus.numerics.streams import Stream

_RATIO = 4  # of one level's steps to those of the level below
_MOST_LEVELS = 7  # 16,384 steps
_SAMPLER_SHARE = 0.5  # of the precision; the rest is left to the levels' bias
_UNBOUNDED_SAMPLER_BIAS = 2e-6  # of an output's size: what is allowed for a sampler that gives no bound

# The modelled costs for one step of one path, in nanoseconds.
_PAYOFF_COST = 10
_TERM_COST = 8


class _Term(NamedTuple):
    """One term of a difference."""

    point: Point
    setup: PathSetup


class _Noise(NamedTuple):
    """The random numbers of a block that every term shares."""

    normals: Array | None
    exponentials: Array | None


def _diffusion(setup: PathSetup, steps: Steps) -> Array:
    """Returns the variance of each step's continuous part."""
    if isinstance(setup.model, Levy):
        return setup.sampler.spread_out(setup.model.diffusion_variance() * setup.spec.steps[:, None])
    assert steps.diffusion is not None
    return steps.diffusion


def _coarsened(fine: BridgedPaths) -> BridgedPaths:
    """Returns the same paths on the steps of the level below."""
    lanes = fine.log_prices.shape[1]
    return BridgedPaths(
        fine.log_prices[::_RATIO].copy(),
        fine.variances.reshape(-1, _RATIO, lanes).sum(1),
        None if fine.exponentials is None else fine.exponentials[::_RATIO],
        fine.elapsed,
    )


class _StepLevel:
    """Draws one level."""

    def __init__(self, plan: SimulationPlan, setup: PathSetup, has_coarse: bool, refinement: int) -> None:
        problem = plan.problem
        self._plan = plan
        self._problem = problem
        self._setup = setup
        self._has_coarse = has_coarse
        self._payoff = problem.claim.bridged_payoff(setup.timeline)
        self._terms: dict[Greek, list[_Term]] = {}
        for greek in problem.greeks:
            if plan.choices[greek.name].estimator is Estimator.FINITE_DIFFERENCE:
                bump = bump_size(problem, greek, refinement, draws_jump=greek.wrt is not None)
                points = difference_points(problem, greek, bump, Estimator.PLAIN)
                self._terms[greek] = [_Term(point, self._bumped(greek, point.move)) for point in points]

    def _bumped(self, greek: Greek, move: float) -> PathSetup:
        setup, market = self._setup, self._problem.market
        if greek.wrt != TIME:
            return setup.bumped(greek, move)
        steps = setup.spec.steps * (1 - move / self._problem.horizon)  # as time passes, all the steps shrink alike
        log_growth = market.log_growth(move + steps.cumsum()) - market.log_growth(move)
        return setup.bumped_to(setup.model, replace(setup.timeline, steps=steps, log_growth=log_growth))

    @property
    def nanoseconds(self) -> float:
        drawing = self._setup.sampler.nanoseconds
        terms = sum(len(own) * (_TERM_COST + (drawing if greek.wrt else 0)) for greek, own in self._terms.items())
        return len(self._setup.spec.steps) * (drawing + _PAYOFF_COST + terms)

    def _draw_noise(self, steps: Steps, stream: Stream) -> _Noise:
        normals = draw_normals(steps, stream)
        return _Noise(normals, -np.log(stream.uniforms(*steps.mean.shape)) if self._payoff.draws_extremes else None)

    def _paths(self, setup: PathSetup, steps: Steps, noise: _Noise, elapsed: float = 0.0) -> BridgedPaths:
        today = np.full(setup.spec.lanes, setup.timeline.log_spot)
        log_prices = np.vstack([today, setup.paths(steps, noise.normals).log_prices])
        return BridgedPaths(log_prices, _diffusion(setup, steps), noise.exponentials, elapsed)

    def _values(self, fine: BridgedPaths) -> Array:
        """Returns a row for the fine paths and, above the first level, one for the coarse."""
        both = [fine, _coarsened(fine)] if self._has_coarse else [fine]
        return np.array([self._payoff.value(paths) for paths in both])

    def _difference(self, greek: Greek, steps: Steps, noise: _Noise, stream: Stream) -> Array:
        """Returns the Greek, and how much it changes when the bump is doubled, each as `_values` has them."""
        terms = []
        for (move, weights), setup in self._terms[greek]:
            own_steps = setup.draw_steps(stream) if greek.wrt else steps
            elapsed = move / self._problem.horizon if greek.wrt == TIME else 0.0
            terms.append(weights[:, :, None] * self._values(self._paths(setup, own_steps, noise, elapsed)))
        total: Array = np.sum(terms, axis=0)
        return total

    def _pilot(self, stream: Stream) -> tuple[Array, Array]:
        steps = self._setup.draw_steps(stream)
        paths = self._paths(self._setup, steps, self._draw_noise(steps, stream))
        return paths.log_prices[1:], self._payoff.value(paths)

    @cached_property
    def _controls(self) -> PriceControls | None:
        if self._has_coarse or not self._plan.controls:
            return None
        return PriceControls(self._problem, self._plan.controls, self._setup.timeline, self._pilot)

    def draw(self, stream: Stream) -> list[Array]:
        steps = self._setup.draw_steps(stream)
        noise = self._draw_noise(steps, stream)
        paths = self._paths(self._setup, steps, noise)
        price = self._values(paths)
        rows = [price - self._controls.correction(paths.log_prices[1:]) if self._controls else price]
        bias_rows = []
        for greek in self._problem.greeks:
            if greek in self._terms:
                row, bias_row = self._difference(greek, steps, noise, stream)
                bias_rows.append(bias_row)
            else:
                row = self._problem.claim.spot_tie.apply(greek, 0 * price, price)
            rows.append(row)
        return list(np.array(rows + bias_rows).transpose(1, 0, 2).copy())


class StepHierarchy(Hierarchy):
    """Each level has four times the steps of the one below."""

    count = _MOST_LEVELS

    def __init__(self, plan: SimulationPlan, tables: TableStore) -> None:
        problem, claim = plan.problem, plan.problem.claim
        self._plan = plan
        self._tables = tables
        self.tolerances = problem.tolerances
        self.sizes = output_sizes(problem)
        self.is_rough = np.full(len(self.sizes), not claim.is_lipschitz)
        # On n steps, a mean has an error of order 1/n. So has a diffusion's extreme, but beside jumps it is 1/√n.
        reads_extreme = claim.extreme_side != 0
        order = 0.5 if reads_extreme and problem.model.has_jumps else 1.0
        self.decay = np.full(len(self.sizes), _RATIO**-order)
        self.extrapolates = reads_extreme and not problem.model.has_jumps
        estimators = [plan.choices[name].estimator for name in problem.outputs]
        self.bumped = tuple(row for row, each in enumerate(estimators) if each is Estimator.FINITE_DIFFERENCE)

    def _setup(self, index: int) -> PathSetup:
        problem, options = self._plan.problem, self._plan.sampling
        times = equal_times(problem.horizon, FIRST_STEPS * _RATIO**index)
        timeline = Timeline.of(problem.market, times, problem.payment_time)
        spec = SamplerSpec(
            options, timeline.steps, precision=_SAMPLER_SHARE * precision_for(problem), tables=self._tables
        )
        lanes = sampler_class(problem.model, options).lanes_for(problem.model, spec)
        return PathSetup(problem.model, replace(spec, lanes=lanes), timeline)

    @cached_property
    def _bias_of_sampler(self) -> Array:
        bound = self._setup(0).sampler.modelled_bias
        if bound is None:
            return 0 * self.sizes
        finite = np.where(np.isfinite(bound), bound, _UNBOUNDED_SAMPLER_BIAS)
        return bias_in_outputs(self._plan.problem, finite, self.sizes)

    def settled_bias(self) -> Array:
        return self._bias_of_sampler

    def level(self, index: int, refinement: int) -> Level:
        setup = self._setup(index)
        level = _StepLevel(self._plan, setup, has_coarse=index > 0, refinement=refinement)
        return Level(level.draw, setup.spec.lanes, level.nanoseconds, {"steps": len(setup.spec.steps)})
