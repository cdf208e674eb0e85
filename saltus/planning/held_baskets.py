"""The baskets and quantos in a book. Each is given a name of its own, under which its value is counted.

That name has marks, as cash with no underlying has: they give the date, the currency and the rates of what it pays.
"""

import hashlib
from collections.abc import Iterable, Mapping

from saltus.contracts.books import Marks, Portfolio, Position
from saltus.contracts.ledger import Snapshot
from saltus.contracts.market import RateOrCurve
from saltus.contracts.results import listed
from saltus.contracts.risk import RiskRequest
from saltus.errors import refusal
from saltus.market.world import World
from saltus.planning.members import Joining, joint_world, money_of, paid_in
from saltus.products import basket_of, on_members, underlyings_read

_PREFIX = "basket of "
_LONGEST_NAME = 150


def is_basket_name(name: str) -> bool:
    return name.startswith(_PREFIX)


def _name_of(members: Iterable[str], currency: str | None) -> str:
    names = sorted(members)
    listed = ", ".join(names)
    if len(listed) > _LONGEST_NAME or any("," in name for name in names):  # two lists might then read alike
        listed = f"{listed[:_LONGEST_NAME]} #{hashlib.sha256(repr(names).encode()).hexdigest()[:8]}"
    return f"{_PREFIX}{listed}{f' in {currency}' * bool(currency)}"


def underlyings_of(trade: Position) -> tuple[str, ...]:
    """Returns the names of the underlyings whose marks a trade reads."""
    own = () if basket_of(trade.product) or not trade.underlying else (trade.underlying,)
    return tuple(dict.fromkeys((*own, *underlyings_read(trade.product))))


def is_on_joint_paths(trade: Position, marks: Mapping[str, Marks]) -> bool:
    """Returns whether a trade is on a basket, reads other prices than its underlying's, or is a quanto."""
    if basket_of(trade.product) or any(name != trade.underlying for name in underlyings_read(trade.product)):
        return True
    if trade.currency and trade.marks_name in marks:
        return trade.currency in marks[trade.marks_name].market.quanto
    return not trade.underlying and trade.product.reads_prices


def with_members_named(book: Portfolio, given: Mapping[str, Marks]) -> Portfolio:
    """Returns a book in which a basket that names no member is on all the marks that the request itself gives.

    Stored marks do not count, as which of them a run reads depends on its other trades.
    """
    trades = list(book.trades)
    for place, trade in enumerate(trades):
        if (basket := basket_of(trade.product)) and not basket.members:
            if not given:
                cure = "Name its members: give each one's initial price, or its weight"
                raise refusal(f"portfolio.trades.{place}.product.basket", cure)
            named = basket.model_copy(update={"weights": dict.fromkeys(given, 1.0)})
            trades[place] = trade.model_copy(update={"product": trade.product.model_copy(update={"basket": named})})
    return Portfolio.model_construct(trades=trades)


def as_basket(trade: Position, marks: Mapping[str, Marks]) -> Position:
    """Returns such a trade under its basket's name, with its currency and with every member named; or refuses it."""
    terms = on_members(trade.product, marks, trade.underlying)
    members = underlyings_read(terms)
    currency = paid_in({name: marks[name] for name in members}, trade.currency)
    if trade.underlying not in (None, *members) and not is_basket_name(trade.marks_name):
        raise refusal("underlying", "The trade is on the members of its basket, and this is none of them: remove it")
    return trade.model_copy(update={"underlying": _name_of(members, currency), "product": terms, "currency": currency})


def money_for(trade: Position, request: RiskRequest, rate: RateOrCurve | None = None) -> Marks:
    """Returns the marks that stand under a basket's name, or refuses its members'. A `rate` overrides the request's."""
    members, rates = _members(underlyings_of(trade), request.underlyings), request.discount_rates
    currency = trade.currency or request.currency
    if currency is None and len(rates) > 1:
        raise refusal("currency", f"Say which of {listed(rates)} discounts the trade: give it a currency")
    if rate is None:
        rate = rates.get(currency) if currency else next(iter(rates.values()), None)
    return money_of(members, trade.currency, rate, "discount_rates")


def _members(names: Iterable[str], marks: Mapping[str, Marks]) -> dict[str, Marks]:
    for name in (name for name in names if name not in marks):
        raise refusal("product.basket", f"There are no marks for {name!r}: store them, or give them in underlyings")
    return {name: marks[name] for name in names}


def basket_world(run: RiskRequest | Snapshot, name: str, members: Iterable[str]) -> World:
    """Returns the world of a basket in a run, with its members in this order."""
    own = _members(list(members), run.underlyings)
    if name not in run.underlyings:
        raise refusal(
            "discount_rates", "The members' rates or currencies differ: give the rate that discounts the trade"
        )
    return joint_world(own, Joining(run.correlations, run.shared_jumps), run.underlyings[name])
