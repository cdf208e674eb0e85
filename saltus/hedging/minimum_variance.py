"""The holding of shares that leaves a trade the least variance in the next instant: d⟨V, S⟩/d⟨S⟩.

It is a mean, weighted by their shares of the price's variance, of the slope along a Brownian move and of the secants
across the jumps. So it is a weighted sum of today's Greeks and of prices in bumped worlds, which any method gives.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saltus.claims.trade import Trade
from saltus.computation import Chunk, OneChunk, Outcome
from saltus.contracts.results import Estimate, Notice, PriceResult, by_code
from saltus.hedging.secants import SecantRule
from saltus.laws.cache import TableStore
from saltus.market.bump import bump
from saltus.market.factors import Kind, RiskFactor
from saltus.market.named_greeks import MINIMUM_VARIANCE_DELTA, spelt_out
from saltus.market.world import World
from saltus.methods.core.method import Pricing
from saltus.methods.core.problem import PRICE
from saltus.methods.core.reporting import OUT_OF_REACH, noise_warning
from saltus.methods.core.usable import usable_error
from saltus.methods.simulation.run.weighted_sums import std_error_of_sum
from saltus.methods.start import start_pricings
from saltus.models.instant import Jumps
from saltus.numerics.arrays import Array
from saltus.planning.price import Question, plan_trade

_MOST_ROUNDS = 6
_MOST_SIMULATED_ROUNDS = 2  # with no tolerance: each costs a whole simulation for every spot
_LEAST_SHARE = 1e-12  # of the variance. A kind of move with less is left out
_WIDTHS = (0.02, 0.3)  # within which the nodes' width follows the deviation of the log price
_SHARE_OF_ERROR = 0.25  # for each of the nodes, the bumped prices, and today's price and Greeks
_OF_TODAYS_TOLERANCE = 4  # a simulated state takes today's paths, and should not ask for more
_CODES_PASSED_ON = ("infinite_variance", "bias_not_estimated", "no_density")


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


class _Hedger:
    def __init__(
        self, trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
    ) -> None:
        self._trade_in, self._world, self._tables = trade_in, world, tables
        self._question = question.price_alone()
        self._started = time.perf_counter()
        self._tolerance = question.accuracy.greek_tolerances.get(MINIMUM_VARIANCE_DELTA)
        trade = trade_in(world)
        self._spot = world.only.market.until(trade.maturity).modelled_spot
        self._plan = plan_trade(trade, world, self._question._replace(greeks=["delta"]))
        self._instant = instant = world.only.model.next_instant()

        jumps = instant.jumps
        masses = jumps.rates * np.expm1(jumps.sizes) ** 2 / (instant.variance or 1.0)
        brownian = max(1 - masses.sum(), 0.0)
        self._weights = {"delta": brownian} if brownian > _LEAST_SHARE else {}
        """Of today's Greeks."""
        if instant.variance_parameter and self._weights:
            self._weights[f"model.{instant.variance_parameter}"] = brownian * instant.variance_loading / self._spot
        if instant.reversion:  # delta moves every forward alike, so a Brownian move is taken as a jump of no size
            jumps, masses, self._weights = (
                Jumps(*np.column_stack([jumps, np.zeros(3)])),
                np.append(masses, brownian),
                {},
            )
        self._rule: SecantRule | None = None
        if masses.sum() > _LEAST_SHARE:
            matters = masses > _LEAST_SHARE * masses.max()
            width = float(np.clip(world.only.model.deviation(world.only.market.clock.at(trade.maturity)), *_WIDTHS))
            variance = world.only.model.parameters().get(instant.variance_parameter or "", 0.0)
            self._rule = SecantRule.of(
                Jumps(*np.array(jumps)[:, matters]),
                masses[matters] * (masses.sum() / masses[matters].sum()),
                width,
                variance,
            )

    def _after_jump(self, size: float, rise: float) -> World:
        world = bump(self._world, RiskFactor(Kind.SPOT), self._spot * math.expm1(size))
        if rise:
            world = bump(world, RiskFactor(Kind.PARAMETER, self._instant.variance_parameter), rise)
        if rate := self._instant.reversion:
            clock = world.only.market.clock
            fading = replace(world.only, fading=lambda time: size * np.expm1(-rate * clock.at(time)))
            world = World(dict.fromkeys(world.underlyings, fading))
        return world

    def _asking(self, tolerances: dict[str, float], greeks: list[str]) -> Question:
        accuracy = self._question.accuracy
        if accuracy.paths is None:
            of_greeks = {name: tolerances[name] for name in greeks if name in tolerances}
            changes = {"tolerance": tolerances.get(PRICE, accuracy.tolerance), "greek_tolerances": of_greeks}
            accuracy = accuracy.model_copy(update=changes)
        return self._question._replace(greeks=greeks, accuracy=accuracy)

    def _round(self, wanted: float) -> _Round:
        """Values every term. If a finite error is `wanted` of the sum, each gets a tolerance from its weight."""
        rule, weights = self._rule, dict(self._weights)
        jumps = [(size, rise) for rise in rule.rises for size in (0.0, *rule.sizes)][1:] if rule else []
        weights[PRICE], *of_states = (rule.weights.ravel() / self._spot).tolist() if rule else [0.0]
        share = _SHARE_OF_ERROR * wanted
        usual = self._plan.problem.goal.tolerances.get(PRICE, math.inf)
        tolerances = {name: share / abs(weight) for name, weight in weights.items() if weight and wanted < math.inf}
        if self._plan.method.draws_paths:  # the price's noise is all but cancelled by the states'
            tolerances[PRICE] = usual
        question = self._asking(tolerances, list(self._weights))
        (today,) = start_pricings([plan_trade(self._trade_in(self._world), self._world, question)], self._tables)
        today.run()

        scales = [max(math.exp(size), 1.0) for size, _ in jumps]
        tolerance = min(share / (float(np.abs(of_states) @ scales) or 1.0), usual)
        if self._plan.method.draws_paths:
            tolerance = _OF_TODAYS_TOLERANCE * usual
        worlds = [self._after_jump(*jump) for jump in jumps]
        questions = [self._asking({PRICE: scale * tolerance}, []) for scale in scales]
        plans = [plan_trade(self._trade_in(world), world, own) for world, own in zip(worlds, questions, strict=True)]
        states = start_pricings(plans, self._tables, [today] * len(plans))
        std_error = std_error_of_sum(today, weights, list(zip(states, of_states, strict=True)))
        results = [pricing.run() for pricing in (*states, today)]

        outputs = {PRICE: results[-1].price, **results[-1].greeks}
        terms = [outputs[name] for name in weights] + [result.price for result in results[:-1]]
        values, biases = np.array([(each.value, each.bias) for each in terms], dtype=float).T
        factors = np.array([*weights.values(), *of_states])
        cell_errors, of_levels = np.zeros(1), 0.0
        if rule:
            cell_errors, of_levels = rule.errors(values[len(weights) - 1 :].reshape(len(rule.rises), -1) / self._spot)
        bias = float(np.abs(factors[factors != 0]) @ biases[factors != 0] + cell_errors.sum() + of_levels)
        estimate = Estimate(
            value=float(factors @ values) + 0.0,
            std_error=std_error,
            bias=None if math.isnan(bias) else bias,
            estimator="revaluation" if rule else outputs["delta"].estimator,
        )
        return _Round(estimate, cell_errors, results)

    def hedge(self) -> Hedge:
        problem, accuracy = self._plan.problem, self._question.accuracy
        rounds = _MOST_ROUNDS
        if self._plan.method.draws_paths and not self._tolerance:
            rounds = _MOST_SIMULATED_ROUNDS if problem.goal.seeks_usable_greeks else 1
        wanted = self._tolerance or math.inf
        for _ in range(rounds):
            estimate, cell_errors, results = self._round(wanted)
            wanted = self._tolerance or usable_error(problem, problem.greeks[0], estimate.value)
            if estimate.error <= wanted or time.perf_counter() - self._started > (accuracy.max_seconds or math.inf):
                break
            if self._rule and cell_errors.sum() > _SHARE_OF_ERROR * wanted:
                self._rule = self._rule.refined(cell_errors)
        warnings = [each for result in results for each in result.warnings if each.code in _CODES_PASSED_ON]
        if estimate.error > wanted:
            warnings.append(OUT_OF_REACH if self._tolerance else noise_warning([MINIMUM_VARIANCE_DELTA]))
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
        "converged": result.converged and OUT_OF_REACH not in hedge.warnings,
    }
    return result.model_copy(update=changes)


class Hedged(OneChunk[PriceResult]):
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

    def result(self) -> PriceResult:
        return PriceResult.model_validate(self.state.outcome | {"compute_seconds": self.state.seconds})


def hedged_if_asked(
    pricing: Pricing, trade_in: Callable[[World], Trade], world: World, question: Question, tables: TableStore
) -> Pricing:
    """Returns a computation of all that the question asks, given one of all but the hedge."""
    return Hedged(pricing, trade_in, world, question, tables) if MINIMUM_VARIANCE_DELTA in question.greeks else pricing
