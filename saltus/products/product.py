"""What a family registers for each of its products."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Generic, TypeVar

from saltus.claims.strike_payoff import StrikePayoff
from saltus.claims.trade import Trade
from saltus.contracts import products as contract
from saltus.contracts.base import Contract
from saltus.contracts.baskets import Basket
from saltus.contracts.schedules import Schedule
from saltus.contracts.terms import PathDependent
from saltus.market import Market
from saltus.products.schedules import Life

Terms = TypeVar("Terms", bound=Contract)


def needs_positive_level(terms: Contract, basket: Basket) -> tuple[str, str] | None:
    """Returns the fault of terms that read a ratio or a logarithm of a level which can be negative."""
    cure = "This reads a ratio or a logarithm of the level, which a negative weight can take below 0: write a script"
    return ("basket.weights", cure) if basket.can_be_negative else None


@dataclass(frozen=True)
class Product(Generic[Terms]):
    """One `type` of the contract."""

    name: str
    """The `type`."""
    resolve: Callable[[Terms, Life, Market], Trade]
    """Gives the trade that is left today, of terms that are not past their maturity."""
    examples: Mapping[str, Terms]
    """Typical terms at a spot of 100, for each variant. They feed Swagger UI, /v1/capabilities and the tests."""
    time_fields: tuple[str, ...] = ("maturity",)
    """The fields that hold one time."""
    schedule_fields: tuple[str, ...] = ()
    """The fields that hold its schedules."""
    needs_start_date: Callable[[Terms], bool] = lambda terms: False
    """Says whether a stored trade on these terms depends on when it started."""
    fields_as_of_today: tuple[str, ...] = ()
    """The fields that sum up its past, and that later closes cannot bring up to date."""
    option: Callable[[Terms], StrikePayoff] | None = None
    """Gives what it pays, if that is an option on the price at the maturity. Many such trades are quick to value together."""
    price_fields: tuple[str, ...] = ()
    """The fields that hold a price of the underlying, or cash for each share. A split divides them."""
    is_per_share: Callable[[Terms], bool] = lambda terms: True
    """Says whether one unit is on one share, so that a split multiplies a position, and not on an amount of cash."""
    may_cost_less_than_nothing: bool = False
    """Whether its holder may have to pay, so that the sign of a deal's price means something."""
    ended_early: Callable[[Terms, date, Market], contract.AnyProduct] | None = None
    """If a party may choose to end it: gives terms that pay what that did on a day, or refuses the day."""
    check: Callable[[Terms, str | None], None] = lambda terms, underlying: None
    """Refuses what is wrong with the terms in any market, given the name of their underlying if that is known."""
    why_not_on_level: Callable[[Terms, Basket], tuple[str, str] | None] = lambda terms, basket: None
    """Gives the field and the cure, if the terms have no meaning on a basket's level."""

    @property
    def typical(self) -> Terms:
        """The first of its examples."""
        return next(iter(self.examples.values()))

    def lacks_start_date(self, terms: Terms) -> bool:
        """Returns whether these terms depend on when the trade started, and do not say."""
        return isinstance(terms, PathDependent) and self.needs_start_date(terms) and not terms.start_date

    def schedules_in(self, terms: Terms) -> dict[str, Schedule]:
        """Returns the schedules that these terms give, by their fields."""
        return {name: schedule for name in self.schedule_fields if (schedule := getattr(terms, name)) is not None}

    def with_schedules(self, terms: Terms, changes: Mapping[str, Schedule]) -> Terms:
        """Returns the terms with some of `schedules_in` replaced."""
        return terms.model_copy(update=changes)

    def underlyings_named(self, terms: Terms) -> tuple[str, ...]:
        """Returns the underlyings whose own prices the terms read, besides any basket's level."""
        return ()

    def reads_own_price(self, terms: Terms) -> bool:
        """Returns whether the terms read the price of their underlying, or the level of their basket."""
        return True

    def after_members_split(self, terms: Terms, name: str, ratio: float) -> Terms:
        """Returns the terms of a basket that names its members, once each share of one has become so many."""
        basket = vars(terms)["basket"]
        if name in basket.initial:
            basket = basket.model_copy(update={"initial": basket.initial | {name: basket.initial[name] / ratio}})
        elif name in basket.weights:
            basket = basket.model_copy(update={"weights": basket.weights | {name: basket.weights[name] * ratio}})
        return terms.model_copy(update={"basket": basket})

    def after_split(self, terms: Terms, ratio: float) -> Terms:
        """Returns the terms of one unit, once each share has become so many."""
        stated = {name: value for name in self.price_fields if (value := getattr(terms, name))}
        return terms.model_copy(
            update={
                name: [each / ratio for each in value] if isinstance(value, list) else value / ratio
                for name, value in stated.items()
            }
        )

    def why_it_cannot_age(self, terms: Terms) -> tuple[str, str] | None:
        """Returns the field and the cure, if these terms would not age as the valuation date moves."""
        stated = {name: getattr(terms, name, None) for name in (*self.time_fields, "payment_date")}
        for name, value in (stated | self.schedules_in(terms)).items():
            times = value if isinstance(value, list) else [value]
            if any(isinstance(time, float) for time in times):
                return name, "A stored trade must age, so give a date here, not years"
        for name in self.fields_as_of_today:
            if getattr(terms, name) is not None:
                return name, "A stored trade must age, and this is true of one day only: remove it, and give the closes"
        if self.lacks_start_date(terms):
            return "start_date", "A stored trade must age, and this one depends on when it started: give that day"
        return None
