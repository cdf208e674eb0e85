"""What a trade is expected to pay on each date, and when it is expected to end."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from saltus.computation import Chunk, Outcome, PriceInOneChunk
from saltus.contracts.results import Estimate, ExpectedCashFlow, PriceResult
from saltus.errors import NumericalError
from saltus.laws.cache import TableStore
from saltus.market import TODAY
from saltus.methods.common.forwards import linear_outputs
from saltus.methods.core.deadline import Deadline
from saltus.methods.core.method import Pricing
from saltus.methods.core.reporting import CUT_SHORT
from saltus.methods.joint.flows import joint_flows
from saltus.methods.simulation.planning.plan import SimulationPlan
from saltus.methods.simulation.run.flows import simulated_flows
from saltus.numerics.arrays import Array
from saltus.planning.cash_flows import CashFlowsPlan

_PAID, _ENDS = range(2)
_CERTAIN = np.array([1.0, 0.0, 0.0])


def _by_time(
    plan: CashFlowsPlan, price: Estimate, tables: TableStore, deadline: Deadline
) -> tuple[dict[float, Array], Array]:
    """Returns the value, the standard error and the bias of each time's payment and chance of ending; and of the life."""
    trade, market = plan.trade, plan.world.base.market.until(plan.trade.maturity)
    rows: dict[float, Array] = defaultdict(lambda: np.zeros((2, 3)))
    if any(right.amount == price.value for right in trade.rights_today):  # a party ends it now
        return {0.0: np.array([price.value * _CERTAIN, _CERTAIN])}, np.zeros(3)
    for flow in trade.cash_flows:
        rows[flow.time * (flow.time > TODAY)][_PAID, 0] += linear_outputs(flow.amount, flow.time, market, ()).values[0]
    if own_plan := plan.simulation:
        times, figures = (
            simulated_flows(own_plan, tables, deadline)
            if isinstance(own_plan, SimulationPlan)
            else joint_flows(own_plan.problem, deadline)
        )
        for time, own in zip(times.tolist(), np.array(figures)[:, :-1].reshape(3, 2, -1).T, strict=True):
            rows[time] += own
        return rows, np.array(figures)[:, -1]
    if not trade.claim.is_empty:
        discount = replace(plan.world, funding_spread=trade.funding_spread).discounting.discount
        of_claim = price.value - sum(discount(time) * own[_PAID, 0] for time, own in rows.items())
        rows[trade.payment_time][_PAID] += np.array([of_claim, price.std_error, price.bias or 0.0]) / discount(
            trade.payment_time
        )
    if rows or not trade.status.has_ended:
        rows[max(rows, default=trade.payment_time)][_ENDS] = _CERTAIN
    return rows, max(rows, default=0.0) * _CERTAIN


def with_cash_flows(result: PriceResult, plan: CashFlowsPlan, tables: TableStore, deadline: Deadline) -> PriceResult:
    """Returns the result of a trade's price, with its expected cash flows and its expected life."""
    rows, life = _by_time(plan, result.price, tables, deadline)
    underlying, lacks_bias = plan.world.base, result.price.bias is None

    def estimate(figures: Array) -> Estimate:
        value, std_error, bias = figures.tolist()
        if not math.isfinite(value + std_error + bias):
            raise NumericalError("A cash flow overflowed: these parameters are too extreme to simulate")
        estimator = "closed_form" if not (std_error or bias) else "plain" if plan.simulation else result.price.estimator
        return Estimate(value=value + 0.0, std_error=std_error, bias=None if lacks_bias else bias, estimator=estimator)

    flows = [
        ExpectedCashFlow(
            time=time,
            date=underlying.marks.market.valuation_date and underlying.market.day_of(time),
            expected=estimate(rows[time][_PAID]),
            end_probability=estimate(rows[time][_ENDS]),
        )
        for time in sorted(rows)
    ]
    warnings = list(dict.fromkeys([*result.warnings, *[CUT_SHORT] * deadline.ran_out]))
    changes = {"warnings": warnings, "converged": result.converged and not deadline.ran_out}
    return result.model_copy(update={"cash_flows": flows, "expected_life": estimate(life), **changes})


class WithCashFlows(PriceInOneChunk):
    """A trade's pricing and then its cash flows, as one computation. Each has half of any time limit."""

    def __init__(self, pricing: Pricing, plan: CashFlowsPlan, tables: TableStore) -> None:
        super().__init__()
        self.max_seconds = pricing.max_seconds
        self._pricing, self._plan, self._tables = pricing, plan, tables

    def compute(self, chunk: Chunk) -> Outcome:
        half = self._pricing.max_seconds = self.max_seconds and self.max_seconds / 2
        result = self._pricing.run(self.on_progress)
        return with_cash_flows(result, self._plan, self._tables, Deadline(half)).model_dump(mode="json")
