"""The holding of shares that leaves a trade the least variance in the next instant: d⟨V, S⟩/d⟨S⟩.

It is a mean, weighted by their shares of the price's variance, of the slope along a Brownian move and of the secants
across the jumps. So it is a weighted sum of today's Greeks and of prices in bumped worlds, which any method gives.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from saltus.claims.trade import Trade
from saltus.computation import Chunk, Outcome, PriceInOneChunk
from saltus.contracts.results import Estimate, Notice, PriceResult, by_code
from saltus.hedging.secants import SecantRule
from saltus.laws.cache import TableStore
from saltus.market import TODAY
from saltus.market.bump import bump
from saltus.market.factors import Kind, RiskFactor
from saltus.market.market import LastJump
from saltus.market.named_greeks import MINIMUM_VARIANCE_DELTA, spelt_out
from saltus.market.world import World
from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE, Problem
from saltus.methods.core.reporting import CUT_SHORT, OUT_OF_REACH, noise_warning
from saltus.methods.core.usable import usable_error
from saltus.methods.grid.stepping.variance.leverage import leverage_of
from saltus.methods.simulation.run.weighted_sums import std_error_of_sum
from saltus.methods.start import start_pricings
from saltus.models.instant import Jumps
from saltus.numerics.arrays import Array
from saltus.planning.price import Question, plan_trade

_MOST_ROUNDS = 6
_MOST_SIMULATED_ROUNDS = 2  # with no tolerance: each costs a whole simulation for every spot
_LEAST_SHARE = 1e-12  # of the variance. A kind of move with less is left out
_WIDTHS = (0.02, 0.3)  # within which the nodes' width follows the log price's deviation, unless the jumps are smaller
_SHARE_OF_ERROR = 0.25  # for each of the nodes, the bumped prices, and today's price and Greeks
_OF_TODAYS_TOLERANCE = 4  # a simulated state takes today's paths, and should not ask for more
_CODES_PASSED_ON = ("infinite_variance", "bias_not_estimated", "no_density", "not_converged")
_LEAST_SECONDS = 1e-3


class Hedge(NamedTuple):
    """The minimum-variance delta, with what a reader must know of it."""

    estimate: Estimate
    warnings: list[Notice]


class _Round(NamedTuple):
    """One valuation of all the terms of the sum."""

    estimate: Estimate
    cell_errors: Array
    """The part of its bias that more spots would remove, by pair of cells."""
    results: list[PriceResult]


def _leverage_now(problem: Problem) -> float:
    """Returns what multiplies the price's volatility today, so that the variance moves so much less for each of its moves."""
    if not problem.surface_model:
        return 1.0
    values = leverage_of(problem.surface_model, problem.maturity).values[0, 0]
    return float(values[len(values) // 2])


def _terms_of_hedge(problem: Problem) -> tuple[dict[str, float], SecantRule | None]:
    """Returns the weights of today's Greeks in the hedge, and the rule for its jumps if there are any."""
    if problem.maturity <= TODAY:  # it has no next instant, or is the share itself
        return {"delta": 1.0}, None
    instant = problem.model.next_instant()
    atoms = np.array(instant.jumps)
    masses = instant.jumps.rates * np.expm1(instant.jumps.sizes) ** 2 / (instant.variance or 1.0)
    brownian, weights = max(1 - masses.sum(), 0.0), {}
    if instant.reversion:  # delta moves every forward alike, so a Brownian move is taken as a jump of no size
        atoms, masses = np.column_stack([atoms, np.zeros(3)]), np.append(masses, brownian)
    elif brownian > _LEAST_SHARE:
        weights["delta"] = brownian
        if name := instant.variance_parameter:
            weights[f"model.{name}"] = (
                brownian * instant.variance_loading / (_leverage_now(problem) * problem.market.modelled_spot)
            )
    if masses.sum() <= _LEAST_SHARE:
        return weights, None

    matters = masses > _LEAST_SHARE * masses.max()
    masses = masses[matters] * (masses.sum() / masses[matters].sum())
    deviation = problem.model.deviation(problem.market.clock.at(problem.maturity))
    variance = problem.model.parameters().get(instant.variance_parameter or "", 0.0)
    jumps = Jumps(*atoms[:, matters])
    typical_size = math.sqrt(np.average(jumps.sizes**2, weights=masses))
    rule = SecantRule.of(jumps, masses, float(np.clip(deviation, min(typical_size, _WIDTHS[0]), _WIDTHS[1])), variance)
    if problem.claim.is_empty:
        return weights, rule
    to_levels = -np.atleast_2d(problem.claim.hints.log_distances(problem.centres))
    return weights, rule.around(to_levels[:, -1] if to_levels.size else np.empty(0), deviation)


class _Hedger:
    def __init__(
        self, trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
    ) -> None:
        if world.only.market.has_surface:  # the hedge is against the model's own moves, whatever is taken to be sticky
            world = replace(
                world, underlyings=dict.fromkeys(world.underlyings, replace(world.only, holds_leverage=True))
            )
        self._trade_in, self._world, self._tables = trade_in, world, tables
        self._question = question.price_alone()
        self._ends_at = time.perf_counter() + (question.accuracy.max_seconds or math.inf)
        self._tolerance = question.accuracy.greek_tolerances.get(MINIMUM_VARIANCE_DELTA)
        self._plan = plan_trade(trade_in(world), world, self._question._replace(greeks=["delta"]))
        self._spot = self._plan.problem.market.modelled_spot
        self._instant = world.only.model.next_instant()
        self._weights, self._rule = _terms_of_hedge(self._plan.problem)

    def _after_jump(self, size: float, in_variance: float) -> World:
        world = bump(self._world, RiskFactor(Kind.SPOT), self._spot * math.expm1(size))
        if in_variance:
            world = bump(world, RiskFactor(Kind.PARAMETER, self._instant.variance_parameter), in_variance)
        jumped = replace(world.only, last_jump=LastJump(size, self._instant.reversion))
        return replace(world, underlyings=dict.fromkeys(world.underlyings, jumped))

    def _asking(self, tolerances: dict[str, float], greeks: list[str], seconds: float) -> Question:
        changes: dict[str, Any] = {"max_seconds": seconds if seconds < math.inf else None}
        if self._question.accuracy.paths is None:
            changes["tolerance"] = tolerances.get(PRICE, self._question.accuracy.tolerance)
            changes["greek_tolerances"] = {name: tolerances[name] for name in greeks if name in tolerances}
        return self._question._replace(greeks=greeks, accuracy=self._question.accuracy.model_copy(update=changes))

    def _round(self, wanted: float) -> _Round:
        """Values every term. If a finite error is `wanted` of the sum, each gets a tolerance from its weight."""
        rule, weights = self._rule, dict(self._weights)
        jumps = (
            [(size, in_variance) for in_variance in rule.variance_jumps for size in (0.0, *rule.sizes)][1:]
            if rule
            else []
        )
        weights[PRICE], *of_states = (rule.weights.ravel() / self._spot).tolist() if rule else [0.0]
        share = _SHARE_OF_ERROR * wanted
        seconds = max(self._ends_at - time.perf_counter(), _LEAST_SECONDS) / (1 + len(jumps))
        usual = self._plan.problem.goal.tolerances.get(PRICE, math.inf)
        tolerances = {name: share / abs(weight) for name, weight in weights.items() if weight and wanted < math.inf}
        if self._plan.method.draws_paths:  # the price's noise is all but cancelled by the states'
            tolerances[PRICE] = usual
        question = self._asking(tolerances, list(self._weights), seconds)
        (today,) = start_pricings([plan_trade(self._trade_in(self._world), self._world, question)], self._tables)
        today.run()

        scales = [max(math.exp(size), 1.0) for size, _ in jumps]
        tolerance = min(share / (float(np.abs(of_states) @ scales) or 1.0), usual)
        if self._plan.method.draws_paths:
            tolerance = _OF_TODAYS_TOLERANCE * usual
        worlds = [self._after_jump(*jump) for jump in jumps]
        questions = [self._asking({PRICE: scale * tolerance}, [], seconds) for scale in scales]
        plans = [plan_trade(self._trade_in(world), world, own) for world, own in zip(worlds, questions, strict=True)]
        states = start_pricings(plans, self._tables, [today] * len(plans))
        std_error = std_error_of_sum(today, weights, list(zip(states, of_states, strict=True)))
        return self._summed([pricing.run() for pricing in (*states, today)], weights, of_states, std_error)

    def _summed(
        self, results: list[PriceResult], weights: dict[str, float], of_states: list[float], std_error: float
    ) -> _Round:
        """`results` are those of the states after each jump, and then today's, whose outputs `weights` names."""
        rule = self._rule
        outputs = {PRICE: results[-1].price, **results[-1].greeks}
        terms = [outputs[name] for name in weights] + [result.price for result in results[:-1]]
        values, biases = np.array([(each.value, each.bias) for each in terms], dtype=float).T
        factors = np.array([*weights.values(), *of_states])
        cell_errors, of_levels = np.zeros(1), 0.0
        if rule:
            cell_errors, of_levels = rule.errors(
                values[len(weights) - 1 :].reshape(len(rule.variance_jumps), -1) / self._spot
            )
        bias = float(np.abs(factors[factors != 0]) @ biases[factors != 0] + cell_errors.sum() + of_levels)
        estimate = Estimate(
            value=float(factors @ values) + 0.0,
            std_error=std_error,
            bias=None if math.isnan(bias) else bias,
            estimator="revaluation" if rule else outputs["delta"].estimator,
        )
        return _Round(estimate, cell_errors, results)

    def hedge(self) -> Hedge:
        problem, rounds = self._plan.problem, _MOST_ROUNDS
        if self._plan.method.draws_paths and not self._tolerance:
            rounds = _MOST_SIMULATED_ROUNDS if problem.goal.seeks_usable_greeks else 1
        wanted = self._tolerance or math.inf
        for _ in range(rounds):
            estimate, cell_errors, results = self._round(wanted)
            wanted = self._tolerance or usable_error(problem, problem.greeks[0], estimate.value)
            notices = [each for result in results for each in result.warnings]
            is_late = CUT_SHORT in notices or time.perf_counter() > self._ends_at
            if estimate.error <= wanted or is_late:
                break
            if self._rule and cell_errors.sum() > _SHARE_OF_ERROR * wanted:
                self._rule = self._rule.refined(cell_errors)
        # A term that missed its own tolerance still has a sound error, unlike one whose grids did not settle.
        warnings = [each for each in notices if each.code in _CODES_PASSED_ON and each not in (OUT_OF_REACH, CUT_SHORT)]
        if estimate.error > wanted:
            shortfall = OUT_OF_REACH if self._tolerance else noise_warning([MINIMUM_VARIANCE_DELTA])
            warnings.append(CUT_SHORT if is_late else shortfall)
        return Hedge(estimate, warnings)


def minimum_variance_delta(
    trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
) -> Hedge | None:
    """Returns a trade's hedge, or None if the question does not ask for it. `trade_in` resolves it in any world."""
    return _Hedger(trade_in, world, question, tables).hedge() if MINIMUM_VARIANCE_DELTA in question.greeks else None


def with_hedge(result: PriceResult, hedge: Hedge | None, question: Question, world: World) -> PriceResult:
    """Returns the result with the hedge among its Greeks, in the place where it was asked for."""
    if hedge is None:
        return result
    found = result.greeks | {MINIMUM_VARIANCE_DELTA: hedge.estimate}
    changes = {
        "greeks": {name: found[name] for name in spelt_out(question.greeks, world.only.model)},
        "warnings": by_code([*result.warnings, *hedge.warnings]),
        "converged": result.converged and all(each.code != "not_converged" for each in hedge.warnings),
    }
    return result.model_copy(update=changes)


class Hedged(PriceInOneChunk):
    """A trade's pricing and then its hedge, as one computation. Each has half of any time limit."""

    def __init__(
        self, pricing: Pricing, trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
    ) -> None:
        super().__init__()
        self.max_seconds = pricing.max_seconds
        self._pricing, self._trade_in, self._world = pricing, trade_in, world
        self._question, self._tables = question, tables

    def compute(self, chunk: Chunk) -> Outcome:
        half = self._pricing.max_seconds = self.max_seconds and self.max_seconds / 2
        result = self._pricing.run(self.on_progress)
        question = self._question._replace(accuracy=self._question.accuracy.model_copy(update={"max_seconds": half}))
        hedge = minimum_variance_delta(self._trade_in, self._world, question, self._tables)
        return with_hedge(result, hedge, question, self._world).model_dump(mode="json")


def hedged_if_asked(
    pricing: Pricing, trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
) -> Pricing:
    """Returns a computation of all that the question asks, given one of all but the hedge."""
    return Hedged(pricing, trade_in, world, question, tables) if MINIMUM_VARIANCE_DELTA in question.greeks else pricing
