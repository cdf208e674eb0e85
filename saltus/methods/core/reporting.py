"""From a method's figures to the result that the caller sees."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Generic, NamedTuple, TypedDict

import numpy as np
from pydantic import JsonValue

from saltus.claims.linear import CashFlow
from saltus.computation import ResultT, State
from saltus.contracts.methods import MethodThatRan
from saltus.contracts.results import Estimate, Notice, PriceResult, by_whose
from saltus.errors import NumericalError
from saltus.market.greeks import Greek, SumOfGreeks
from saltus.market.world import World
from saltus.methods.common.forwards import linear_outputs
from saltus.methods.core.method import Plan
from saltus.methods.core.problem import PRICE, Goal, OnePriceOptions, Problem
from saltus.methods.core.usable import usable_errors
from saltus.numerics.arrays import Array, Number
from saltus.numerics.black import implied_deviation
from saltus.numerics.contour import EPSILON
from saltus.programs.interpreter import Right
from saltus.version import ENGINE_VERSION

PINNED = Notice(
    code="bias_not_estimated",
    message="You pinned an approximation, so its bias is not estimated, and tolerances apply to std_error alone.",
)
CUT_SHORT = Notice(code="not_converged", message="The time limit was reached first: this is the estimate so far.")
OUT_OF_REACH = Notice(code="not_converged", message="The method cannot reach this tolerance: ask for a wider one.")

_UNMOVED = Estimate(value=0.0, std_error=0.0, bias=0.0, estimator="closed_form")

_PROMISED_STD_ERRORS = 4
_CLEAR_TIME_VALUE = 4  # a time value under this many times its error implies no volatility


def _unsettled(outputs: Sequence[str]) -> Notice:
    message = (
        f"The finest grids did not settle on {', '.join(outputs)}, so the truth may lie outside the bias. "
        "The value may have a kink at this spot: look at spots on both sides of it."
    )
    return Notice(code="not_converged", message=message)


class Figures(NamedTuple):
    """What a method has found. Each array has an entry for each output."""

    values: Array
    std_errors: Array
    biases: Array


class Effort(NamedTuple):
    """What a run did to find its figures."""

    paths: int
    diagnostics: dict[str, JsonValue]
    state: State
    unsettled: Sequence[str] = ()
    """The outputs whose errors are only a guess."""


class _CommonFields(TypedDict):
    method: MethodThatRan
    paths: int
    seed: int
    converged: bool
    warnings: list[Notice]
    diagnostics: dict[str, JsonValue]
    compute_seconds: float
    engine_version: str


class Report(ABC, Generic[ResultT]):
    """Turns figures into estimates, and those into a result."""

    scale = 1.0
    """What the figures are multiplied by."""

    def __init__(
        self,
        options: MethodThatRan,
        goal: Goal,
        warnings: Sequence[Notice],
        labels: Sequence[str],
        pinned: Sequence[bool],
    ) -> None:
        """`labels` names each output's estimator, and `pinned` says whether its bias is left unestimated."""
        self.goal = goal
        self.pinned = pinned
        self._options = options
        self._warnings = warnings
        self._labels = labels

    def estimates(self, figures: Figures) -> list[Estimate]:
        """Returns each output's estimate. A figure that is not finite fails the job."""
        estimates = []
        for value, std_error, bias, pinned, label in zip(
            *self._in_result(figures), self.pinned, self._labels, strict=True
        ):
            if not math.isfinite(value + std_error + bias):
                raise NumericalError("The computation overflowed: these parameters are too extreme for this method")
            value += 0.0  # there is no negative zero in a result
            estimates.append(Estimate(value=value, std_error=std_error, bias=None if pinned else bias, estimator=label))
        return estimates

    def _in_result(self, figures: Figures) -> list[list[float]]:
        """Returns the values, the standard errors and the biases as the result is to give them."""
        table: list[list[float]] = np.array(figures).tolist()
        return table

    def usable_errors(self, estimates: Sequence[Estimate]) -> Array:
        """Returns the error that would be usable in each output that is not, and infinity for the others."""
        return np.full(len(estimates), np.inf)

    @abstractmethod
    def result(self, figures: Figures, effort: Effort) -> ResultT: ...

    def _common_fields(self, tolerances_met: bool, effort: Effort) -> _CommonFields:
        shortfall = []
        if effort.state.cut_short:
            shortfall.append(CUT_SHORT)
        elif effort.unsettled:
            shortfall.append(_unsettled(effort.unsettled))
        elif not tolerances_met:
            shortfall.append(OUT_OF_REACH)
        return _CommonFields(
            method=self._options,
            paths=effort.paths,
            seed=self.goal.seed,
            converged=not shortfall,
            warnings=[*self._warnings, *shortfall],
            diagnostics=effort.diagnostics,
            compute_seconds=effort.state.seconds,
            engine_version=ENGINE_VERSION,
        )


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """Returns the estimate of a multiple."""
    if factor == 1:
        return estimate
    size = abs(factor)
    bias = None if estimate.bias is None else size * estimate.bias
    value = factor * estimate.value + 0.0  # there is no negative zero in a result
    return Estimate(value=value, std_error=size * estimate.std_error, bias=bias, estimator=estimate.estimator)


def _with_more_bias(estimate: Estimate, bias: float) -> Estimate:
    if not bias or estimate.bias is None:
        return estimate
    return estimate.model_copy(update={"bias": estimate.bias + bias})


def greeks_and_buckets(plan: Plan, estimates: Sequence[Any]) -> dict[str, Any]:
    """Returns the fields of a result that hold Greeks, given an estimate for each of a plan's reported ones."""
    greeks, buckets = [], {of: list[Any]() for of in plan.bucket_kinds}
    for each, estimate in zip(plan.reported, estimates, strict=True):
        if each.node:
            buckets[each.node.of].append(
                {
                    "time": each.node.time,
                    "moneyness": each.node.moneyness,
                    "underlying": next(iter(each.whose), None),
                    "value": estimate,
                }
            )
        else:
            greeks.append(((*each.whose, each.name), estimate))
    return by_whose(greeks) | {"buckets": buckets}


def noise_warning(names: Iterable[str]) -> Notice:
    """Returns the warning for Greeks that are not usable."""
    listed = ", ".join(dict.fromkeys(names))
    message = f"The error is over 1% of the size of {listed}: to narrow it, give accuracy.greek_tolerances."
    return Notice(code="noisy_greek", message=message)


def _if_ended(right: Right, greeks: Sequence[Greek]) -> Array:
    """Returns the outputs of a trade that ends now."""
    deltas, found = dict(right.deltas), dict[str, float]()
    for greek in greeks:
        if isinstance(greek, SumOfGreeks):
            found[greek.name] = sum(weight * found[name] for name, weight in greek.weights.items())
        else:
            found[greek.name] = deltas.get(str(greek.factor.underlying), 0.0) * greek.is_delta
    return np.array([right.amount, *found.values()])


def _after_choice(right: Right, greeks: Sequence[Greek], held: Figures) -> list[list[float]]:
    """Returns the figures of a trade that a party may end now."""
    ended = _if_ended(right, greeks)
    gain, reach = (
        right.side * (right.amount - held.values[0]),
        _PROMISED_STD_ERRORS * held.std_errors[0] + held.biases[0],
    )
    if gain > reach:
        held = Figures(ended, np.zeros_like(ended), np.zeros_like(ended))
    elif gain >= -reach:  # it is too close to tell, so the Greeks' errors must span both answers
        in_doubt = np.append(0.0, np.abs(held.values - ended)[1:])
        held = Figures(ended if gain > 0 else held.values, held.std_errors, held.biases + in_doubt)
    table: list[list[float]] = np.array(held).tolist()
    return table


def value_of_flows(flows: Iterable[CashFlow], problem: Problem) -> Array:
    """Returns the `Figures` of cash flows in a problem's world, in today's money."""
    total = np.zeros((len(Figures._fields), 1 + len(problem.greeks)))
    for flow in flows:
        values, rounding = linear_outputs(flow.amount, flow.time, problem.market, problem.greeks)
        rounding[0] += flow.error
        total += problem.world.discounting.discount(flow.time) * np.array(Figures(values, 0 * values, rounding))
    return total


class PriceReport(Report[PriceResult]):
    """Discounts the figures of a plan's claim, and adds each of its cash flows, discounted from its own date."""

    def __init__(self, plan: Plan, labels: Sequence[str]) -> None:
        problem = plan.problem
        self._plan = plan
        self._outputs = problem.outputs
        self.scale = problem.discount
        pinned = [name in plan.pinned for name in self._outputs]
        super().__init__(plan.options, problem.goal, plan.warnings, labels, pinned)
        self._cash_flows = value_of_flows(plan.cash_flows, problem)

    def _in_result(self, figures: Figures) -> list[list[float]]:
        table: list[list[float]] = (self.scale * np.array(figures) + self._cash_flows).tolist()
        values, std_errors, biases = table
        if -math.inf < values[0] < 0 and self._plan.is_never_negative:
            # Zero is nearer to the truth. What the noise cannot explain of the distance to it is a bias that has reported.
            biases[0] = max(biases[0], -values[0] - _PROMISED_STD_ERRORS * std_errors[0])
            values[0] = 0.0
        for right in reversed(self._plan.rights_today):
            table = _after_choice(right, self._plan.problem.greeks, Figures(*np.array(table)))
        return table

    def result(self, figures: Figures, effort: Effort) -> PriceResult:
        computed = dict(zip(self._outputs, self.estimates(figures), strict=True))
        estimates, values = dict(computed), {name: each.value for name, each in computed.items()}
        for each in self._plan.reported:
            if each.of:
                estimates[each.of] = _with_more_bias(computed[each.of], each.added_bias(values))
        met = all(estimates[name].error <= tolerance for name, tolerance in self.goal.tolerances.items())
        price = estimates[PRICE]
        reported = [scaled(estimates[each.of], each.factor) if each.of else _UNMOVED for each in self._plan.reported]
        volatility = self._implied_volatility(price)
        common = self._common_fields(met, effort)
        common["warnings"] += self._of_noise(list(estimates.values())) + self._plan.method.warnings_once_run(
            self._plan.problem
        )
        return PriceResult(
            price=price,
            **greeks_and_buckets(self._plan, reported),
            implied_volatility=volatility,
            template=self._plan.template,
            **common,
        )

    def usable_errors(self, estimates: Sequence[Estimate]) -> Array:
        values, errors = np.transpose([(each.value, each.error) for each in estimates])
        return usable_errors(self._plan.problem, values, errors)

    def _of_noise(self, estimates: Sequence[Estimate]) -> list[Notice]:
        if not self._plan.reported or self._plan.problem.claim.is_empty:
            return []
        is_noisy = dict(zip(self._outputs, np.isfinite(self.usable_errors(estimates)), strict=True))
        names = [
            each.node.of if each.node else each.name for each in self._plan.reported if each.of and is_noisy[each.of]
        ]
        return [noise_warning(names)] if names else []

    def _implied_volatility(self, price: Estimate) -> float | None:
        option, problem = self._plan.european, self._plan.problem
        if option is None:
            return None
        options = OnePriceOptions.of(np.array([*option, problem.horizon, problem.payment_time]))  # scalars are quicker
        volatility = float(implied_volatilities(options, problem.world, price.value, price.bias or 0.0))
        return None if math.isnan(volatility) else volatility


def implied_volatilities(options: OnePriceOptions, world: World, prices: Number, biases: Number) -> Array:
    """Returns each option's Black–Scholes volatility. It is NaN for a digital, or if the time value is lost in the bias."""
    payoffs, forwards = options.payoffs, np.exp(world.only.market.log_forwards_at_maturities(options.maturities))
    discounts = np.exp(world.discounting.log_discount(options.payment_times))
    intrinsic = np.maximum(payoffs.side * (forwards - payoffs.strike), 0)
    time_values = prices / discounts - intrinsic
    is_clear = (time_values > _CLEAR_TIME_VALUE * (biases / discounts + EPSILON * intrinsic)) & (payoffs.jump == 0)
    scaled_values = np.where(is_clear, time_values, 0.0) / np.sqrt(forwards * payoffs.strike)
    volatilities: Array = implied_deviation(np.log(forwards / payoffs.strike), scaled_values) / np.sqrt(
        options.maturities
    )
    return volatilities
