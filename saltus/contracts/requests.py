"""What a caller asks for."""

from typing import Annotated, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from saltus.contracts.base import MAX_PATHS, Contract, Flag, Name, Price, Real, Whole, absent, invalid
from saltus.contracts.baskets import MAX_MEMBERS, Correlations, SharedJumps
from saltus.contracts.books import Marks, check_surface_is_read
from saltus.contracts.buckets import Buckets
from saltus.contracts.market import Currency, Market, RateOrCurve
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.models import AnyModel
from saltus.contracts.plain import Request
from saltus.contracts.products import AnyProduct
from saltus.contracts.times import Day

Tolerance = Annotated[Real, Field(ge=1e-30)]
GreekName = Annotated[str, Field(max_length=60)]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63), Whole]


class Accuracy(Contract):
    """When to stop. The default tolerance is one basis point of the spot, or of `amount` for cash payoffs."""

    tolerance: Tolerance | None = None
    """Largest sqrt(std_error^2 + bias^2) of the price, in currency units."""
    greek_tolerances: Annotated[dict[GreekName, Tolerance], Field(max_length=64)] = {}
    """The same for Greeks, by name, each in its own units. One for a kind of bucket holds for each of them."""
    paths: Annotated[int, Field(strict=True, ge=2, le=MAX_PATHS), Whole] | None = None
    """Simulate exactly this many paths, instead of running to a tolerance."""
    max_seconds: Annotated[Real, Field(gt=0)] | None = None
    """Stop after this many seconds of computing, and give the estimate so far with `converged: false`."""

    @model_validator(mode="after")
    def _stops_one_way(self) -> Self:
        if self.paths is not None and (self.tolerance is not None or self.greek_tolerances):
            raise invalid("Give either paths or tolerances, not both", "paths")
        return self


class Solve(Contract):
    """Finds the term that gives a price."""

    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=False)

    term: Annotated[str, Field(alias="for", max_length=80)]
    """A number among the product's fields, such as `coupon`, or `terms.NAME` for a script. The search starts from it."""
    price: Real
    """Of one unit, in currency units."""
    between: tuple[Real, Real] | None = absent()
    """The least and the most that it may be."""

    @model_validator(mode="after")
    def _ends_are_in_order(self) -> Self:
        if self.between and self.between[0] >= self.between[1]:
            raise invalid("Give the least first, and then the most", "between")
        return self


class OnMarks(Request):
    """A request that gives a market and a model, or gives those of each underlying, or names stored marks."""

    market: Market | None = absent()
    """Spot and rates. It is required, unless there are `underlyings`."""
    model: AnyModel | None = absent()
    """The law of the underlying. It is required likewise."""
    underlyings: Annotated[
        Annotated[list[Name], Field(max_length=MAX_MEMBERS), Tag("[names]")]
        | Annotated[dict[Name, Marks], Field(max_length=MAX_MEMBERS), Tag("[marks]")],
        Discriminator(lambda value: "[marks]" if isinstance(value, dict) else "[names]"),
    ] = []
    """Each one's market and model, by its name. On the service it may be a list of the names of stored marks."""
    spots: dict[Name, Price] = {}
    """By those names, a spot in place of the stored one, for a live screen."""
    correlations: Correlations | None = absent()
    shared_jumps: SharedJumps | None = absent()
    currency: Currency | None = absent()
    """What the trade pays in. Absent, the underlyings' own, which must then agree."""
    discount_rate: RateOrCurve | None = absent()
    """The rate or the curve that discounts it. Absent, the underlyings' own, which must then agree."""
    terms_as_of: Day | None = absent()
    """The day in whose shares the terms are stated. Absent, it is each product's `start_date`, or else today. They are
    adjusted for the market's splits after that, and the figures are for one of today's shares."""

    @model_validator(mode="after")
    def _has_marks(self) -> Self:
        for name in ("market", "model"):
            if not self.underlyings and getattr(self, name) is None:
                raise invalid("Field required", name)
            if self.underlyings and getattr(self, name) is not None:
                raise invalid("The marks of the underlyings give it: remove it, or remove underlyings", name)
        if self.market and self.model:
            check_surface_is_read(self.market, self.model)
        if len(set(self.underlyings)) < len(self.underlyings):
            raise invalid("A name is listed twice: list each once", "underlyings")
        for name in ("correlations", "shared_jumps") if not self.underlyings else ():
            if getattr(self, name) is not None:
                raise invalid("It joins several underlyings: give them in underlyings, or remove it", name)
        for name in self.spots.keys() - set(self.underlyings):
            raise invalid(f"{name!r} is not in underlyings: check its spelling, or give the spot in market", "spots")
        return self


class PriceRequest(OnMarks):
    """One trade."""

    product: AnyProduct
    """The trade."""
    greeks: Annotated[list[GreekName], Field(max_length=64)] = []
    """Plain derivatives, with no scaling by 1% or by a day: `delta`, `gamma`, `rho`, `dividend_rho`, `theta`
    (per year), `vega`, `model.<parameter>`, `model.*` for every parameter, or `implied_vega`. In a desk's units:
    `cash_delta`, `cash_gamma`, `point_vega`, `day_theta`, `bp_rho`. `vanna` and `volga` are the derivatives of `delta`
    and of `implied_vega` in the move that `implied_vega` makes. `minimum_variance_delta` is the holding of shares that
    leaves the least instantaneous variance, jumps included. A basket has `correlation` and `cross_gamma` too."""
    buckets: Buckets | None = None
    """Greeks by time."""
    cash_flows: Flag = False
    """Whether to give what each date is expected to pay, the chance of ending on it, and the expected life."""
    solve: Solve | None = None
    """Finds the term that gives a price. The rest of the result is at that value."""
    method: AnyMethod = Auto()
    """How to compute."""
    accuracy: Accuracy = Accuracy()
    """When to stop."""
    seed: Seed = 0
    """The same request with the same seed gives the same numbers, bit for bit."""
