"""Continuous schedules under any model, as a hierarchy of ever more dates. The coarse path is part of the fine one.

Between two dates the diffusion is taken to be a Brownian bridge with the step's integrated variance. Greeks are
differences on common random numbers.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.claim import OnTimeSteps
from saltus.claims.forms import OfExtremeAndEnd
from saltus.claims.payoff import BridgedPaths, BridgedPayoff
from saltus.laws.cache import TableStore
from saltus.market.clock import steps_between
from saltus.market.dividends import EVE
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.common.periods import period_ends, step_ends
from saltus.methods.core.problem import Problem
from saltus.methods.multilevel.hierarchy import Hierarchy, Level
from saltus.methods.multilevel.sizes import sampled_sizes
from saltus.methods.simulation.greeks.bumps import Point, bump_size, difference_points
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.samplers import sampler_class
from saltus.methods.simulation.samplers.base import SamplerSpec, Steps
from saltus.methods.simulation.sampling.controls import PriceControls
from saltus.methods.simulation.sampling.paths import PathSetup, draw_normals
from saltus.methods.simulation.sampling.precision import bias_in_outputs, precision_for
from saltus.models.base import TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_RATIO = 4  # of one level's steps to those of the level below
_MOST_STEPS = 2**15  # on the finest level
_LEAST_LEVELS = 3
_SAMPLER_SHARE = 0.5  # of the precision; the rest is left to the levels' bias
_UNBOUNDED_SAMPLER_BIAS = 2e-6  # of an output's size: what is allowed for a sampler that gives no bound

# The modelled costs for one step of one path, in nanoseconds.
_PAYOFF_COST = 10
_TERM_COST = 8


class _Steps(NamedTuple):
    """One level's steps, in the problem's own world or in a bumped one."""

    setup: PathSetup
    eves: Timeline | None
    """The market just before each step's end, if there are dividends."""
    shares: Array
    """A column: each step's share of the horizon."""
    elapsed: float = 0.0


class _Term(NamedTuple):
    """One term of a difference."""

    point: Point
    steps: _Steps
    payoff: BridgedPayoff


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
    return fine._replace(
        starts=fine.starts[::_RATIO].copy(),
        ends=fine.ends[_RATIO - 1 :: _RATIO].copy(),
        shares=fine.shares.reshape(-1, _RATIO).sum(1, keepdims=True),
        variances=fine.variances.reshape(-1, _RATIO, len(fine.last)).sum(1),
        exponentials=None if fine.exponentials is None else fine.exponentials[::_RATIO],
    )


def _bridged(steps: _Steps, free: Array, variances: Array, exponentials: Array | None) -> BridgedPaths:
    """Returns the paths of the whole price, from the log of the modelled price at each step's end."""
    timeline, eves = steps.setup.timeline, steps.eves
    today = np.full((1, free.shape[1]), math.log(timeline.spot))
    if eves is None:
        starts = np.vstack([today, free[:-1]])
        return BridgedPaths(starts, free, free[-1], steps.shares, variances, exponentials, steps.elapsed)
    free_on_eves = free + (eves.log_growth - timeline.log_growth)[:, None]
    ends = eves.price_map[:, None].log_prices(free_on_eves)
    whole = timeline.price_map[:, None].log_prices(free)
    starts = np.vstack([today, whole[:-1]])
    # Only the modelled price moves, so the whole price's log moves by that share as much.
    free_starts = np.vstack([np.full(free.shape[1], timeline.log_spot), free[:-1]])
    variances = variances * np.exp(free_starts - starts + free_on_eves - ends)
    return BridgedPaths(starts, ends, whole[-1], steps.shares, variances, exponentials, steps.elapsed)


def _timeline_from(problem: Problem, now: float, times: Array) -> Timeline:
    """Returns the market on these dates as it will be at the time `now`, if the spot is then as it is today."""
    market = problem.market
    timeline = problem.timeline_on(times)
    return replace(
        timeline,
        steps=steps_between(market.clock.at(times) - market.clock.at(now)),
        log_spot=math.log(market.price_map(now).modelled(market.spot)),
        log_growth=timeline.log_growth - market.log_growth(now),
    )


def _shares(problem: Problem, now: float, times: Array) -> Array:
    return np.diff(times, prepend=now)[:, None] / problem.horizon


class _StepLevel:
    """Draws one level."""

    def __init__(self, plan: SimulationPlan, setup: PathSetup, has_coarse: bool, refinement: int) -> None:
        problem = plan.problem
        self._plan = plan
        self._problem = problem
        self._setup = setup
        self.spec = setup.spec
        self._has_coarse = has_coarse
        self._payoff = problem.claim.needed_form(OnTimeSteps).payoff(setup.timeline)
        times = setup.timeline.times
        self._steps = _Steps(setup, self._eves(0.0, times), _shares(problem, 0.0, times))
        self._terms: dict[Greek, list[_Term]] = {}
        for greek in problem.greeks:
            if plan.choices[greek.name].estimator is Estimator.FINITE_DIFFERENCE:
                bump = bump_size(problem, greek, refinement, draws_jump=greek.wrt is not None)
                points = difference_points(problem, greek, bump, Estimator.PLAIN)
                self._terms[greek] = [self._term(greek, point) for point in points]

    def _eves(self, now: float, times: Array) -> Timeline | None:
        problem = self._problem
        return _timeline_from(problem, now, times - EVE) if len(problem.market.ex_dates(problem.horizon)) else None

    def _term(self, greek: Greek, point: Point) -> _Term:
        problem, move = self._problem, point.move
        setup, eves, shares, _ = self._steps
        if greek.wrt == TIME:  # as time passes, the first period's steps all shrink alike
            times = setup.timeline.times
            times = times + move * np.maximum(1 - times / period_ends(problem)[0], 0)
            later = setup.bumped_to(setup.model, _timeline_from(problem, move, times))
            steps = _Steps(later, self._eves(move, times), _shares(problem, move, times), move / problem.horizon)
        else:
            steps = _Steps(setup.bumped(greek, move), eves and eves.bumped(greek, move), shares)
        return _Term(point, steps, problem.claim.needed_form(OnTimeSteps).payoff(steps.setup.timeline))

    @property
    def nanoseconds(self) -> float:
        drawing = self._setup.sampler.nanoseconds
        terms = sum(len(own) * (_TERM_COST + (drawing if greek.wrt else 0)) for greek, own in self._terms.items())
        return len(self._setup.spec.steps) * (drawing + _PAYOFF_COST + terms)

    def _draw_noise(self, steps: Steps, stream: Stream) -> _Noise:
        normals = draw_normals(steps, stream)
        return _Noise(normals, -np.log(stream.uniforms(*steps.mean.shape)) if self._payoff.draws_extremes else None)

    @staticmethod
    def _paths(steps: _Steps, drawn: Steps, noise: _Noise) -> tuple[Array, BridgedPaths]:
        """Returns the log of the modelled price, which the controls read, and the paths that the payoff reads."""
        free = steps.setup.paths(drawn, noise.normals).log_prices
        return free, _bridged(steps, free, _diffusion(steps.setup, drawn), noise.exponentials)

    def _values(self, payoff: BridgedPayoff, fine: BridgedPaths) -> Array:
        """Returns a row for the fine paths and, above the first level, one for the coarse."""
        both = [fine, _coarsened(fine)] if self._has_coarse else [fine]
        return np.array([payoff.value(paths) for paths in both])

    def _difference(self, greek: Greek, drawn: Steps, noise: _Noise, stream: Stream) -> Array:
        """Returns the Greek, and how much it changes with the bump, each as `_values` has them."""
        terms = []
        for point, steps, payoff in self._terms[greek]:
            _, paths = self._paths(steps, steps.setup.draw_steps(stream) if greek.wrt else drawn, noise)
            terms.append(point.weights[:, :, None] * self._values(payoff, paths))
        total: Array = np.sum(terms, axis=0)
        return total

    def _pilot(self, stream: Stream) -> tuple[Array, Array]:
        drawn = self._setup.draw_steps(stream)
        free, paths = self._paths(self._steps, drawn, self._draw_noise(drawn, stream))
        return free, self._payoff.value(paths)

    @cached_property
    def controls(self) -> PriceControls | None:
        """Only the first level has them, and no refinement changes them."""
        if self._has_coarse or not self._plan.controls:
            return None
        return PriceControls(self._problem, self._plan.controls, self._setup.timeline, self._pilot)

    def draw(self, stream: Stream) -> list[Array]:
        steps = self._setup.draw_steps(stream)
        noise = self._draw_noise(steps, stream)
        free, paths = self._paths(self._steps, steps, noise)
        price = self._values(self._payoff, paths)
        if self.controls:
            price = price - self.controls.correction(free)
        rows = [price]
        bias_rows = []
        for greek in self._problem.greeks:
            if greek in self._terms:
                row, bias_row = self._difference(greek, steps, noise, stream)
                bias_rows.append(bias_row)
            else:
                row = self._problem.claim.hints.spot_tie.apply(greek, 0 * price, price)
            rows.append(row)
        return list(np.array(rows + bias_rows).transpose(1, 0, 2).copy())


class StepHierarchy(Hierarchy):
    """Each level has four times the steps of the one below."""

    def __init__(self, plan: SimulationPlan, tables: TableStore) -> None:
        problem, claim = plan.problem, plan.problem.claim
        self._plan = plan
        self._tables = tables
        self.count = max(1 + int(math.log(_MOST_STEPS / len(step_ends(problem, 1)), _RATIO)), _LEAST_LEVELS)
        self.tolerances = problem.tolerances
        self.sizes = sampled_sizes(plan)
        # Gamma differences the payoff's values here, and not its slopes, so it jumps only if the payoff does.
        self.is_rough = np.full(len(self.sizes), not claim.hints.is_lipschitz)
        # On n steps, a mean has an error of order 1/n. So has a diffusion's extreme, but beside jumps it is 1/√n.
        reads_extreme = bool(claim.form(OfExtremeAndEnd))
        order = 0.5 if reads_extreme and problem.model.has_jumps else 1.0
        self.decay = np.full(len(self.sizes), _RATIO**-order)
        self.extrapolates = reads_extreme and not problem.model.has_jumps and len(period_ends(problem)) == 1
        estimators = [plan.choices[name].estimator for name in problem.outputs]
        self.bumped = tuple(row for row, each in enumerate(estimators) if each is Estimator.FINITE_DIFFERENCE)

    def _setup(self, index: int) -> PathSetup:
        problem, options = self._plan.problem, self._plan.sampling
        times = step_ends(problem, _RATIO**index)
        timeline = problem.timeline_on(times)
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

    @cached_property
    def _first_level(self) -> _StepLevel:
        return _StepLevel(self._plan, self._setup(0), has_coarse=False, refinement=0)

    @cached_property
    def _bias_of_controls(self) -> Array:
        """The error in the controls' values. It reaches the price, and a delta that is read from the price."""
        bias = np.zeros(len(self.sizes))
        controls = self._first_level.controls
        if controls is None:
            return bias
        bias[0] = controls.bias
        problem = self._plan.problem
        tie = problem.claim.hints.spot_tie._replace(cash=0.0)  # the cash has no error
        for row, greek in enumerate(problem.greeks, start=1):
            if row not in self.bumped:
                bias[row] = abs(tie.apply(greek, 0.0, controls.bias))
        return bias

    def diagnostics(self) -> dict[str, JsonValue]:
        sampler = {"sampler": self._plan.sampling.type, **self._setup(0).sampler.diagnostics}
        return {**sampler, "finer_levels_extrapolated": self.extrapolates, **self._plan.diagnostics}

    def settled_bias(self) -> Array:
        bias = self._bias_of_sampler
        if self._plan.controls:  # the sampler's error is in the controls too
            bias = 2 * bias + self._bias_of_controls
        return bias

    def level(self, index: int, refinement: int) -> Level:
        if index == refinement == 0:  # so that the controls' pilot is not drawn twice
            level = self._first_level
        else:
            level = _StepLevel(self._plan, self._setup(index), has_coarse=index > 0, refinement=refinement)
        spec = level.spec
        return Level(level.draw, spec.lanes, level.nanoseconds, {"steps": len(spec.steps)})
