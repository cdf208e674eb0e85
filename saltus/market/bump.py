"""The one way to move the world. Scenarios, value at risk, the explanation and Greeks by revaluation all come here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, assert_never

from saltus.contracts import market as contract
from saltus.contracts.models import BlackScholes, TermStructure
from saltus.contracts.risk import Marks
from saltus.market.factors import Bucket, Kind, RiskFactor
from saltus.market.later import after_days
from saltus.market.volatility import clock_with_more_volatility
from saltus.market.world import Underlying, World
from saltus.models.base import with_parameters

_FLAT = TermStructure(times=(1.0,), scales=(1.0,))

_FIELDS_OF_MARKET = {
    Kind.SPOT: ("spot", "history"),
    Kind.RATE: ("rate", "day_count", "calendar"),
    Kind.DIVIDEND_YIELD: ("dividend_yield",),
    Kind.DIVIDEND: ("dividends",),
}


def bump(world: World, factor: RiskFactor, size: float, relative: bool = False) -> World:
    """Returns the world after a factor has moved by `size`: in its own units, or as a share of itself if `relative`.

    Time moves by whole days. The new marks are not checked, so a large bump may take them out of their domain.
    """
    return World(
        {
            name: _bumped(underlying, factor, size, relative) if is_moved_by(world, name, factor) else underlying
            for name, underlying in world.underlyings.items()
        }
    )


def is_moved_by(world: World, name: str, factor: RiskFactor) -> bool:
    """Returns whether the named underlying has this factor."""
    if factor.underlying not in (None, name):
        return False
    return factor.kind is not Kind.PARAMETER or factor.key in world.underlyings[name].model.parameters()


def bump_to(marks: Marks, kind: Kind, target: Marks) -> Marks:
    """Returns the marks after every factor of one kind has moved to where it is in other marks."""
    if kind is Kind.TIME:
        days = days_between(marks, target)
        return after_days(marks, days, marks.market.spot) if days else marks
    if kind in (Kind.PARAMETER, Kind.VOLATILITY):
        return marks.model_copy(update={"model": target.model})
    fields = {name: getattr(target.market, name) for name in _FIELDS_OF_MARKET[kind]}
    if kind is Kind.SPOT:  # where the target lacks a close, the one that was assumed stays
        fields["history"] = marks.market.history | target.market.history
    return _with_market(marks, **fields)


def days_between(earlier: Marks, later: Marks) -> int:
    """Returns the days from one valuation date to the other, or 0 if either is not given."""
    first, last = earlier.market.valuation_date, later.market.valuation_date
    return (last - first).days if first and last else 0


def _bumped(underlying: Underlying, factor: RiskFactor, size: float, relative: bool) -> Underlying:
    def moved(value: float) -> float:
        return value * (1 + size) if relative else value + size

    assert not isinstance(factor.key, Bucket), "Only Greeks are in buckets"
    marks = underlying.marks
    market, terms = marks.market, marks.model
    match factor.kind:
        case Kind.SPOT:
            marks = _with_market(marks, spot=moved(market.spot))
        case Kind.RATE:
            marks = _with_market(marks, rate=_moved_curve(market.rate, moved))
        case Kind.DIVIDEND_YIELD:
            marks = _with_market(marks, dividend_yield=_moved_curve(market.dividend_yield, moved))
        case Kind.DIVIDEND:
            listed = enumerate(market.dividends)
            marks = _with_market(
                marks, dividends=[_moved_dividend(each, moved) if at == factor.key else each for at, each in listed]
            )
        case Kind.PARAMETER:
            values = {str(factor.key): moved(underlying.model.parameters()[str(factor.key)])}
            marks = marks.model_copy(update={"model": with_parameters(terms, values)})
        case Kind.VOLATILITY if isinstance(terms, BlackScholes) and terms.term_structure is None:
            marks = _with_model(marks, sigma=moved(terms.sigma))  # which keeps its closed forms
        case Kind.VOLATILITY if relative:
            structure = terms.term_structure or _FLAT
            scaled = structure.model_copy(update={"scales": tuple(map(moved, structure.scales))})
            marks = _with_model(marks, term_structure=scaled)
        case Kind.VOLATILITY:
            structure, capped = clock_with_more_volatility(underlying, size)
            marks = _with_model(marks, term_structure=structure)
            return replace(underlying, marks=marks, capped_tenors=underlying.capped_tenors + capped)
        case Kind.TIME:
            marks = after_days(marks, int(size), underlying.todays_close)
            days = underlying.days_passed + int(size)
            return replace(underlying, marks=marks, todays_close=marks.market.spot, days_passed=days)
        case _:
            assert_never(factor.kind)
    return replace(underlying, marks=marks)


def _with_market(marks: Marks, **fields: Any) -> Marks:
    return marks.model_copy(update={"market": marks.market.model_copy(update=fields)})


def _with_model(marks: Marks, **fields: Any) -> Marks:
    return marks.model_copy(update={"model": marks.model.model_copy(update=fields)})


def _moved_curve(quote: float | contract.Curve, moved: Callable[[float], float]) -> float | contract.Curve:
    if isinstance(quote, contract.Curve):
        return quote.model_copy(update={"zero_rates": list(map(moved, quote.zero_rates))})
    return moved(quote)


def _moved_dividend(dividend: contract.Dividend, moved: Callable[[float], float]) -> contract.Dividend:
    field = "fraction" if dividend.amount is None else "amount"
    return dividend.model_copy(update={field: moved(getattr(dividend, field))})
