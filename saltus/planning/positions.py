"""A position as it stands on a day: in that day's shares, and with any exercise."""

import math
from datetime import date
from typing import Any, NamedTuple

from saltus.contracts.base import Contract
from saltus.contracts.books import Position
from saltus.contracts.products import AnyProduct
from saltus.market.world import World
from saltus.products import basket_of, lacks_start_date, market_of, product_of

_STATED_PAST = {
    *("breached", "missed_coupons", "past_fixings", "reset_spot", "running_average", "running_extreme"),
    "template_version",
}
"""The terms that say what has happened to a trade or to its template, and not what was agreed."""

_SAME = 1e-12  # relative: what dividing by a ratio, here or in a user's sheet, may round differently


class Held(NamedTuple):
    """So many units of a product."""

    terms: AnyProduct
    quantity: float
    is_exercised: bool = False
    """If so, the terms are those of an option that pays what the exercise did."""


def in_todays_shares(terms: AnyProduct, as_of: date | None, world: World) -> Held:
    """Returns what one unit has become through the splits after `as_of`, which is by default its start date or today.

    A basket keeps its level, so its quantity and its strike stay as they are. A quanto is restated as any trade on one share.
    """
    product, units = product_of(terms), 1.0
    for name, market in ((name, each.market) for name, each in world.underlyings.items() if each.market.shares.ratios):
        since = as_of or min(getattr(terms, "start_date", None) or date.max, market.today)
        ratio = market.shares.between(since, market.today)
        basket = basket_of(terms)
        is_quanto = (
            basket and (basket.members, basket.scale(name)) == ((name,), 1) and not product.underlyings_named(terms)
        )
        if basket and not is_quanto:
            terms = product.after_members_split(terms, name, ratio)
        else:
            terms, units = product.after_split(terms, ratio), ratio if product.is_per_share(terms) else 1.0
    return Held(terms, units)


def stated_on(trade: Position) -> date | None:
    """Returns the day in whose shares a trade's terms are stated, if it has any date that says."""
    return trade.terms_as_of or trade.trade_date or getattr(trade.product, "start_date", None)


def last_day_of(trade: Position) -> date | None:
    """Returns the day on which a trade was exercised or else matures, if it has such a date."""
    maturity = getattr(trade.product, "maturity", None)
    return trade.ended_on or (maturity if isinstance(maturity, date) else None)


def dealt_terms(trade: Position) -> AnyProduct:
    """Returns a trade's terms. Dated ones that depend on when they started, and do not say, started on its `trade_date`."""
    has_start = trade.trade_date and lacks_start_date(trade.product) and last_day_of(trade)
    return trade.product.model_copy(update={"start_date": trade.trade_date}) if has_start else trade.product


def as_dealt(trade: Position, world: World) -> Held:
    """Returns a position in today's shares, whether or not it has been exercised."""
    terms, units, _ = in_todays_shares(dealt_terms(trade), trade.terms_as_of or trade.trade_date, world)
    return Held(terms, units * trade.quantity)


def held(trade: Position, world: World) -> Held:
    """Returns a position as it stands today, or refuses a day on which it could not have ended."""
    dealt = as_dealt(trade, world)
    if trade.ended_on is None or trade.ended_on > world.base.market.today:
        return dealt
    ended_early = product_of(dealt.terms).ended_early
    assert ended_early, "The contract refuses ended_on for any other product"
    ended = ended_early(dealt.terms, trade.ended_on, market_of(dealt.terms, world))
    return Held(ended, dealt.quantity, is_exercised=True)


def are_alike(one: Any, other: Any) -> bool:
    """Returns whether two products, or two quantities, differ by no more than rounding."""
    if one == other:
        return True
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SAME)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(are_alike, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(are_alike(value, other[name]) for name, value in one.items())
    is_product = isinstance(one, Contract) and type(one) is type(other)
    return is_product and are_alike(list(vars(one).values()), list(vars(other).values()))


def is_same_deal(one: Held, other: Held) -> bool:
    """Returns whether two positions have the same quantity and the same agreed terms, whatever they state of the past."""
    agreed = [
        [each.quantity, *(value for name, value in each.terms if name not in _STATED_PAST)] for each in (one, other)
    ]
    return are_alike(*agreed)
