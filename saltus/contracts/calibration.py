"""Fitting a model to quotes."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Amount, Contract, Flag, Name, Price, Real, absent, invalid, none_listed
from saltus.contracts.market import DayCount, Dividends, Market, RateOrCurve
from saltus.contracts.models import AnyModel
from saltus.contracts.plain import Request
from saltus.contracts.requests import GreekName
from saltus.contracts.results import Answer, Computed, Notice
from saltus.contracts.surface import Sticky
from saltus.contracts.tables import Table
from saltus.contracts.times import Day, Time

MAX_QUOTES = 50_000
FARTHEST_STRIKES = 5
_SAME_SPOT = 0.005  # relative

Reason = Literal[
    "expired",
    "no_bid",
    "no_ask",
    "crossed",
    "maturity",
    "moneyness",
    "in_the_money",
    "repeated",
    "no_forward",
    "no_volatility",
]
REASONS: dict[Reason, str] = {
    "expired": "it has expired",
    "maturity": "it is outside maturities",
    "moneyness": "it is outside moneyness",
    "in_the_money": "the option on the other side of its strike is out of the money",
    "no_bid": "it has no bid",
    "no_ask": "it has no ask",
    "crossed": "its bid is above its ask",
    "repeated": "a dearer quote has its expiry, strike and side, as one that settles at the close has beside one at the open",
    "no_forward": "parity gives its expiry no plausible forward",
    "no_volatility": "no volatility gives its price",
}
"""Why a quote may be left out. The first that applies is the one reported."""


Exercise = Literal["european", "american"]


def has_strike_near(spot: float, strikes: Iterable[float]) -> bool:
    """Returns whether these can be options on this spot. If none is near it, the two are in different units."""
    return any(spot / FARTHEST_STRIKES <= strike <= spot * FARTHEST_STRIKES for strike in strikes)


class ModelGuess(Contract):
    """A model's `type`, with any of its parameters as starting values."""

    model_config = ConfigDict(extra="allow")
    type: Annotated[str, Field(max_length=60)]


class Quote(Contract):
    """An option's implied volatility, its price, or its bid and its ask."""

    maturity: Time
    """In years, or a date."""
    strike: Price
    """In currency units."""
    implied_volatility: Annotated[Real, Field(ge=0, le=20)] | None = None
    """Per square root of a year: 0.2 is 20%."""
    price: Amount | None = None
    """In currency units. It needs `right`."""
    bid: Amount | None = None
    """With `ask`, in place of `price`: their middle is fitted. 0 is no bid."""
    ask: Amount | None = None
    """In currency units."""
    right: Literal["call", "put"] | None = None
    """Which option the price is of."""
    weight: Annotated[Real, Field(ge=0, le=1e12)] | None = absent()
    """Multiplies its squared error in volatility. Absent, the request's `weighting` gives it."""

    @model_validator(mode="after")
    def _quoted_one_way(self) -> Self:
        has_spread = self.bid is not None or self.ask is not None
        if (self.implied_volatility is not None) + (self.price is not None) + has_spread != 1:
            raise invalid("Give either implied_volatility, or price, or bid and ask", "implied_volatility")
        if self.implied_volatility is None and not self.right:
            raise invalid("Say whether the price is of a call or a put", "right")
        return self


Quotes = Annotated[list[Quote], Field(min_length=1, max_length=MAX_QUOTES)]


class Chain(Contract):
    """An underlying's options, as they were quoted at one time."""

    quotes: Quotes
    """The options."""
    spot: Price | None = None
    """The underlying's price then. A calibration uses it if its market has none."""
    valuation_date: Day | None = None
    """The day of the quotes. A calibration uses it if its market has none."""
    exercise: Exercise | None = absent()
    """How the options are exercised, if that is known. A calibration uses it if it gives none."""

    def differences(self, market: "QuotedMarket") -> list[Notice]:
        """Returns a warning if the market is of another spot than the quotes, and one if it is of another day."""
        found: dict[str, tuple[object, object]] = {}
        if market.spot and self.spot and abs(market.spot / self.spot - 1) > _SAME_SPOT:
            found["spot"] = market.spot, self.spot
        if market.valuation_date and self.valuation_date not in (None, market.valuation_date):
            found["valuation_date"] = market.valuation_date, self.valuation_date
        return [
            Notice(
                code="chain_differs",
                message=f"The market's {name} {ours} was used, but the chain's is {theirs}: remove it to use that.",
            )
            for name, (ours, theirs) in found.items()
        ]


class QuotedMarket(Market):
    """A market that may leave some things to the quotes, to a stored chain, or to the marks that the fit is to replace."""

    spot: Price | None = None  # type: ignore[assignment]
    """Price of the underlying today, in currency units. Absent, it is the stored chain's."""
    dividend_yield: RateOrCurve | None = absent()  # type: ignore[assignment]
    """Per year, continuously compounded, or a curve. Absent, put-call parity gives it, or else the marks of `store_as`."""
    dividends: Dividends | None = absent()  # type: ignore[assignment]
    """Discrete dividends, beside the yield. Absent, they are those of the marks of `store_as`."""
    day_count: DayCount | None = absent()  # type: ignore[assignment]
    """How days become years. Absent, it is that of the marks of `store_as`, or else ACT/365F."""

    def as_market(self) -> Market:
        """Returns it with the usual default for each thing that is still left open."""
        return Market.model_construct(**{name: value for name, value in self if value is not None})


Range = Annotated[list[Annotated[Real, Field(ge=0)]], Field(min_length=2, max_length=2)]


class CalibrationRequest(Request):
    """Finds the parameters with the least weighted squared error in implied volatility."""

    market: QuotedMarket
    """Spot and rates."""
    model: ModelGuess
    """Which model. A parameter with a default, such as CGMY's sigma, is fitted only if it is given."""
    fixed: Annotated[list[GreekName], Field(max_length=64)] = []
    """Parameters to hold at their given values."""
    quotes: Annotated[
        Annotated[Name, Tag("[name]")] | Annotated[Quotes, Tag("[quotes]")],
        Discriminator(lambda value: "[name]" if isinstance(value, str) else "[quotes]"),
    ]
    """The market's options, or the name of a stored chain."""
    exercise: Exercise | None = absent()
    """How the quotes' prices are read. Absent, it is a stored chain's, or else `european`."""
    maturities: Range | None = None
    """The least and the greatest, in years. Quotes outside are left out."""
    moneyness: Range | None = None
    """The least and the greatest strike over the spot. Quotes outside are left out."""
    imply_forwards: Flag | None = absent()
    """Whether to take each expiry's forward from put-call parity, at the market's `rate`. Absent, that is done where the
    market gives no yield, and the quotes price a call and a put at one strike."""
    weighting: Literal["liquidity", "equal"] | None = None
    """For quotes with no `weight`. Under `liquidity` it falls away from the money and with a wide spread, and under
    `equal` it is 1. Absent, a stored chain's quotes, and any with a bid and an ask, have the first."""
    term_structure: Flag = False
    """Whether to fit a scale for each expiry too."""
    sticky: Sticky | None = absent()
    """That of the surface that is fitted, under `local_volatility` or `heston` with `leverage`. Absent, it is that of the
    marks of `store_as`, or else `strike`."""
    store_as: Name | None = None
    """The underlying whose marks become the fitted market and model. A poor fit is never stored."""
    max_rmse: Annotated[Real, Field(gt=0)] = 0.025
    """A fit whose `rmse_volatility` is above this is poor."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for name, bounds in (("maturities", self.maturities), ("moneyness", self.moneyness)):
            if bounds and bounds[0] > bounds[1]:
                raise invalid("Give the least first, and then the greatest", name)
        if self.term_structure and (self.model.model_extra or {}).get("term_structure"):
            raise invalid("The model has one, which is held: remove one of the two", "term_structure")
        if self.imply_forwards and self.market.dividend_yield:
            raise invalid("With imply_forwards the quotes give the yield: remove it", "market.dividend_yield")
        if self.market.surface:
            raise invalid("A fit gives the surface, from the quotes: remove it", "market.surface")
        if self.sticky and not self.fits_surface:
            raise invalid(
                "Only a surface is sticky: fit local_volatility, or heston with leverage, or remove it", "sticky"
            )
        if self.fits_surface and self.market.dividend_model == "escrowed":
            raise invalid("The models of a surface drop the price by each dividend: use spot", "market.dividend_model")
        for field, value in (
            ("", self.term_structure),
            ("model.", (self.model.model_extra or {}).get("term_structure")),
        ):
            if value and self.fits_surface:
                raise invalid("The surface gives the term structure: remove it", f"{field}term_structure")
        return self

    @property
    def fits_surface(self) -> bool:
        return self.model.type == "local_volatility" or (self.model.model_extra or {}).get("leverage") is True


class QuoteFit(Answer):
    maturity: float
    """In years."""
    strike: float
    """In currency units."""
    market_volatility: float | None
    """Per square root of a year. Null if no volatility fits the quote, which is then left out."""
    model_volatility: float | None
    """The fitted model's, per square root of a year."""
    error: float | None
    """The model's volatility less the market's."""
    bid_volatility: float | None = None
    """For a fitted quote with a spread. 0 if the bid has no time value."""
    ask_volatility: float | None = None
    """For a fitted quote with a spread."""
    left_out: Reason | None = None
    """Why it was not fitted, if it was not."""


class ExpiryFit(Answer):
    """What a fitted surface says at one expiry. The lists have an entry for each strike."""

    maturity: float
    """In years."""
    strikes: list[float]
    """In currency units."""
    densities: list[float]
    """Of the price then, for each currency unit."""
    local_volatilities: list[float]
    """At each of those prices, since the expiry before."""


class CalibrationResult(Computed):
    """A fitted model."""

    model: AnyModel
    """Ready to price with."""
    rmse_volatility: float
    """The root of the weighted mean squared error, per square root of a year."""
    quotes: list[QuoteFit]
    """In the order of the request."""
    converged: bool
    """Whether the search came to rest, on prices that finer quadrature confirms."""
    market: Market | None = None
    """The market to price with. With `imply_forwards`, its yield is the curve that gives the forwards. It has any
    surface that was fitted."""
    expiries: list[ExpiryFit] = none_listed()
    """Of that surface."""
    forwards: dict[str, float] | None = None
    """The forward of each maturity that was fitted, which is written as in the quotes."""
    fitted: int | None = None
    """How many quotes were fitted."""
    inside_spread: int | None = None
    """How many of those the model prices between their bid and their ask. Null if none has a spread."""
    left_out: dict[Reason, int] | None = None
    """How many quotes were not fitted, by reason."""
    stored_as: str | None = None
    """The underlying whose marks it became, if any."""

    @property
    def is_poor(self) -> bool:
        """Whether it has the warning `poor_fit`, which says why it should not be used."""
        return any(notice.code == "poor_fit" for notice in self.warnings)

    def _tables(self) -> list[Table]:
        terms = self.model.model_dump(exclude={"term_structure": True, "driver": {"term_structure"}})
        terms |= {f"driver.{name}": value for name, value in terms.pop("driver", {}).items()}
        parameters = [
            [name, f"{value:.6g}" if isinstance(value, float) else str(value)] for name, value in terms.items()
        ]
        counts = {"quotes fitted": self.fitted, "inside their spreads": self.inside_spread}
        fit = [["error in volatility", f"{self.rmse_volatility:.3%}"]]
        fit += [[name, f"{count:,}"] for name, count in counts.items() if count is not None]
        structure = self.model.term_structure
        scales = (
            {str(time): f"{scale:.4f}" for time, scale in zip(structure.times, structure.scales, strict=True)}
            if structure
            else {}
        )
        forwards = [[day, f"{forward:,.6g}", scales.get(day, "")] for day, forward in (self.forwards or {}).items()]
        columns = ["maturity", "forward", "scale"][: 3 if scales else 2]
        left_out = [[REASONS[reason], f"{count:,}"] for reason, count in (self.left_out or {}).items()]
        return [
            Table("Parameters", ["", "value"], parameters),
            Table("Fit", ["", "value"], fit),
            Table("Forwards", columns, [row[: len(columns)] for row in forwards]),
            Table("Left out", ["because", "quotes"], left_out),
        ]

    def _records(self) -> list[dict[str, Any]]:
        return [dict(quote) for quote in self.quotes]
