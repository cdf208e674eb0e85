"""A product as it stands today: its status, what it has paid, and what is left of it."""

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

from saltus.claims.claim import NO_CLAIM, Claim
from saltus.claims.linear import CashFlow, Linear
from saltus.claims.strike_payoff import StrikePayoff
from saltus.contracts.results import Notice, TemplateUsed
from saltus.contracts.status import Status
from saltus.programs.interpreter import Right


class Payment(NamedTuple):
    """Cash that one unit of a trade paid on a past day."""

    day: date
    amount: float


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
    """In years from today. The cash dividends up to then count."""
    schedule_field: str = "product"
    """Where the request states the claim's dates, for a refusal to name."""
    status: Status = Status.LIVE
    paid: tuple[Payment, ...] = ()
    """What it has paid since the day that was asked for, which is no part of its value. Today's payments are."""
    paid_undated: float = 0.0
    """What a breach that its terms state has paid, on a day that they do not, unless the closes show that to be before."""
    shares_held: float = 0.0
    """Shares of the underlying, on which it earns the dividend yield besides."""
    funding_spread: float = 0.0
    rights_today: tuple[Right, ...] = ()
    """In order, the parties that may end it now, each with all that it would then pay today."""
    template: TemplateUsed | None = None

    @property
    def cash_paid(self) -> float:
        """The sum of `paid`, with no interest."""
        return math.fsum(payment.amount for payment in self.paid)

    @classmethod
    def paying(cls, amount: Linear, time: float, notional: float | None = None) -> Self:
        """Returns a trade that is one cash flow, with no option left in it."""
        return cls(time, cash_flows=(CashFlow(time, amount),), notional=notional)
