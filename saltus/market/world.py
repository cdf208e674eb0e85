"""One snapshot of all that prices depend on. A trade is valued in the part of it that the trade reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from saltus.contracts import market as contract
from saltus.contracts.books import Marks
from saltus.contracts.models import AnyModel
from saltus.market.curves import Curve
from saltus.market.market import LastJump, Market
from saltus.models import model_of
from saltus.models.base import Model


@dataclass(frozen=True, eq=False)
class Underlying:
    """One underlying's marks, today or after some bumps, and the market and the model that they state."""

    marks: Marks
    todays_close: float
    """A bump moves the spot, but not a close that has been made."""
    days_passed: int = 0
    yield_paid: float = 0.0
    """What the dividend yield has paid on one share over those days."""
    capped_tenors: tuple[float, ...] = ()
    """In years: those whose volatility could not move by the whole of a bump."""
    last_jump: LastJump | None = None
    """If the spot has just jumped away from today's close, where a scenario would say that it had been elsewhere."""

    @classmethod
    def of(cls, marks: Marks) -> "Underlying":
        """Returns the underlying as it is marked, with its spot as today's close."""
        return cls(marks, marks.market.spot)

    @cached_property
    def market(self) -> Market:
        return Market(self.marks.market, self.marks.model.term_structure, self.todays_close, self.last_jump)

    @cached_property
    def model(self) -> Model[Any]:
        return model_of(self.marks.model)


@dataclass(frozen=True, eq=False)
class World:
    """The underlyings, by name, and the curve that discounts what is paid on them."""

    underlyings: Mapping[str, Underlying]
    funding_spread: float = 0.0
    """That of the trade which is valued in it."""

    @classmethod
    def of_one(cls, market: contract.Market, model: AnyModel, name: str = "") -> "World":
        """Returns the world of a request that gives one market and one model."""
        return cls({name: Underlying.of(Marks.model_construct(market=market, model=model))})

    @cached_property
    def only(self) -> Underlying:
        """The underlying of a world that has just one."""
        (underlying,) = self.underlyings.values()
        return underlying

    @cached_property
    def discounting(self) -> Curve:
        """The rates at which cash is discounted: the first underlying's own, and the spread."""
        rates = next(iter(self.underlyings.values())).market.rates
        return Curve(rates.pillars, rates.zero_rates + self.funding_spread) if self.funding_spread else rates
