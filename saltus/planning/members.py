"""The world of one trade, out of all the marks that a request gives: its members, their dependence, and its money."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from saltus.contracts.baskets import FromHistory, Matrix
from saltus.contracts.books import Marks
from saltus.contracts.market import RateOrCurve
from saltus.contracts.results import listed
from saltus.errors import refusal, refusals_under
from saltus.market import Market
from saltus.market.correlations import Dependence, matrix_of
from saltus.market.later import after_days
from saltus.market.world import Underlying, World, money_marks
from saltus.models import model_of

_SAME_RATE = 1e-12


class Joining(NamedTuple):
    """How a request says that its underlyings move together."""

    correlations: float | Matrix | str | FromHistory | None
    shared_jumps: float | None

    def of(self, names: Sequence[str]) -> Dependence:
        """Returns the dependence of some of them, or refuses it."""
        given = self.correlations
        if len(names) == 1:
            return Dependence(np.ones((1, 1)), self.shared_jumps)
        if given is None:
            cure = 'give one number for every pair, or {"A": {"B": 0.6}}'
            raise refusal("correlations", f"Say how {listed(names)} move together: {cure}")
        if isinstance(given, str):
            raise refusal("correlations", "Only the service stores matrices: give the correlations themselves")
        assert not isinstance(given, FromHistory), "They are estimated as a request is planned"
        return Dependence(matrix_of(given, names), self.shared_jumps)


def paid_in(members: Mapping[str, Marks], currency: str | None) -> str | None:
    """Returns the currency that a trade on some underlyings pays in, or refuses one that it cannot."""
    own = {name: marks.market.currency for name, marks in members.items()}
    stated = sorted(filter(None, set(own.values())))
    if stated and (unsaid := [name for name in own if not own[name]]):
        raise refusal(f"underlyings.{unsaid[0]}.market.currency", f"The others are in {' and '.join(stated)}: add it")
    if currency is None and len(stated) > 1:
        raise refusal(
            "currency", f"The underlyings are in {' and '.join(stated)}: say which currency the trade pays in"
        )
    for name, marks in members.items():
        if currency and own[name] not in (None, currency) and currency not in marks.market.quanto:
            cure = f'give {{"{currency}": {{"volatility": ..., "correlation": ...}}}}, of the price of {own[name]} in {currency}'
            with refusals_under(name):
                raise refusal("market.quanto", f"It is in {own[name]}, and the trade pays in {currency}: {cure}")
    return currency or next(iter(stated), None)


def money_of(members: Mapping[str, Marks], currency: str | None, rate: RateOrCurve | None, rate_field: str) -> Marks:
    """Returns the marks of the money that a trade pays. With no rate, it has that of the members which are in its currency."""
    currency, members = paid_in(members, currency), on_one_day(members)
    at_home = {name: marks for name, marks in members.items() if marks.market.currency in (None, currency)}
    first = next(iter((at_home or members).values()))
    if rate is None and not at_home:
        raise refusal(rate_field, f"No underlying is in {currency}, so give the rate that discounts it")
    if rate is None and not all(_has_same_rates(marks, first) for marks in at_home.values()):
        raise refusal(rate_field, f"The rates of {listed(at_home)} differ, so give the one that discounts the trade")
    return money_marks(first.market.rate if rate is None else rate, currency, first.market)


def _has_same_rates(marks: Marks, other: Marks) -> bool:
    if marks.market.rate == other.market.rate:
        return True
    curves = [Market(each.market).rates for each in (marks, other)]
    times = np.union1d(*(curve.pillars for curve in curves))
    return bool(np.abs(curves[0].accrued(times) - curves[1].accrued(times)).max() < _SAME_RATE)


def on_one_day(members: Mapping[str, Marks]) -> dict[str, Marks]:
    """Returns the marks at the latest of their dates. Older ones stand only if their exchange has been shut since."""
    today = max(filter(None, (marks.market.valuation_date for marks in members.values())), default=None)
    found = {name: _on_day(name, marks, today) if today else marks for name, marks in members.items()}
    first, *others = found
    for name in others:
        if found[name].market.days_to_close != found[first].market.days_to_close:
            cure = "A basket has one clock: give every member the same time_of_day and close, or none"
            raise refusal(
                f"underlyings.{name}.market.time_of_day", f"It is not as far from its close as {first} is. {cure}"
            )
    return found


def _on_day(name: str, marks: Marks, today: date) -> Marks:
    day = marks.market.valuation_date
    if day is None or day == today:
        return marks if day else marks.with_market(valuation_date=today)
    with refusals_under(name):
        if Market(marks.market).calendar.business_days(day, today):
            cure = "bring them up to date or, if its exchange was shut, give its calendar"
            raise refusal("market.valuation_date", f"Its marks are of {day}, and another member's of {today}: {cure}")
        return after_days(marks, (today - day).days, marks.market.spot)


def has_quanto_drift(marks: Marks, currency: str | None) -> bool:
    """Returns whether an underlying's drift changes where a trade pays in a currency."""
    quanto = marks.market.quanto.get(currency or "")
    return bool(
        quanto
        and quanto.correlation * quanto.volatility
        and (marks.market.surface or model_of(marks.model).has_diffusion)
    )


def joint_world(members: Mapping[str, Marks], joining: Joining, money: Marks) -> World:
    """Returns the world of a basket or a quanto, or refuses its marks."""
    underlyings = {name: Underlying.of(marks) for name, marks in on_one_day(members).items()}
    for name, underlying in underlyings.items():
        with refusals_under(name):
            underlying.market  # noqa: B018
    return World(underlyings, money=Underlying.of(money), dependence=joining.of(list(members)))
