"""A surface of implied volatilities."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from saltus.contracts.base import Contract, Price, Real, absent, invalid
from saltus.contracts.times import TimeOrPast

MAX_EXPIRIES = 200
MAX_STRIKES = 1000
MOST_VOLATILITY = 20
_SURELY_PERCENT = 5

Sticky = Literal["strike", "moneyness", "local_volatility"]


class Expiry(Contract):
    """One expiry's smile."""

    time: TimeOrPast
    """In years, or a date. One that is not after today does not count."""
    strikes: Annotated[list[Price], Field(min_length=1, max_length=MAX_STRIKES)]
    """In currency units, in any order."""
    volatilities: Annotated[list[Annotated[Real, Field(ge=1e-4)]], Field(max_length=MAX_STRIKES)]
    """Black's, on the forward, one for each strike: 0.2 is 20%."""

    @model_validator(mode="after")
    def _pairs_up(self) -> Self:
        if len(self.strikes) != len(self.volatilities):
            raise invalid("Give one volatility for each of the strikes", "volatilities")
        if min(self.volatilities) > _SURELY_PERCENT or max(self.volatilities) > MOST_VOLATILITY:
            raise invalid("These look like percentages: write 20% as 0.2", "volatilities")
        if len(set(self.strikes)) < len(self.strikes):
            raise invalid(f"{Counter(self.strikes).most_common(1)[0][0]:g} is listed twice: give it once", "strikes")
        return self


class Surface(Contract):
    """Implied volatilities by expiry and strike. Arbitrage among them is refused, unless rounding explains it."""

    expiries: Annotated[list[Expiry], Field(min_length=1, max_length=MAX_EXPIRIES)]
    """In any order. Each has strikes of its own."""
    sticky: Sticky = "strike"
    """What stays put as the spot moves, in delta, gamma and scenarios: the volatility at each `strike`, that at each
    `moneyness`, or the `local_volatility` at each price."""
    spot: Price | None = absent()
    """The spot at which it was quoted, if that is not the market's. `sticky` then says what the move has done to it."""
