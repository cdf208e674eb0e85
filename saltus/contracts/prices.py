"""Many prices at once."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field

from saltus.contracts.buckets import Buckets
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.products import AnyProduct
from saltus.contracts.requests import Accuracy, GreekName, OnMarks, Seed
from saltus.contracts.results import Answer, Computed, PriceResult, TradeFailure, estimate_columns, format_estimate
from saltus.contracts.rows import MAY_BE_ROWS
from saltus.contracts.tables import Table

MAX_PRODUCTS = 10_000


class PricesRequest(OnMarks):
    """Many trades, on the same marks."""

    products: Annotated[list[AnyProduct], Field(min_length=1, max_length=MAX_PRODUCTS)]
    """The trades. One that cannot be priced fails alone."""
    greeks: Annotated[list[GreekName], Field(max_length=64)] = []
    """As for one trade."""
    buckets: Buckets | None = None
    """As for one trade."""
    method: AnyMethod = Auto()
    """How to compute."""
    accuracy: Accuracy = Accuracy()
    """When to stop, for each product."""
    seed: Seed = 0
    """Every product draws the same random numbers from it."""


class FailedPrice(Answer):
    """A product that could not be priced."""

    error: TradeFailure
    """Why. Its `field` is as a request for this one product would have it."""


class PricesResult(Computed):
    """A result for each product."""

    prices: Annotated[Sequence[Annotated[PriceResult | FailedPrice, Field(union_mode="left_to_right")]], *MAY_BE_ROWS]
    """In the order of the request."""

    def _tables(self) -> list[Table]:
        results = [each for each in self.prices if isinstance(each, PriceResult)]
        greeks = list(dict.fromkeys(name for each in results for name in each.risks))
        rows = []
        for place, each in enumerate(self.prices):
            if isinstance(each, FailedPrice):
                cells = ["" for _ in range(1 + len(greeks))] + [f"{each.error.field}: {each.error.message}"]
            else:
                cells = [*map(format_estimate, (each.price, *map(each.risks.get, greeks))), each.method.type]
            rows.append([str(place), *cells])
        return [Table("Prices", ["", "price", *greeks, "method"], rows)]

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"error": f"{each.error.field}: {each.error.message}"}
            if isinstance(each, FailedPrice)
            else estimate_columns({"price": each.price, **each.risks})
            | {"implied_volatility": each.implied_volatility, "method": each.method.type, "converged": each.converged}
            for each in self.prices
        ]
