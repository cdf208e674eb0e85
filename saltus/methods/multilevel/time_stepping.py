"""Continuous schedules under any model, as a hierarchy of ever more dates. The coarse path is part of the fine one.

Between two dates the diffusion is taken to be a Brownian bridge with the step's integrated variance. Greeks are
differences on common random numbers.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.claim import OnTimeSteps
from saltus.claims.drops_payoff import dropped
from saltus.claims.forms import OfExtremeAndEnd
from saltus.claims.payoff import BridgedPaths, BridgedPayoff
from saltus.laws.cache import TableStore
from saltus.market.clock import steps_between
from saltus.market.dividends import EVE
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.common.periods import period_ends, step_ends
from saltus.methods.core.problem import Problem
from saltus.methods.multilevel.hierarchy import CoupledLevel, Hierarchy
from saltus.methods.multilevel.sizes import sampled_sizes
from saltus.methods.simulation.greeks.bumps import Bump, StencilPoint, stencil
from saltus.methods.simulation.planning.estimators import Estimator, difference_takes_controls
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.samplers.base import SamplerSpec, StepBlock
from saltus.methods.simulation.sampling.controls import Controls, PilotBlock, fit_coefficients, plain_samples
from saltus.methods.simulation.sampling.paths import PathSetup, draw_normals
from saltus.methods.simulation.sampling.precision import bias_in_outputs, precision_for
from saltus.models.base import STRETCH, TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.random.streams import Stream

_RATIO = 4  # of one level's steps to those of the level below
_MOST_STEPS = 2**15  # on the finest level
_LEAST_LEVELS = 3
_CLOCK_STEPS = 1024  # for each of the coarsest: a bumped clock is inverted on so many, to about 1e-8 years
_SAMPLER_SHARE = 0.5  # of the precision; the rest is left to the levels' bias
_UNBOUNDED_SAMPLER_BIAS = 2e-6  # of an output's size: what is allowed for a sampler that gives no bound

# The modelled costs for one step of one path, in nanoseconds.
_PAYOFF_COST = 10
_TERM_COST = 8


class _Schedule(NamedTuple):
    """One level's time steps, in the problem's own world or in a bumped one."""

    setup: PathSetup
    eves: Timeline | None
    """The market just before each step's end, if there are dividends."""
    shares: Array
    """A column: each step's share of the horizon."""
    elapsed: float = 0.0


class _BumpedSchedule(NamedTuple):
    """One term of a difference: a point of its stencil, with the time steps and the payoff there."""

    point: StencilPoint
    schedule: _Schedule
    payoff: BridgedPayoff


class _Noise(NamedTuple):
    """The random numbers of a block that every term shares."""

    normals: Array | None
    exponentials: Array | None


def _diffusion(setup: PathSetup, steps: StepBlock) -> Array:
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


def _bridged(schedule: _Schedule, modelled: Array, variances: Array, exponentials: Array | None) -> BridgedPaths:
    """Returns the paths of the price, from the log of the modelled price at each step's end."""
    timeline, eves = schedule.setup.timeline, schedule.eves
    today = np.full((1, modelled.shape[1]), math.log(timeline.spot))
    if eves is None:
        starts = np.vstack([today, modelled[:-1]])
        return BridgedPaths(starts, modelled, modelled[-1], schedule.shares, variances, exponentials, schedule.elapsed)
    modelled_on_eves = modelled + (eves.log_growth - timeline.log_growth)[:, None]
    ends = eves.price_map[:, None].log_prices(modelled_on_eves)
    prices = timeline.price_map[:, None].log_prices(modelled)
    if timeline.cash.any():
        prices = dropped(modelled, timeline.cash)
        ends[1:] += (prices - modelled)[:-1]
        starts = np.vstack([today, prices[:-1]])
        return BridgedPaths(starts, ends, prices[-1], schedule.shares, variances, exponentials, schedule.elapsed)
    starts = np.vstack([today, prices[:-1]])
    # Only the modelled price moves, so the price's log moves by that share as much.
    modelled_starts = np.vstack([np.full(modelled.shape[1], timeline.log_spot), modelled[:-1]])
    variances = variances * np.exp(modelled_starts - starts + modelled_on_eves - ends)
    return BridgedPaths(starts, ends, prices[-1], schedule.shares, variances, exponentials, schedule.elapsed)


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


def _on_even_steps(problem: Problem, times: Array, bump: Bump) -> Timeline:
    """Returns the market on a bumped clock, with the dates shifted so that steps which were equal stay so on that clock.

    The limit is the same on any dates, and a sampler with tables then needs few of them. The first level's dates stay
    where they are, since the controls read them.
    """
    ends, dense = step_ends(problem, 1), step_ends(problem, _CLOCK_STEPS)
    at_ends, at_dense = (problem.timeline_on(each).bumped(*bump).steps.cumsum() for each in (ends, dense))
    on_clock = np.interp(times, np.append(0.0, ends), np.append(0.0, at_ends))
    shifted = np.interp(on_clock, np.append(0.0, at_dense), np.append(0.0, dense))
    multiple = len(times) // len(ends)
    shifted[multiple - 1 :: multiple] = ends
    return replace(problem.timeline_on(shifted), steps=np.repeat(np.diff(at_ends, prepend=0.0) / multiple, multiple))


def _shares(problem: Problem, now: float, times: Array) -> Array:
    return np.diff(times, prepend=now)[:, None] / problem.horizon


class _StepLevel:
    """Draws the price and each Greek on one level's time steps and, from the same paths, on those of the level below."""

    def __init__(self, plan: SimulationPlan, setup: PathSetup, has_coarse: bool, refinement: int) -> None:
        problem = plan.problem
        self._plan = plan
        self._problem = problem
        self._setup = setup
        self.spec = setup.spec
        self._has_coarse = has_coarse
        self._payoff = problem.claim.needed_form(OnTimeSteps).payoff(setup.timeline)
        times = setup.timeline.times
        self._schedule = _Schedule(setup, self._eves(0.0, times), _shares(problem, 0.0, times))
        self._terms: dict[Greek, list[_BumpedSchedule]] = {}
        for greek in problem.greeks:
            if plan.choices[greek.name].estimator is Estimator.FINITE_DIFFERENCE:
                points = stencil(problem, greek, plan.choices[greek.name], refinement, {greek.wrt} - {None})
                self._terms[greek] = [self._term(point) for point in points]
        controls = () if has_coarse else plan.controls  # only the first level has them
        self._control_payoffs = [control.payoff(setup.timeline) for control in controls]
        self._controlled = tuple(
            greek for greek in self._terms if controls and difference_takes_controls(greek, problem.claim)
        )

    def _eves(self, now: float, times: Array) -> Timeline | None:
        problem = self._problem
        return _timeline_from(problem, now, times - EVE) if len(problem.market.ex_dates(problem.horizon)) else None

    def _term(self, point: StencilPoint) -> _BumpedSchedule:
        schedule = reduce(self._bumped, point.bumps, self._schedule)
        return _BumpedSchedule(
            point, schedule, self._problem.claim.needed_form(OnTimeSteps).payoff(schedule.setup.timeline)
        )

    def _bumped(self, schedule: _Schedule, bump: Bump) -> _Schedule:
        problem, (greek, size), (setup, eves, shares, elapsed) = self._problem, bump, schedule
        times = setup.timeline.times
        if greek.wrt == TIME:  # as time passes, the first period's steps all shrink alike
            times = times + size * np.maximum(1 - times / period_ends(problem)[0], 0)
            later = setup.bumped_to(setup.model, _timeline_from(problem, size, times))
            return _Schedule(later, self._eves(size, times), _shares(problem, size, times), size / problem.horizon)
        if greek.wrt == STRETCH and greek.profile:
            timeline = _on_even_steps(problem, times, bump)
            times = timeline.times
            return _Schedule(
                setup.bumped_to(setup.model, timeline), self._eves(0.0, times), _shares(problem, 0.0, times)
            )
        return _Schedule(setup.bumped(greek, size), eves and eves.bumped(greek, size), shares, elapsed)

    @property
    def nanoseconds(self) -> float:
        drawing = self._setup.sampler.nanoseconds
        terms = sum(len(own) * (_TERM_COST + (drawing if greek.wrt else 0)) for greek, own in self._terms.items())
        return len(self._setup.spec.steps) * (drawing + _PAYOFF_COST + terms)

    def _draw_noise(self, steps: StepBlock, stream: Stream) -> _Noise:
        normals = draw_normals(steps, stream)
        return _Noise(normals, -np.log(stream.uniforms(*steps.mean.shape)) if self._payoff.draws_extremes else None)

    @staticmethod
    def _paths(schedule: _Schedule, drawn: StepBlock, noise: _Noise) -> tuple[Array, BridgedPaths]:
        """Returns the log of the modelled price, which the controls read, and the paths that the payoff reads."""
        modelled = schedule.setup.paths(drawn, noise.normals).log_prices
        return modelled, _bridged(schedule, modelled, _diffusion(schedule.setup, drawn), noise.exponentials)

    def _values(self, payoff: BridgedPayoff, fine: BridgedPaths) -> Array:
        """Returns a row for the fine paths and, above the first level, one for the coarse."""
        both = [fine, _coarsened(fine)] if self._has_coarse else [fine]
        return np.array([payoff.value(paths) for paths in both])

    def _difference(self, greek: Greek, drawn: StepBlock, noise: _Noise, stream: Stream) -> Array:
        """Returns the Greek and the measure of its bias. Each has the rows of `_values`, and then one for each control."""
        terms = []
        bumps_drawn: tuple[Bump, ...] = ()
        for point, schedule, payoff in self._terms[greek]:
            if point.model_bumps != bumps_drawn:
                drawn, bumps_drawn = schedule.setup.draw_steps(stream), point.model_bumps
            modelled, paths = self._paths(schedule, drawn, noise)
            values = self._values(payoff, paths)
            if greek in self._controlled:
                values = np.vstack([values, plain_samples(self._control_payoffs, modelled)[:, 0]])
            terms.append(point.weights[:, :, None] * values)
        total: Array = np.sum(terms, axis=0)
        return total

    def _uncontrolled(self, stream: Stream, greeks: Iterable[Greek]) -> tuple[Array, dict[Greek, Array], Array | None]:
        """Returns a block's `_values`, the `_difference` of each of these Greeks, and any samples of the controls."""
        drawn = self._setup.draw_steps(stream)
        noise = self._draw_noise(drawn, stream)
        modelled, paths = self._paths(self._schedule, drawn, noise)
        differences = {greek: self._difference(greek, drawn, noise, stream) for greek in greeks}
        of_controls = None
        if self._control_payoffs:
            of_greeks = (differences[greek][0, 1:, None] for greek in self._controlled)
            of_controls = np.hstack([plain_samples(self._control_payoffs, modelled), *of_greeks])
        return self._values(self._payoff, paths), differences, of_controls

    def _pilot(self, stream: Stream) -> PilotBlock:
        price, differences, of_controls = self._uncontrolled(stream, self._controlled)
        assert of_controls is not None
        return PilotBlock(of_controls, np.array([price[0], *(each[0, 0] for each in differences.values())]))

    @cached_property
    def controls(self) -> Controls:
        coefficients = fit_coefficients(self._pilot, Stream(self._problem.goal.seed))
        return Controls(replace(self._problem, greeks=self._controlled), self._plan.controls, coefficients)

    def bias_of_controls(self) -> Array:
        """Returns each output's error from the controls' values. It reaches a delta that is read from the price too."""
        of_price, *of_greeks = self.controls.bias
        own = dict(zip(self._controlled, of_greeks, strict=True))
        tie = self._problem.claim.hints.spot_tie._replace(cash=0.0)  # the cash has no error
        greeks = self._problem.greeks
        in_greeks = [own.get(each, 0.0) if each in self._terms else tie.apply(each, 0.0, of_price) for each in greeks]
        return np.abs([of_price, *in_greeks])

    def draw(self, stream: Stream) -> list[Array]:
        price, differences, of_controls = self._uncontrolled(stream, self._terms)
        if of_controls is not None:
            price = price - self.controls.correction(of_controls, 0)
            for output, greek in enumerate(self._controlled, start=1):
                samples, changes = differences[greek]
                samples[0] -= self.controls.correction(of_controls, output)
                changes[0] -= self.controls.bias_correction(changes[1:], output)
                differences[greek] = differences[greek][:, :1]
        tie = self._problem.claim.hints.spot_tie
        rows = [
            differences[greek][0] if greek in differences else tie.apply(greek, 0 * price, price)
            for greek in self._problem.greeks
        ]
        return list(np.array([price, *rows, *(each[1] for each in differences.values())]).transpose(1, 0, 2).copy())


class StepHierarchy(Hierarchy):
    """Each level has four times the steps of the one below."""

    def __init__(self, plan: SimulationPlan, tables: TableStore) -> None:
        problem, claim = plan.problem, plan.problem.claim
        self._plan = plan
        self._tables = tables
        self.count = max(1 + int(math.log(_MOST_STEPS / len(step_ends(problem, 1)), _RATIO)), _LEAST_LEVELS)
        self.greeks = problem.greeks
        self.tolerances = problem.tolerances
        self.sizes = sampled_sizes(plan)
        # Gamma differences the payoff's values here, and not its slopes, so it jumps only if the payoff does.
        self.is_rough = np.full(len(self.sizes), not claim.hints.is_lipschitz)
        # On n steps, a mean has an error of order 1/n. So has a diffusion's extreme, but beside jumps it is 1/√n.
        reads_extreme = bool(claim.form(OfExtremeAndEnd))
        order = 0.5 if reads_extreme and problem.model.has_jumps else 1.0
        self.decay = np.full(len(self.sizes), _RATIO**-order)
        # Only a diffusion's extreme, in one period, has an error whose rate is known well enough to sum the later levels.
        self.extrapolates = reads_extreme and not problem.model.has_jumps and len(period_ends(problem)) == 1
        estimators = [plan.choices[name].estimator for name in problem.outputs]
        self.bumped = tuple(row for row, each in enumerate(estimators) if each is Estimator.FINITE_DIFFERENCE)

    def _setup(self, index: int) -> PathSetup:
        problem, options = self._plan.problem, self._plan.sampling
        timeline = problem.timeline_on(step_ends(problem, _RATIO**index))
        precision = _SAMPLER_SHARE * precision_for(problem)
        spec = SamplerSpec(options, timeline.steps, precision=precision, tables=self._tables)
        return PathSetup.with_best_lanes(problem.model, spec, timeline)

    @cached_property
    def _bias_of_sampler(self) -> Array:
        """No finer copy of the sampler is run here, so its own bound on the first level is its bias."""
        bound = self._setup(0).sampler.modelled_bias
        if bound is None:
            return 0 * self.sizes
        finite = np.where(np.isfinite(bound), bound, _UNBOUNDED_SAMPLER_BIAS)
        return bias_in_outputs(self._plan.problem, finite, self.sizes)

    @cached_property
    def _first_level(self) -> _StepLevel:
        return _StepLevel(self._plan, self._setup(0), has_coarse=False, refinement=0)

    def diagnostics(self) -> dict[str, JsonValue]:
        sampler = {"sampler": self._plan.sampling.type, **self._setup(0).sampler.diagnostics}
        return {**sampler, "finer_levels_extrapolated": self.extrapolates, **self._plan.diagnostics}

    def settled_bias(self) -> Array:
        bias = self._bias_of_sampler
        if self._plan.controls:  # the sampler's error is in the controls too
            bias = 2 * bias + self._first_level.bias_of_controls()
        return bias

    def level(self, index: int, refinement: int) -> CoupledLevel:
        if index == refinement == 0:  # so that the controls' pilot is not drawn twice
            level = self._first_level
        else:
            level = _StepLevel(self._plan, self._setup(index), has_coarse=index > 0, refinement=refinement)
        spec = level.spec
        return CoupledLevel(level.draw, spec.lanes, level.nanoseconds, {"steps": len(spec.steps)})
