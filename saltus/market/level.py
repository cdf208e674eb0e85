"""A basket's level, as a market that a product can read its past and its dates from."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date

from saltus.contracts import market as contract
from saltus.contracts.baskets import Basket
from saltus.errors import refusals_under
from saltus.market.calendars import Calendar
from saltus.market.market import Market

_TAKE: dict[str, Callable[[Iterable[float]], float]] = {"sum": math.fsum, "worst": min, "best": max}

TIE = 1e-9
"""Performances that differ by this share are equal."""


def level_deltas(basket: Basket, prices: Mapping[str, float]) -> dict[str, float]:
    """Returns the level's slope in each member's price. Members that tie for the worst or the best have equal parts."""
    performances = {name: basket.scale(name) * prices[name] for name in basket.members}
    if basket.take == "sum":
        return {name: basket.scale(name) for name in performances}
    level = _TAKE[basket.take](performances.values())
    leaders = [name for name, own in performances.items() if abs(own - level) <= TIE * level]
    return {name: basket.scale(name) / len(leaders) for name in leaders}


class LevelMarket(Market):
    """Its spot and its closes are levels, and it is open when all its members' exchanges are. It has no forward."""

    def __init__(self, basket: Basket, members: Mapping[str, Market], money: contract.Market) -> None:
        """`members` has the basket's, and any others whose prices the trade reads. `money` gives the date and the day count."""
        self.basket, self.members, self._money = basket, members, money
        super().__init__(
            money.model_copy(update={"spot": self._level({name: own.spot for name, own in members.items()})})
        )
        self.todays_close = self._level({name: own.todays_close for name, own in members.items()})
        self.can_be_negative = basket.can_be_negative
        self.calendar = Calendar.common_to([own.calendar for own in members.values()])

    def _level(self, prices: Mapping[str, float]) -> float:
        return _TAKE[self.basket.take](self.basket.scale(name) * prices[name] for name in self.basket.members)

    @property
    def deltas(self) -> dict[str, float]:
        """The level's slope in each member's spot."""
        return level_deltas(self.basket, {name: own.spot for name, own in self.members.items()})

    @property
    def size(self) -> float:
        """The level or, where that is a difference, the larger of its two sides."""
        if not self.can_be_negative:
            return self.spot
        parts = [self.basket.scale(name) * self.members[name].spot for name in self.basket.members]
        return max(sum(max(side * part, 0.0) for part in parts) for side in (1, -1))

    def known_closes(self, days: Collection[date]) -> dict[date, float]:
        known = {name: own.known_closes(days) for name, own in self.members.items()}
        return {
            day: self._level({name: own[day] for name, own in known.items()})
            for day in days
            if all(day in own for own in known.values())
        }

    def days_with_closes(self, first: date) -> list[date]:
        days = {day for own in self.members.values() for day in own.days_with_closes(first)}
        return list(self.known_closes(sorted(days)))

    def closes(self, days: Collection[date]) -> list[float]:
        for name, own in self.members.items():
            with refusals_under(name):
                own.closes(days)
        return super().closes(days)

    def named_closes(self, names: Sequence[str], day: date | None) -> list[float]:
        return [self.members[name].close(day) if day else self.members[name].todays_close for name in names]

    def as_it_closed(self, day: date, close: float) -> "LevelMarket":
        members = {name: own.as_it_closed(day, own.close(day)) for name, own in self.members.items()}
        then = {"valuation_date": day, "time_of_day": None, "rate": 0.0}
        return LevelMarket(self.basket, members, self._money.model_copy(update=then))
