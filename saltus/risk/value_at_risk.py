"""From the profits on each day of returns to the value at risk, and to each group's share of the expected shortfall."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from saltus.contracts.results import Estimate
from saltus.contracts.risk_figures import ValueAtRiskResult
from saltus.numerics.arrays import Array
from saltus.planning.risk import RiskPlan
from saltus.risk.figures import summed
from saltus.risk.totals import Group

_REACH = 4  # standard errors, within which a day's loss might change its rank


def value_at_risk(
    plan: RiskPlan, profits: Mapping[Group, Array], lacks_bias: bool
) -> tuple[ValueAtRiskResult, dict[Group, Estimate]]:
    """Returns the least of the worst ⌈days·(1 − confidence)⌉ losses and their mean, and each group's mean loss on those days."""
    asked = plan.value_at_risk
    assert asked
    of_underlyings = (own for (tag, _), own in profits.items() if not tag)
    values, variances, biases = sum(of_underlyings, np.zeros((asked.day_count, 3))).T
    losses = 0.0 - values
    count = math.ceil(len(losses) * asked.tail_share)
    tail = np.argsort(losses, kind="stable")[-count:]
    # A ranked loss is off by no more than the worst error among the days that could be in the tail.
    reach = _REACH * np.sqrt(variances) + biases
    could_be_in = losses + reach >= np.sort(losses - reach)[-count]
    is_in = np.isin(np.arange(len(losses)), tail)
    could_leave = is_in & (losses - reach < (losses + reach)[~is_in].max(initial=-np.inf))
    in_doubt = could_leave | (could_be_in & ~is_in)

    def estimate(value: float, own: Array, of_ranks: float = 0.0) -> Estimate:
        _, variance, bias = own[could_be_in].max(0)
        return summed([value, variance, math.nan if lacks_bias else bias + of_ranks])

    def share(own: Array) -> Estimate:
        """Where two days may change places, a group's losses on them may differ far more than the book's."""
        of_ranks = np.ptp(own[in_doubt, 0]) * could_leave.sum() / count if could_leave.any() else 0.0
        return estimate(-own[tail, 0].mean(), own, of_ranks)

    whole = np.column_stack([values, variances, biases])
    result = ValueAtRiskResult(
        confidence=asked.confidence,
        var=estimate(losses[tail[0]], whole),
        expected_shortfall=estimate(losses[tail].mean(), whole),
        losses=losses.tolist(),
        factors={name: _factors(plan, name) for name in plan.moving},
    )
    return result, {group: share(own) for group, own in profits.items()}


def _factors(plan: RiskPlan, name: str) -> list[Literal["spot", "volatility"]]:
    moves = plan.day_moves(name).values()
    moved: dict[Literal["spot", "volatility"], bool] = {
        "spot": any(move.spot_return for move in moves),
        "volatility": any(move.volatility for move in moves),
    }
    return [factor for factor, has_moved in moved.items() if has_moved]
