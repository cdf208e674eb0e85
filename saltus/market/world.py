"""One snapshot of all that prices depend on. A trade is valued in the part of it that the trade reads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from saltus.contracts import market as contract
from saltus.contracts.books import Marks
from saltus.contracts.models import AnyModel, BlackScholes, Heston, LocalVolatility
from saltus.market.correlations import Dependence
from saltus.market.curves import Curve
from saltus.market.market import LastJump, Market
from saltus.market.surface import Forwards, Surface
from saltus.market.surface_model import SurfaceModel
from saltus.models import model_of
from saltus.models.base import Model

_ANY_MODEL = BlackScholes(sigma=0.2)  # money has no price to model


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
    is_as_marked: bool = False
    """If so, a surface with arbitrage is refused. One that a bump has given some is fitted as nearly as it can be."""
    holds_leverage: bool = False
    """Whether Greeks leave the model of a surface as it is fitted, as the model's own next move would."""

    @classmethod
    def of(cls, marks: Marks) -> "Underlying":
        """Returns the underlying as it is marked, with its spot as today's close."""
        return cls(marks, marks.market.spot, is_as_marked=True)

    @cached_property
    def market(self) -> Market:
        return Market(self.marks.market, self.marks.model.term_structure, self.todays_close, self.last_jump)

    @cached_property
    def all_but_spot(self) -> str:
        """Is the same for underlyings whose futures differ only in the spot."""
        return self.marks.model_dump_json(exclude={"market": {"spot", "history"}}) + repr(self.last_jump)

    @cached_property
    def model(self) -> Model[Any]:
        terms, quoted = self.marks.model, self.marks.market.surface
        if quoted is None or not isinstance(terms, LocalVolatility | Heston):
            return model_of(terms)
        then = self.market if quoted.spot is None else Market(self.marks.with_market(spot=quoted.spot).market)
        surface = Surface.of(quoted, then)
        if self.is_as_marked:
            surface.check_has_no_arbitrage()
        surface = surface if quoted.spot is None else surface.in_market(self.market)
        return SurfaceModel(terms, surface, Forwards(self.market), holds_leverage=self.holds_leverage)


@dataclass(frozen=True, eq=False)
class World:
    """The underlyings, by name, how they move together, and the curve that discounts what is paid on them."""

    underlyings: Mapping[str, Underlying]
    funding_spread: float = 0.0
    """That of the trade which is valued in it."""
    money: Underlying | None = None
    """Marks that give only the date, the currency that the trade pays in, and its rates. Absent, the one underlying's do."""
    dependence: Dependence | None = None
    """It is given wherever paths must be drawn for the world as a whole: for a basket, or for a quanto."""

    @classmethod
    def of_one(cls, market: contract.Market, model: AnyModel, name: str = "") -> "World":
        """Returns the world of a request that gives one market and one model."""
        return cls({name: Underlying.of(Marks.model_construct(market=market, model=model))})

    @cached_property
    def only(self) -> Underlying:
        """The underlying of a world that has just one."""
        (underlying,) = self.underlyings.values()
        return underlying

    @property
    def base(self) -> Underlying:
        """The marks whose date, day count and rates are the trade's."""
        return self.money or self.only

    @cached_property
    def discounting(self) -> Curve:
        """The rates at which cash is discounted, with the spread."""
        rates = self.base.market.rates
        return Curve(rates.pillars, rates.zero_rates + self.funding_spread) if self.funding_spread else rates

    def of_member(self, name: str) -> "World":
        """Returns the world of one of its underlyings alone."""
        return replace(self, underlyings={name: self.underlyings[name]}, dependence=None)

    def years_of(self, name: str) -> float:
        """Returns how many years pass on an underlying's day count in one of the trade's."""
        return self.base.market.days_a_year / self.underlyings[name].market.days_a_year

    def quanto_covariance(self, name: str) -> float:
        """Returns by how much an underlying's drift falls, for each unit of its diffusion's volatility."""
        quanto = self.underlyings[name].marks.market.quanto.get(self.base.marks.market.currency or "")
        return quanto.correlation * quanto.volatility if quanto else 0.0


def money_marks(rate: float | contract.Curve, currency: str | None, like: contract.Market | None) -> Marks:
    """Returns marks that stand for a currency. They have the date, the time and the day count of the market `like`."""
    names = ("valuation_date", "day_count", "time_of_day", "close") if like else ()
    market = contract.Market(spot=1.0, rate=rate, currency=currency, **{name: getattr(like, name) for name in names})
    return Marks(market=market, model=_ANY_MODEL)
