"""From the positions' rows and figures to the book's totals and its scenarios."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from saltus.batch.summaries import summaries
from saltus.contracts import risk_figures as contract
from saltus.contracts.books import Position
from saltus.contracts.results import BucketValue, BucketValues, Estimate, Notice, by_whose
from saltus.market.named_greeks import ADDITIVE_GREEKS
from saltus.numerics.arrays import Array
from saltus.planning.risk import RiskPlan
from saltus.risk.basket_totals import summed_pairs, with_members_greeks
from saltus.risk.figures import summed, total
from saltus.risk.rows import Shape

_CAPPED = ("volatility_capped", "correlation_capped")

Group: TypeAlias = tuple[str, str]
"""A tag's name and its text or, with an empty name, an underlying."""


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
    findings: list[Any]
    """For the explanation."""


class _Part(NamedTuple):
    """A trade or a sum of trades, and what a unit of its currency is worth in that of a total."""

    figures: contract.PositionResult | contract.Exposure | contract.ScenarioExposure
    rate: float


def _exposure(parts: Sequence[_Part], names: Iterable[str], currency: str | None = None) -> contract.Exposure:
    """Returns the sum of values, of the named Greeks and of buckets. A Greek that any part lacks is left out."""
    shared = [name for name in names if all(name in each.greeks for each, _ in parts)]
    return contract.Exposure(
        value=total((each.value, rate) for each, rate in parts if each.value),
        greeks={name: total((each.greeks[name], rate) for each, rate in parts) for name in shared},
        buckets=_summed_buckets(parts),
        currency=currency,
    )


def _summed_buckets(parts: Sequence[_Part]) -> BucketValues:
    """Returns each bucket's sum. A dividend is one underlying's own, so those are listed by underlying."""
    terms: dict[str, dict[Any, list[tuple[Estimate, float]]]] = {}
    for figures, rate in parts:
        for of, values in getattr(figures, "buckets", {}).items():
            by_node = terms.setdefault(of, defaultdict(list))
            places = Counter[str | None]()
            for each in values:
                places[each.underlying] += 1
                by_node[each.underlying, places[each.underlying], each.time, each.moneyness].append((each.value, rate))
    return {
        of: [
            BucketValue(time=time, moneyness=moneyness, underlying=whose, value=total(own))
            for (whose, _, time, moneyness), own in by_node.items()
        ]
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
    of_members = ((row.underlying, row.by_underlying) for row in rows if row.by_underlying)
    return contract.Totals(
        value=whole.value,
        greeks=whole.greeks,
        by_underlying=with_members_greeks(
            exposures, of_members, rates, lambda name: _exposure([], (), plan.currencies.of_underlying[name])
        ),
        by_pair=summed_pairs((row.by_pair, rates[row.underlying]) for row in rows if row.by_pair),
        by_tag=by_tag,
        complete=not any(row.error for row in rows),
        currency=plan.currencies.reported,
    )


def _groups_of(trade: Position, plan: RiskPlan) -> list[Group]:
    """Returns the groups that a trade is in: its underlying's, and one for each name in `group_by`."""
    return [("", trade.marks_name), *((name, trade.tag(name)) for name in dict.fromkeys(plan.request.group_by))]


def by_group(trades: Sequence[Position], figures: Sequence[Array] | Array, plan: RiskPlan) -> dict[Group, Array]:
    """Returns the sum of the trades' figures in each group."""
    sums: dict[Group, Any] = defaultdict(float)
    for trade, own in zip(trades, figures, strict=True):
        for group in _groups_of(trade, plan):
            sums[group] = sums[group] + own
    return sums


def with_each_groups(totals: contract.Totals, field: str, figures: Mapping[Group, object]) -> contract.Totals:
    """Returns the totals with one more field of their groups. One that has only removed trades is added, and is worth 0."""
    exposures = {"": dict(totals.by_underlying)} | {name: dict(own) for name, own in totals.by_tag.items()}
    for (name, text), figure in figures.items():
        exposures[name][text] = (exposures[name].get(text) or _exposure([], ())).model_copy(update={field: figure})
    by_name = {name: dict(sorted(own.items())) for name, own in exposures.items()}
    return totals.model_copy(update={"by_underlying": by_name.pop(""), "by_tag": by_name})


def scenario_results(
    batch_results: Sequence[BatchResult], totals: contract.Totals, plan: RiskPlan
) -> list[contract.ScenarioResult]:
    """Returns the book in each scenario."""
    request = plan.request
    valued = [found for found in batch_results if any("value" in row for row in found.rows)]
    figures: dict[str, Any] = dict.fromkeys(sorted({found.underlying for found in valued}), 0.0)
    profits: dict[str, Any] = dict.fromkeys(figures, 0.0)
    warned: dict[int, list[tuple[str, str]]] = defaultdict(list)
    for found in valued:
        figures[found.underlying] += np.array(found.figures)
        profits[found.underlying] += np.array(found.profits)
    for found in batch_results:
        for place, code, name in found.warnings:
            warned[place].append((name, code))
    worlds = {name: plan.world(name) for name in figures if request.scenario_greeks}
    greeks = {name: Shape.of(plan.question(world), world).greeks for name, world in worlds.items()}
    nothing = contract.ScenarioExposure(value=total([]), pnl=total([]))

    results = []
    for place, scenario in enumerate(request.scenarios):
        parts, fields, rates = {}, {}, plan.rates_in(place)
        of_fx = [(totals.by_underlying[name].value, rates[name] - plan.currencies.rates[name]) for name in figures]
        for name, own in figures.items():
            value, *of_greeks = map(summed, own[place])
            fields[name] = by_whose(zip(greeks.get(name, ()), of_greeks, strict=True))
            pnl = summed(profits[name][place])
            parts[name] = contract.ScenarioExposure(value=value, pnl=pnl, greeks=fields[name]["greeks"])
        of_members = ((name, own.get("by_underlying", {})) for name, own in fields.items())
        whole = _exposure([_Part(each, rates[name]) for name, each in parts.items()], _additive(plan))
        results.append(
            contract.ScenarioResult(
                name=scenario.name,
                value=whole.value,
                pnl=total(
                    [*((each.pnl, rates[name]) for name, each in parts.items()), *(each for each in of_fx if each[1])]
                ),
                greeks=whole.greeks if request.scenario_greeks else {},
                by_underlying=with_members_greeks(parts, of_members, rates, lambda _: nothing),
                by_pair=summed_pairs((own.get("by_pair", {}), rates[name]) for name, own in fields.items()),
                converged=all(code != "not_converged" for _, code in warned[place]),
                warnings=summaries(warned[place]),
                shocks=scenario.shocks,
            )
        )
    return results


def troubles(rows: Sequence[contract.PositionResult], batch_results: Sequence[BatchResult]) -> list[Notice]:
    """Returns a notice for each kind of warning that the trades have, and one if a scenario's shock was capped."""
    warned = [(row.id, code) for row in rows for code in row.warnings]
    warned += [(row.id, "trades_failed") for row in rows if row.error]
    warned += [(row.id, "greeks_missing") for row in rows if row.greek_errors]
    warned += [(name, code) for found in batch_results for _, code, name in found.warnings if code in _CAPPED]
    return summaries(warned)
