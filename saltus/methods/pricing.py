"""What every pricing method shares: from estimates of the claim to the result for the trade."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from pydantic import JsonValue

from saltus.contracts.products import European
from saltus.contracts.results import Estimate, Notice, PriceResult, Progress
from saltus.errors import NumericalError
from saltus.methods.computation import Chunk, Computation, Outcome, S, State
from saltus.numerics.arrays import Array
from saltus.numerics.black import implied_deviation
from saltus.numerics.contour import EPSILON
from saltus.planning.problem import Plan, Problem
from saltus.products.base import TODAY, side_of
from saltus.version import ENGINE_VERSION

_CUT_SHORT = Notice(code="not_converged", message="The time limit was reached first: this is the estimate so far.")
_OUT_OF_REACH = Notice(code="not_converged", message="The method cannot reach this tolerance: ask for a wider one.")


class Figures(NamedTuple):
    """Undiscounted, one entry for each output. The Greeks hold the discount factor's derivative already."""

    values: Array
    std_errors: Array
    biases: Array


class Pricing(Computation[S, PriceResult]):
    def __init__(self, plan: Plan, state: S) -> None:
        super().__init__(state, plan.problem.request.accuracy.max_seconds)
        self.plan, self.problem = plan, plan.problem

    @abstractmethod
    def figures(self) -> Figures:
        """Of the claim."""

    @abstractmethod
    def label(self, output: str) -> str: ...

    def paths(self) -> int:
        return 0

    def diagnostics(self) -> dict[str, JsonValue]:
        return {}

    def estimates(self) -> dict[str, Estimate]:
        values, std_errors, biases = self.figures()
        linear, rounding = _linear_part(self.problem)
        table = self.problem.discount * np.array([values + linear, std_errors, biases + rounding])
        if not np.isfinite(table).all():
            raise NumericalError("The computation overflowed: these parameters are too extreme for this method")
        return {
            name: Estimate(
                value=value + 0.0,
                std_error=std_error,
                bias=None if self.plan.is_pinned(name) else bias,
                estimator=self.label(name),
            )
            for name, (value, std_error, bias) in zip(self.problem.outputs, table.T.tolist(), strict=True)
        }

    def result(self) -> PriceResult:
        estimates = self.estimates()
        met = all(estimates[name].error <= tolerance for name, tolerance in self.problem.tolerances.items())
        shortfall = [_CUT_SHORT] if self.state.cut_short else [] if met else [_OUT_OF_REACH]
        price = estimates.pop("price")
        return PriceResult(
            price=price,
            greeks=estimates,
            implied_volatility=_implied_volatility(self.problem, price),
            method=self.plan.method,
            paths=self.paths(),
            seed=self.problem.request.seed,
            converged=not shortfall,
            warnings=[*self.problem.trade.warnings, *self.plan.warnings, *shortfall],
            diagnostics=self.diagnostics(),
            compute_seconds=self.state.seconds,
            engine_version=ENGINE_VERSION,
        )


class _Solved(State):
    values_and_errors: list[list[float]] | None = None


class Deterministic(Pricing[_Solved]):
    """A method that is one chunk: a function that gives the outputs' values and their errors."""

    def __init__(self, plan: Plan, name: str, solve: Callable[[Problem], tuple[Array, Array]]) -> None:
        super().__init__(plan, _Solved())
        self._name, self._solve = name, solve

    def pending(self) -> Iterator[Chunk]:
        if self.state.values_and_errors is None:
            yield ()

    def compute(self, chunk: Chunk) -> Outcome:
        return [each.tolist() for each in self._solve(self.problem)]

    def absorb(self, chunk: Chunk, outcome: Outcome) -> None:
        self.state.values_and_errors = outcome

    def figures(self) -> Figures:
        values, errors = np.array(self.state.values_and_errors)
        return Figures(values, np.zeros_like(values), errors)

    def label(self, output: str) -> str:
        return self._name

    def progress(self) -> Progress:
        return Progress(fraction=float(self.finished))


def no_claim(problem: Problem) -> tuple[Array, Array]:
    return np.zeros(len(problem.outputs)), np.zeros(len(problem.outputs))


def _linear_part(problem: Problem) -> tuple[Array, Array]:
    """Its outputs, and their rounding errors."""
    linear, market = problem.trade.linear, problem.market
    holdings = linear.units * np.exp(market.log_forward(linear.times) - math.log(market.spot)) * market.spot
    terms = [np.append(holdings, linear.cash)]
    for greek in problem.greeks:
        if greek.is_gamma or (not greek.in_spot and problem.request.product.maturity <= TODAY):
            terms.append(0 * terms[0])
        else:
            moves = greek.log_forwards(linear.times) * ((linear.times > TODAY) | greek.in_spot)
            terms.append(greek.discount * terms[0] + np.append(holdings * moves, 0.0))
    return np.sum(terms, axis=1), 16 * EPSILON * np.abs(terms).sum(1)


def _implied_volatility(problem: Problem, price: Estimate) -> float | None:
    product = problem.request.product
    if not isinstance(product, European) or product.maturity <= TODAY:
        return None
    forward = math.exp(problem.market.log_forward(product.maturity))
    intrinsic = max(side_of(product.right) * (forward - product.strike), 0.0)
    time_value = price.value / problem.discount - intrinsic
    if time_value <= 4 * ((price.bias or 0.0) / problem.discount + EPSILON * intrinsic):
        return None
    deviation = implied_deviation(math.log(forward / product.strike), time_value / math.sqrt(forward * product.strike))
    return float(deviation) / math.sqrt(product.maturity) if np.isfinite(deviation) else None
