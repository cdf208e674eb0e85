"""A claim on a Lévy path's extreme and its end, as a hierarchy of stick-breaking levels."""

from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.claims.forms import OfExtremeAndEnd
from saltus.contracts.methods import StickBreaking
from saltus.laws.cache import TableStore
from saltus.market.greeks import Greek, moved_by
from saltus.methods.multilevel.extremes.levels import StickLevels
from saltus.methods.multilevel.extremes.sticks import Extremes, ExtremesSampler, ExtremesSetup
from saltus.methods.multilevel.hierarchy import CoupledLevel, Hierarchy
from saltus.methods.multilevel.sizes import sampled_sizes
from saltus.methods.simulation.greeks.bumps import Bump, StencilPoint, stencil
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.sampling.controls import Controls, PilotBlock, fit_coefficients, plain_samples
from saltus.methods.simulation.sampling.scores import centred
from saltus.models.base import STRETCH, TIME
from saltus.models.levy import Levy
from saltus.numerics.arrays import Array
from saltus.numerics.dual import slopes_of
from saltus.numerics.random.streams import Stream

# The modelled costs for one path, in nanoseconds.
_GREEK_COST = 20
_DIFFERENCE_COST = 60


class _BumpedSticks(NamedTuple):
    """One term of a difference: a point of its stencil, with the sampler there."""

    point: StencilPoint
    sampler: ExtremesSampler | None
    """The bumped sampler, if the paths are drawn again. If not, they are shifted along their tangents."""


class StickHierarchy(Hierarchy):
    """The claim's payoff is given two log prices: the extreme, and the end."""

    def __init__(self, plan: SimulationPlan, tables: TableStore) -> None:
        problem, claim = plan.problem, plan.problem.claim
        assert isinstance(problem.model, Levy)
        assert isinstance(plan.sampling, StickBreaking)
        self._plan = plan
        self._problem = problem
        self._options = plan.sampling
        self._payoff = claim.payoff(problem.timeline)
        self._control_payoffs = [control.payoff(problem.timeline) for control in plan.controls]
        self._side = claim.needed_form(OfExtremeAndEnd).side
        self._extreme_error = 0.0

        traced = [greek for greek in problem.greeks if self._estimator(greek) is not Estimator.FINITE_DIFFERENCE]
        carry = float(problem.timeline.log_growth[-1]) / problem.horizon
        self._setup = ExtremesSetup(problem.model, problem.horizon, carry, moved_by(traced), tables)
        self._levels = StickLevels(self._setup, self._options)
        dual_model, _ = problem.model.differentiated(problem.timeline.steps, self._setup.wrt)
        self._convexity_slopes = slopes_of(dual_model.exponent(1.0), len(self._setup.wrt))

        self.count = self._levels.count
        self.greeks = problem.greeks
        self.tolerances = problem.tolerances
        self.sizes = sampled_sizes(plan)
        self.is_rough = np.full(len(self.sizes), not claim.hints.is_lipschitz)
        for row, greek in enumerate(problem.greeks, start=1):
            if greek.second:  # it differences the payoff's slope, which jumps even where the payoff does not
                self.is_rough[row] = True
            if self._estimator(greek) not in (Estimator.PATHWISE, Estimator.SCALING):
                self.bumped += (row,)
        self.decay = np.array([self._levels.decay(bool(is_rough)) for is_rough in self.is_rough])

    def _estimator(self, greek: Greek) -> Estimator:
        return self._plan.choices[greek.name].estimator

    def _log_prices(self, sample: Extremes) -> Array:
        log_prices: Array = self._problem.timeline.log_spot + np.array([sample.extreme, sample.end])
        return log_prices

    @cached_property
    def _controls(self) -> Controls | None:
        """Those of the price. They read only the path's end, which every level shares."""
        if not self._plan.controls:
            return None

        def pilot(stream: Stream) -> PilotBlock:
            (sample,) = self._levels.sampler(0).draw(stream, self._side)
            return PilotBlock(self._control_samples(sample), self._payoff.value(self._log_prices(sample))[None])

        coefficients = fit_coefficients(pilot, Stream(self._problem.goal.seed))
        return Controls(replace(self._problem, greeks=()), self._plan.controls, coefficients)

    def _control_samples(self, sample: Extremes) -> Array:
        return plain_samples(self._control_payoffs, self._log_prices(sample)[1:])

    def diagnostics(self) -> dict[str, JsonValue]:
        return self._plan.diagnostics

    def settled_bias(self) -> Array:
        bias: Array = self.sizes * (self._extreme_error / self._problem.deviation)
        if self._controls:  # a table's error is in the controls too
            bias = 2 * bias + self._controls.bias[0] * self.sizes / self.sizes[0]
        return bias

    def _terms(self, greek: Greek, index: int, refinement: int) -> list[_BumpedSticks]:
        choice = self._plan.choices[greek.name]

        @cache
        def sampler_after(bump: Bump) -> ExtremesSampler:
            return StickLevels(self._bumped_setup(*bump), self._options, bumped_from=self._levels).sampler(index)

        is_redrawn = not greek.in_spot and choice.estimator is Estimator.FINITE_DIFFERENCE
        points = stencil(self._problem, greek, choice, refinement)
        return [_BumpedSticks(point, sampler_after(point.bumps[0]) if is_redrawn else None) for point in points]

    def _bumped_setup(self, greek: Greek, size: float) -> ExtremesSetup:
        setup = self._setup
        model = greek.bumped_model(setup.model, size)
        assert isinstance(model, Levy)
        carry = setup.carry + size * greek.carry_slope
        if greek.wrt == STRETCH:  # the model runs for longer, while the forward grows by as much
            stretch = 1 + greek.wrt_change(size)
            return replace(setup, horizon=setup.horizon * stretch, carry=carry / stretch, wrt=())
        horizon = setup.horizon - size if greek.wrt == TIME else setup.horizon
        return replace(setup, model=model, horizon=horizon, carry=carry, wrt=())

    def level(self, index: int, refinement: int) -> CoupledLevel:
        sampler, greeks, side = self._levels.sampler(index), self._problem.greeks, self._side
        terms = {greeks[row - 1]: self._terms(greeks[row - 1], index, refinement) for row in self.bumped}
        bumped_samplers = dict.fromkeys(term.sampler for own in terms.values() for term in own if term.sampler)

        def draw(stream: Stream) -> list[Array]:
            samples = sampler.draw(stream.branch(0), side)
            self._extreme_error = sampler.extreme_error
            redrawn = {bumped: bumped.draw(stream.branch(0), side) for bumped in bumped_samplers}
            correction = self._controls.correction(self._control_samples(samples[0]), 0) if self._controls else 0.0
            return [
                self._rows(sample, correction, terms, {bumped: both[which] for bumped, both in redrawn.items()})
                for which, sample in enumerate(samples)
            ]

        drawing = sampler.nanoseconds * (1 + len(bumped_samplers))
        cost = drawing + _GREEK_COST * len(greeks) + _DIFFERENCE_COST * len(terms)
        return CoupledLevel(draw, sampler.lanes, cost, sampler.description)

    def _tangents(self, sample: Extremes, greek: Greek) -> Array:
        """Returns the slopes of the two log prices. A bump of the drift reaches the extreme for as long as it took."""
        setup = self._setup
        times = np.array([sample.time, np.full(len(sample.time), setup.horizon)])
        if greek.wrt is None:
            return np.asarray(greek.log_forward_slopes(times))
        place = setup.wrt.index(greek.wrt)
        drift_slope = -setup.drift / setup.horizon if greek.wrt == TIME else -self._convexity_slopes[place]
        driftless = np.array([sample.extreme_tangents[place], sample.end_tangents[place]])
        tangents: Array = greek.wrt_slope * (driftless + drift_slope * times)
        return tangents

    def _through_score(self, sample: Extremes, greek: Greek, value: Array) -> Array | float:
        """Returns the part of a Greek that comes from draws which are scored, and not differentiated."""
        if greek.wrt is None or self._estimator(greek) is Estimator.FINITE_DIFFERENCE:
            return 0.0
        score = sample.scores[self._setup.wrt.index(greek.wrt)]
        return centred(value, greek.wrt_slope * score) if score.any() else 0.0

    def _difference(
        self, sample: Extremes, greek: Greek, terms: list[_BumpedSticks], redrawn: dict[ExtremesSampler, Extremes]
    ) -> Array:
        """Returns two rows: the Greek, and the measure of its bias."""
        of_slopes = self._plan.choices[greek.name].of_slopes
        log_prices = self._log_prices(sample)
        is_smoothed = self._estimator(greek) is Estimator.SMOOTHED_PATHWISE
        tangents = self._tangents(sample, greek) if is_smoothed else 0.0
        rows = np.zeros((2, len(sample.end)))
        for (bumps, weights), sampler in terms:
            bumped = self._log_prices(redrawn[sampler]) if sampler else log_prices
            for factor, size in bumps[1:] if sampler else bumps:
                bumped = bumped + (size * tangents if is_smoothed else np.log1p(size * factor.forward_slope))
            if of_slopes:
                rows += greek.forward_slope * weights * self._payoff.gradient(bumped).sum(0)
            else:
                rows += weights * self._payoff.value(bumped)
        return rows

    def _rows(
        self,
        sample: Extremes,
        correction: Array | float,
        terms: dict[Greek, list[_BumpedSticks]],
        redrawn: dict[ExtremesSampler, Extremes],
    ) -> Array:
        problem, log_prices = self._problem, self._log_prices(sample)
        value = self._payoff.value(log_prices)
        price = value - correction
        rows, bias_rows = [price], []
        for greek in problem.greeks:
            if greek in terms:
                row, bias_row = self._difference(sample, greek, terms[greek], redrawn)
                bias_rows.append(bias_row)
            elif self._estimator(greek) is Estimator.SCALING:
                row = problem.claim.hints.spot_tie.apply(greek, 0 * price, price)
            else:
                row = (self._payoff.gradient(log_prices) * self._tangents(sample, greek)).sum(0)
                row += problem.timeline.discount_slope(greek) * value
            rows.append(row + self._through_score(sample, greek, value))
        return np.array(rows + bias_rows)
