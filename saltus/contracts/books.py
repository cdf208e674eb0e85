"""Marks and books."""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from saltus.contracts.base import Contract, Name, Real, absent, invalid
from saltus.contracts.market import Currency, Market
from saltus.contracts.models import AnyModel, reads_surface
from saltus.contracts.products import AnyProduct
from saltus.contracts.times import Day

MAX_TAGS = 200
MAX_TAG_LENGTH = 10_000

Signed = Annotated[Real, Field(ge=-1e15, le=1e15)]


def check_surface_is_read(market: Market, model: AnyModel) -> None:
    """Refuses a surface that the model does not read, and a model of a surface in a market that does not suit it."""
    if not reads_surface(model):
        if market.surface:
            cure = "use local_volatility, or heston with leverage, or remove it"
            raise invalid(f"This model has a smile of its own, and would not reprice it: {cure}", "market.surface")
    elif market.surface is None:
        raise invalid(
            "The model reprices a surface: give one, or calibrate local_volatility to a chain", "market.surface"
        )
    elif market.dividend_model == "escrowed":
        raise invalid("The models of a surface drop the price by each dividend: use spot", "market.dividend_model")
    elif model.term_structure:
        raise invalid("The surface gives the term structure: remove it", "model.term_structure")


class Marks(Contract):
    """Today's market and model for one underlying."""

    market: Market
    """Spot, rates, the valuation date and past closes."""
    model: AnyModel
    """The law of the underlying."""

    @model_validator(mode="after")
    def _agree_on_a_surface(self) -> Self:
        check_surface_is_read(self.market, self.model)
        return self

    def at_spot(self, spot: float) -> "Marks":
        """Returns the marks after the spot has moved. Any surface keeps the spot at which it was quoted."""
        surface = self.market.surface
        if surface and surface.spot is None:
            surface = surface.model_copy(update={"spot": self.market.spot})
        return self.with_market(spot=spot, surface=surface)

    def with_market(self, **fields: Any) -> "Marks":
        """Returns the marks with these fields of their market replaced. The new values are not checked."""
        return self.model_copy(update={"market": self.market.model_copy(update=fields)})


class Position(Contract):
    """A quantity of one product."""

    id: Name
    """Unique within the portfolio."""
    underlying: Name | None = absent()
    """The name of its marks. `cash` needs none, and nor does a trade that names the members of its basket."""
    quantity: Signed
    """In units of the underlying. Negative if sold."""
    product: AnyProduct
    """The terms of one unit."""
    tags: Annotated[dict[Name, Annotated[str, Field(max_length=MAX_TAG_LENGTH)]], Field(max_length=MAX_TAGS)] = {}
    """Names and texts, such as its book, by which totals may be grouped."""
    currency: Currency | None = None
    """That of its terms. The trade fails if its underlying's marks are in another, unless they give a `quanto` for it."""
    price: Signed | None = absent()
    """What was paid for one unit, or received for it if it was sold. A close-out or a partial fill is another trade."""
    fees: Signed | None = absent()
    """What the whole deal cost besides, in currency units."""
    trade_date: Day | None = absent()
    """When it was dealt. A run of an earlier day leaves it out, and its cash counts from then."""
    ended_on: Day | None = absent()
    """The day on which its holder exercised it, or its issuer called it. It pays then."""
    terms_as_of: Day | None = absent()
    """The day in whose shares its quantity and its terms are stated. It is adjusted for the splits after that."""

    @model_validator(mode="after")
    def _terms_fit_together(self) -> Self:
        if self.underlying is None and self.product.needs_underlying:
            raise invalid("Field required", "underlying")
        if self.ended_on and (fault := self.product.why_it_cannot_end_on(self.ended_on)):
            raise invalid(fault, "ended_on")
        if self.ended_on and self.trade_date and self.ended_on < self.trade_date:
            raise invalid("It is before trade_date: correct one of them", "ended_on")
        return self

    @property
    def marks_name(self) -> str:
        """The name of its underlying, or an empty one for cash that has none."""
        return self.underlying or ""

    @property
    def cost(self) -> float | None:
        """What the deal cost with its fees, in its own currency, if it has a price."""
        return None if self.price is None else self.quantity * self.price + (self.fees or 0.0)

    def tag(self, name: str) -> str:
        """Returns the text of a tag whose name is this in any letter case, or an empty one."""
        folded = name.casefold()
        return self.tags.get(name) or next((text for own, text in self.tags.items() if own.casefold() == folded), "")


def tag_columns(trades: Iterable[Position], most: int) -> Callable[[dict[str, str]], dict[str, str]]:
    """Returns what makes a row's cells of a trade's tags: one for each, or if the trades have too many names, one for all."""
    if len({name for trade in trades for name in trade.tags}) > most:
        return lambda tags: {"tags": json.dumps(tags, ensure_ascii=False)}
    return lambda tags: {f"tags.{name}": text for name, text in tags.items()}


class Portfolio(Contract):
    """A book of positions."""

    trades: list[Position]
    """The positions."""

    @model_validator(mode="after")
    def _ids_differ(self) -> Self:
        for name, count in Counter(trade.id for trade in self.trades).most_common(1):
            if count > 1:
                raise invalid(f"{count} trades have the id {name!r}: give each its own", "trades")
        return self
