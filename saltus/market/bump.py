"""The one way to move the world. Scenarios, value at risk and Greeks by revaluation all come here."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeGuard, assert_never

import numpy as np

from saltus.contracts import market as contract
from saltus.contracts.books import Marks
from saltus.contracts.models import AnyModel, BlackScholes, TermStructure
from saltus.market.dividends import TODAY
from saltus.market.factors import Bucket, Kind, Patch, RiskFactor
from saltus.market.later import after_days
from saltus.market.volatility import LEAST_VOLATILITY_LEFT, clock_with_more_volatility, with_volatilities
from saltus.market.world import Underlying, World
from saltus.models.base import with_parameters

_FLAT = TermStructure(times=(1.0,), scales=(1.0,))


def bump(world: World, factor: RiskFactor, size: float, relative: bool = False) -> World:
    """Returns the world after a factor has moved by `size`: in its own units, or as a share of itself if `relative`.

    Time moves by whole days. The new marks are not checked, so a large bump may take them out of their domain.
    """
    if factor.kind is Kind.CORRELATION:
        return _with_correlations_bumped(world, factor, size, relative)
    if world.money and (factor.kind is Kind.TIME or factor == RiskFactor(Kind.RATE)):
        world = replace(world, money=_bumped(world.money, factor, size, relative))
    underlyings = {
        name: _bumped(underlying, factor, size, relative) if is_moved_by(world, name, factor) else underlying
        for name, underlying in world.underlyings.items()
    }
    return replace(world, underlyings=underlyings)


def _with_correlations_bumped(world: World, factor: RiskFactor, size: float, relative: bool) -> World:
    if world.dependence is None:
        return world
    first, second = ([own in (None, name) for name in world.underlyings] for own in (factor.underlying, factor.key))
    pairs = (np.outer(first, second) | np.outer(second, first)) & ~np.eye(len(first), dtype=bool)
    moves = size * pairs * (world.dependence.correlations if relative else 1.0)
    return replace(world, dependence=world.dependence.bumped(moves))


class DayMove(NamedTuple):
    """What one day of a value at risk does to an underlying."""

    spot_return: float
    volatility: float
    """Added to the at-the-money implied one."""

    def after(self, world: World, name: str | None = None) -> World:
        """Returns the world after this move of the named underlying, or of its only one."""
        world = bump(world, RiskFactor(Kind.VOLATILITY, None, name), self.volatility) if self.volatility else world
        return bump(world, RiskFactor(Kind.SPOT, None, name), self.spot_return, relative=True)


def is_moved_by(world: World, name: str, factor: RiskFactor) -> bool:
    """Returns whether the named underlying has this factor. An exchange rate is no underlying's."""
    if factor.kind is Kind.TIME and factor.underlying in world.underlyings:
        return True  # a basket has one date
    if factor.underlying not in (None, name) or factor.kind is Kind.FX:
        return False
    if factor.kind is Kind.CORRELATION:
        return len(world.underlyings) > 1
    underlying = world.underlyings[name]
    if factor.kind is Kind.SKEW:
        return underlying.market.has_surface
    if factor.kind is Kind.DIVIDEND:
        return bool(_dividends_moved(underlying, factor))
    return factor.kind is not Kind.PARAMETER or factor.key in underlying.model.parameters()


def _dividends_moved(underlying: Underlying, factor: RiskFactor) -> list[int]:
    """Returns the places of the dividends that a factor stands for. One that has gone ex is paid, and cannot move."""
    market = underlying.market
    return [
        place
        for place, each in enumerate(market.dividends)
        if factor.key in (None, place) and market.ex_time(each) > TODAY and (each.amount or each.fraction)
    ]


def _bumped(underlying: Underlying, factor: RiskFactor, size: float, relative: bool) -> Underlying:
    def moved(value: float) -> float:
        return value * (1 + size) if relative else value + size

    assert not isinstance(factor.key, Bucket | Patch), "Only Greeks are in buckets"
    marks, underlying = (
        underlying.marks,
        replace(underlying, is_as_marked=False) if underlying.market.has_surface else underlying,
    )
    market, terms = marks.market, marks.model
    least_left = -math.inf if relative else LEAST_VOLATILITY_LEFT
    match factor.kind:
        case Kind.SPOT:
            marks = marks.at_spot(moved(market.spot))
        case Kind.RATE:
            marks = marks.with_market(rate=_moved_curve(market.rate, moved))
        case Kind.DIVIDEND_YIELD:
            marks = marks.with_market(dividend_yield=_moved_curve(market.dividend_yield, moved))
        case Kind.DIVIDEND:
            listed, places = enumerate(market.dividends), _dividends_moved(underlying, factor)
            marks = marks.with_market(
                dividends=[_moved_dividend(each, moved) if at in places else each for at, each in listed]
            )
        case Kind.PARAMETER:
            values = {str(factor.key): moved(underlying.model.parameters()[str(factor.key)])}
            marks = marks.model_copy(update={"model": with_parameters(terms, values)})
        case Kind.VOLATILITY | Kind.SKEW if market.surface:
            spot = market.spot if market.surface.sticky == "strike" else market.surface.spot or market.spot
            is_skew = factor.kind is Kind.SKEW
            surface, capped = with_volatilities(
                market.surface,
                lambda volatility, strike: (
                    volatility + size * math.log(strike / spot) if is_skew else moved(volatility)
                ),
                underlying.market,
            )
            return replace(
                underlying, marks=marks.with_market(surface=surface), capped_tenors=underlying.capped_tenors + capped
            )
        case Kind.VOLATILITY if _is_one_volatility(terms) and moved(terms.sigma) >= least_left * terms.sigma:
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
            days, paid = (
                underlying.days_passed + int(size),
                underlying.yield_paid + underlying.market.yield_over(int(size)),
            )
            return replace(underlying, marks=marks, todays_close=marks.market.spot, days_passed=days, yield_paid=paid)
        case Kind.FX | Kind.CORRELATION | Kind.SKEW:
            pass
        case _:
            assert_never(factor.kind)
    return replace(underlying, marks=marks)


def _is_one_volatility(terms: AnyModel) -> TypeGuard[BlackScholes]:
    return isinstance(terms, BlackScholes) and terms.term_structure is None


def _with_model(marks: Marks, **fields: Any) -> Marks:
    return marks.model_copy(update={"model": marks.model.model_copy(update=fields)})


def _moved_curve(quote: float | contract.Curve, moved: Callable[[float], float]) -> float | contract.Curve:
    if isinstance(quote, contract.Curve):
        return quote.model_copy(update={"zero_rates": list(map(moved, quote.zero_rates))})
    return moved(quote)


def _moved_dividend(dividend: contract.Dividend, moved: Callable[[float], float]) -> contract.Dividend:
    field = "fraction" if dividend.amount is None else "amount"
    return dividend.model_copy(update={field: moved(getattr(dividend, field))})
