"""From the positions' rows and the book's figures to its totals, its scenarios and its value at risk."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from saltus.contracts import risk as contract
from saltus.contracts.results import Estimate, Notice
from saltus.planning.risk import MOST_LISTED
from saltus.risk.revaluation import StateFigures

_REACH = 4  # standard errors, within which a day's loss might change its rank


def summed(value: float, variance: float, bias: float) -> Estimate:
    """Returns the estimate of a sum."""
    return Estimate(value=value, std_error=math.sqrt(variance), bias=bias, estimator="sum")


def _total(estimates: Sequence[Estimate]) -> Estimate:
    """Each trade has its own random numbers, so their variances add."""
    return summed(
        math.fsum(each.value for each in estimates),
        sum(each.std_error**2 for each in estimates),
        sum(each.bias or 0.0 for each in estimates),
    )


def _exposure(rows: Sequence[contract.PositionResult]) -> contract.Exposure:
    greeks = {name: _total([row.greeks[name] for row in rows]) for name in rows[0].greeks}
    return contract.Exposure(value=_total([row.value for row in rows if row.value]), greeks=greeks)


def totals_of(rows: Sequence[contract.PositionResult]) -> contract.Totals:
    """Returns the book's value, and each underlying's value and Greeks."""
    valued = defaultdict(list)
    for row in rows:
        if row.value:
            valued[row.underlying].append(row)
    exposures = {underlying: _exposure(valued[underlying]) for underlying in sorted(valued)}
    value = _total([exposure.value for exposure in exposures.values()])
    return contract.Totals(value=value, by_underlying=exposures, complete=not any(row.error for row in rows))


def scenario_result(name: str, today: Estimate, book: StateFigures, place: int) -> contract.ScenarioResult:
    """Returns the book in the state at this place."""
    pnl, value_variance, value_bias, pnl_variance, pnl_bias = (float(figures[place]) for figures in book)
    value = summed(today.value + pnl, value_variance, value_bias)
    return contract.ScenarioResult(name=name, value=value, pnl=summed(pnl, pnl_variance, pnl_bias))


def value_at_risk(confidence: float, days: StateFigures) -> contract.ValueAtRiskResult:
    """Returns the historical value at risk: the least of the worst ⌈days·(1 − confidence)⌉ losses, and their mean."""
    losses = 0.0 - days.pnl
    count = math.ceil(len(losses) * (1 - Fraction(repr(confidence))))  # in decimals, so that 100 days at 0.99 give 1
    tail = np.sort(losses)[-count:]
    # A ranked loss is off by no more than the worst error among the days that could be in the tail.
    reach = _REACH * np.sqrt(days.pnl_variance) + days.pnl_bias
    could_be_in_tail = losses + reach >= np.sort(losses - reach)[-count]
    variance = float(days.pnl_variance[could_be_in_tail].max())
    bias = float(days.pnl_bias[could_be_in_tail].max())
    return contract.ValueAtRiskResult(
        confidence=confidence,
        var=summed(float(tail[0]), variance, bias),
        expected_shortfall=summed(float(tail.mean()), variance, bias),
        losses=losses.tolist(),
    )


def troubles(rows: Sequence[contract.PositionResult]) -> list[Notice]:
    """Returns a notice for each kind of trouble that some trades had, with their ids."""
    kinds = [
        ("trades_failed", "Trades that failed, and are in no total", [row for row in rows if row.error]),
        (
            "greeks_missing",
            "Trades whose model lacks a Greek that was asked for",
            [row for row in rows if row.greek_errors],
        ),
        ("not_converged", "Trades that did not reach the accuracy", _warned(rows, "not_converged")),
        ("infinite_variance", "Trades whose standard errors are not reliable", _warned(rows, "infinite_variance")),
    ]
    notices = []
    for code, title, troubled in kinds:
        if troubled:
            ids = ", ".join(row.id for row in troubled[:MOST_LISTED])
            notices.append(Notice(code=code, message=f"{title} ({len(troubled)}): {ids}."))
    return notices


def _warned(rows: Sequence[contract.PositionResult], code: str) -> list[contract.PositionResult]:
    return [row for row in rows if code in row.warnings]
