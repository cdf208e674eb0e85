"""What is left of a product today, once its dates are years and its past is known."""

from dataclasses import dataclass
from typing import Self

from saltus.claims.claim import NO_CLAIM, Claim
from saltus.claims.linear import CashFlow, Linear
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.results import Notice


@dataclass(frozen=True, eq=False)
class Trade:
    """A claim, which needs a model, and dated cash flows, which do not. It is worth their sum."""

    payment_time: float
    """When the claim is paid, in years from today. Its events may pay earlier."""
    claim: Claim = NO_CLAIM
    cash_flows: tuple[CashFlow, ...] = ()
    notional: float | None = None
    """What the default tolerance is a basis point of, if it is not the spot."""
    warnings: tuple[Notice, ...] = ()
    european: StrikePayoff | None = None
    """The call or the put, if the trade is one whose price has an implied volatility."""
    maturity: float = 0.0
    """In years from today. The cash dividends up to then are escrowed."""
    schedule_field: str = "product"
    """Where the request states the claim's dates, for a refusal to name."""

    @classmethod
    def paying(cls, amount: Linear, time: float, notional: float | None = None) -> Self:
        """Returns a trade that is one cash flow, with no option left in it."""
        return cls(time, cash_flows=(CashFlow(time, amount),), notional=notional)
