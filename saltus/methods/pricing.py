"""What every pricing method shares: from estimates of the claim to the result for the trade."""

import math
from collections.abc import Callable

import numpy as np
from pydantic import JsonValue

from saltus.computation import Chunk, OneChunk, Outcome, State
from saltus.contracts.products import European
from saltus.contracts.results import Estimate, PriceResult
from saltus.methods.reporting import Figures, Report
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation
from saltus.numerics.contour import EPSILON
from saltus.planning.problem import Plan, Problem
from saltus.products.base import TODAY, side_of


class PriceReport(Report[PriceResult]):
    """Its figures are the claim's, undiscounted; the Greeks hold the discount factor's derivative already."""

    def __init__(self, plan: Plan, labels: list[str]) -> None:
        problem = self._problem = plan.problem
        self.method, self.accuracy, self.seed = plan.method, problem.request.accuracy, problem.request.seed
        self.warnings, self.scale, self.labels = (*problem.trade.warnings, *plan.warnings), problem.discount, labels
        self.pinned = np.array([plan.is_pinned(name) for name in problem.outputs])
        self._linear, self._rounding = linear_part(problem)
        self.known_part = self.scale * float(self._linear[0])

    def _of_trade(self, figures: Figures) -> list[Estimate]:
        return self._estimates(
            Figures(figures.values + self._linear, figures.std_errors, figures.biases + self._rounding)
        )

    def headline(self, figures: Figures) -> Estimate:
        return self._of_trade(figures)[0]

    def result(self, figures: Figures, paths: int, diagnostics: dict[str, JsonValue], state: State) -> PriceResult:
        estimates = dict(zip(self._problem.outputs, self._of_trade(figures), strict=True))
        met = all(estimates[name].error <= tolerance for name, tolerance in self._problem.tolerances.items())
        price = estimates.pop("price")
        volatility = _implied_volatility(self._problem, price)
        return PriceResult(
            price=price, greeks=estimates, implied_volatility=volatility, **self._common(met, paths, diagnostics, state)
        )


class Deterministic(OneChunk[PriceResult]):
    """A method that is one chunk: a function that gives the outputs' values and their errors."""

    def __init__(self, plan: Plan, name: str, solve: Callable[[Problem], tuple[Array, Array]]) -> None:
        super().__init__()
        self.problem, self._solve = plan.problem, solve
        self._report = PriceReport(plan, [name] * len(plan.problem.outputs))

    def compute(self, chunk: Chunk) -> Outcome:
        return [each.tolist() for each in self._solve(self.problem)]

    def result(self) -> PriceResult:
        values, errors = np.array(self.state.outcome)
        return self._report.result(Figures(values, np.zeros_like(values), errors), 0, {}, self.state)


def no_claim(problem: Problem) -> tuple[Array, Array]:
    return np.zeros(len(problem.outputs)), np.zeros(len(problem.outputs))


def linear_part(problem: Problem) -> tuple[Array, Array]:
    """Its outputs, and their rounding errors."""
    linear, market = problem.trade.linear, problem.market
    holdings = linear.units * np.exp(market.log_forward(linear.times) - math.log(market.spot)) * market.spot
    terms = [np.append(holdings, linear.cash)]
    for greek in problem.greeks:
        if greek.is_gamma or (not greek.in_spot and problem.maturity <= TODAY):
            terms.append(0 * terms[0])
        else:
            moves = greek.log_forwards(linear.times) * ((linear.times > TODAY) | greek.in_spot)
            terms.append(greek.discount * terms[0] + np.append(holdings * moves, 0.0))
    return np.sum(terms, axis=1), 16 * EPSILON * np.abs(terms).sum(1)


def _implied_volatility(problem: Problem, price: Estimate) -> float | None:
    product = problem.request.product
    if not isinstance(product, European) or problem.maturity <= TODAY:
        return None
    forward = math.exp(problem.market.log_forward(problem.maturity))
    intrinsic = max(side_of(product.right) * (forward - product.strike), 0.0)
    time_value = price.value / problem.discount - intrinsic
    if time_value <= 4 * ((price.bias or 0.0) / problem.discount + EPSILON * intrinsic):
        return None
    deviation = implied_deviation(math.log(forward / product.strike), time_value / math.sqrt(forward * product.strike))
    return float(deviation) / math.sqrt(problem.maturity) if np.isfinite(deviation) else None
