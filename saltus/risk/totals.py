"""From the positions' rows and figures to the book's totals, its scenarios and its value at risk.

A figure is three numbers along an array's last axis: a value, its variance and its bias. Each trade has its own random
numbers, so all three add.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from saltus.batch.summaries import summaries
from saltus.contracts import risk_figures as contract
from saltus.contracts.results import BucketValue, BucketValues, Estimate, Notice
from saltus.contracts.risk import Position, ValueAtRisk
from saltus.market.named_greeks import ADDITIVE_GREEKS
from saltus.numerics.arrays import Array
from saltus.planning.risk import RiskPlan

_REACH = 4  # standard errors, within which a day's loss might change its rank


class BatchResult(NamedTuple):
    """What one chunk found of its trades, in their underlying's currency."""

    underlying: str
    places: list[int]
    """In the book."""
    rows: list[dict[str, Any]]
    figures: list[Any]
    """Summed over the trades, by scenario and then for the value and any Greeks."""
    profits: list[Any]
    """By scenario."""
    warnings: list[tuple[int, str, str]]
    """Each is a scenario's place, a code, and the trade or the underlying that it is about."""


def figure_of(estimate: Estimate) -> tuple[float, float, float]:
    return estimate.value, estimate.std_error**2, math.nan if estimate.bias is None else estimate.bias


def converted(figures: Array, rate: float) -> Array:
    """Returns figures times a number."""
    in_other_units: Array = figures * [rate, rate**2, abs(rate)]
    return in_other_units


def summed(figure: Array) -> Estimate:
    """Returns the estimate of a sum."""
    value, variance, bias = figure.tolist()
    return Estimate(
        value=value + 0.0, std_error=math.sqrt(variance), bias=None if math.isnan(bias) else bias, estimator="sum"
    )


def _total(parts: Iterable[tuple[Estimate, float]]) -> Estimate:
    """Returns the sum of estimates, each times its rate."""
    table = np.reshape([(*figure_of(estimate), rate) for estimate, rate in parts], (-1, 4))
    values, variances, biases, rates = table.T
    return summed(np.array([math.fsum(values * rates), (variances * rates**2).sum(), (biases * rates).sum()]))


class _Part(NamedTuple):
    """A trade or a sum of trades, and what a unit of its currency is worth in that of a total."""

    figures: contract.PositionResult | contract.Exposure | contract.ScenarioExposure
    rate: float


def _exposure(parts: Sequence[_Part], names: Iterable[str], currency: str | None = None) -> contract.Exposure:
    """Returns the sum of values, of the named Greeks and of buckets. A Greek that any part lacks is left out."""
    shared = [name for name in names if all(name in each.greeks for each, _ in parts)]
    return contract.Exposure(
        value=_total((each.value, rate) for each, rate in parts if each.value),
        greeks={name: _total((each.greeks[name], rate) for each, rate in parts) for name in shared},
        buckets=_summed_buckets(parts),
        currency=currency,
    )


def _summed_buckets(parts: Sequence[_Part]) -> BucketValues:
    """Returns each bucket's sum. A dividend is one underlying's own, so those are listed by underlying."""
    terms: dict[str, dict[Any, list[tuple[Estimate, float]]]] = {}
    for figures, rate in parts:
        for of, values in getattr(figures, "buckets", {}).items():
            by_node = terms.setdefault(of, defaultdict(list))
            for place, each in enumerate(values):
                by_node[each.underlying, place, each.time].append((each.value, rate))
    return {
        of: [BucketValue(time=time, underlying=whose, value=_total(own)) for (whose, _, time), own in by_node.items()]
        for of, by_node in terms.items()
    }


def whole_books_buckets(totals: contract.Totals, plan: RiskPlan) -> BucketValues:
    """Returns the buckets of the whole book, in the currency of the totals."""
    parts = [_Part(each, plan.currencies.rates[name]) for name, each in totals.by_underlying.items()]
    return {of: [] for of in plan.bucket_kinds} | _summed_buckets(parts)


def _additive(plan: RiskPlan) -> list[str]:
    return [name for name in dict.fromkeys(plan.request.greeks) if name in ADDITIVE_GREEKS]


def totals_of(rows: Sequence[contract.PositionResult], trades: Sequence[Position], plan: RiskPlan) -> contract.Totals:
    """Returns the book's value and Greeks, and those of each underlying and each group."""
    rates, additive = plan.currencies.rates, _additive(plan)
    of_underlying: dict[str, list[Any]] = defaultdict(list)
    of_tag: dict[str, dict[str, list[Any]]] = {name: defaultdict(list) for name in plan.request.group_by}
    for row, trade in zip(rows, trades, strict=True):
        if row.value:
            of_underlying[row.underlying].append(_Part(row, 1.0))
            for name, groups in of_tag.items():
                groups[trade.tag(name)].append(_Part(row, rates[row.underlying]))
    exposures = {
        name: _exposure(parts, parts[0].figures.greeks, plan.currencies.of_underlying[name])
        for name, parts in sorted(of_underlying.items())
    }
    whole = _exposure([_Part(each, rates[name]) for name, each in exposures.items()], additive)
    by_tag = {
        name: {text: _exposure(groups[text], additive) for text in sorted(groups)} for name, groups in of_tag.items()
    }
    return contract.Totals(
        value=whole.value,
        greeks=whole.greeks,
        by_underlying=exposures,
        by_tag=by_tag,
        complete=not any(row.error for row in rows),
        currency=plan.currencies.reported,
    )


def scenario_results(
    batch_results: Sequence[BatchResult], totals: contract.Totals, plan: RiskPlan
) -> list[contract.ScenarioResult]:
    """Returns the book in each scenario."""
    request, rates = plan.request, plan.currencies.rates
    figures: dict[str, Any] = dict.fromkeys(totals.by_underlying, 0.0)
    profits: dict[str, Any] = dict.fromkeys(totals.by_underlying, 0.0)
    warned: dict[int, list[tuple[str, str]]] = defaultdict(list)
    for found in batch_results:
        if found.underlying in figures:
            figures[found.underlying] += np.array(found.figures)
            profits[found.underlying] += np.array(found.profits)
        for place, code, name in found.warnings:
            warned[place].append((name, code))
    greeks = {
        name: plan.question(plan.world([name]).only.model).greeks if request.scenario_greeks else [] for name in figures
    }

    results = []
    for place, scenario in enumerate(request.scenarios):
        parts = {}
        for name, own in figures.items():
            value, *of_greeks = map(summed, own[place])
            by_name = dict(zip(greeks[name], of_greeks, strict=True))
            parts[name] = contract.ScenarioExposure(value=value, pnl=summed(profits[name][place]), greeks=by_name)
        whole = _exposure([_Part(each, rates[name]) for name, each in parts.items()], _additive(plan))
        results.append(
            contract.ScenarioResult(
                name=scenario.name,
                value=whole.value,
                pnl=_total((each.pnl, rates[name]) for name, each in parts.items()),
                greeks=whole.greeks if request.scenario_greeks else {},
                by_underlying=parts,
                converged=all(code != "not_converged" for _, code in warned[place]),
                warnings=summaries(warned[place]),
                shocks=scenario.shocks,
            )
        )
    return results


def value_at_risk(asked: ValueAtRisk, profits: Array, lacks_bias: bool) -> contract.ValueAtRiskResult:
    """Returns the historical value at risk: the least of the worst ⌈days·(1 − confidence)⌉ losses, and their mean."""
    values, variances, biases = profits.T
    losses = 0.0 - values
    count = math.ceil(len(losses) * asked.tail_share)
    tail = np.sort(losses)[-count:]
    # A ranked loss is off by no more than the worst error among the days that could be in the tail.
    reach = _REACH * np.sqrt(variances) + biases
    could_be_in_tail = losses + reach >= np.sort(losses - reach)[-count]
    errors = variances[could_be_in_tail].max(), math.nan if lacks_bias else biases[could_be_in_tail].max()
    return contract.ValueAtRiskResult(
        confidence=asked.confidence,
        var=summed(np.array([tail[0], *errors])),
        expected_shortfall=summed(np.array([tail.mean(), *errors])),
        losses=losses.tolist(),
    )


def troubles(rows: Sequence[contract.PositionResult], batch_results: Sequence[BatchResult]) -> list[Notice]:
    """Returns a notice for each kind of warning that the trades have, and one if a scenario's shock was capped."""
    warned = [(row.id, code) for row in rows for code in row.warnings]
    warned += [(row.id, "trades_failed") for row in rows if row.error]
    warned += [(row.id, "greeks_missing") for row in rows if row.greek_errors]
    warned += [
        (name, code) for found in batch_results for _, code, name in found.warnings if code == "volatility_capped"
    ]
    return summaries(warned)
