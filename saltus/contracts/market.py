"""Today's market for one underlying."""

from typing import Annotated

from pydantic import Field

from saltus.contracts.base import Contract, Price, Real

Rate = Annotated[Real, Field(ge=-2, le=2)]


class Market(Contract):
    """Spot and rates. Under every model, the mean of the price is the forward that these give."""

    spot: Price
    """Price of the underlying today, in currency units."""
    rate: Rate
    """Interest rate per year, continuously compounded: 0.05 is 5%."""
    dividend_yield: Rate = 0.0
    """Dividend yield per year, continuously compounded."""
