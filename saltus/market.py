"""Forwards and discount factors. Nothing else reads a rate."""

import math

from saltus.contracts import market as terms
from saltus.numerics.arrays import Number


class Market:
    def __init__(self, quotes: terms.Market) -> None:
        self.spot = quotes.spot
        self.short_rate = quotes.rate
        self.short_carry = quotes.rate - quotes.dividend_yield

    def log_forward(self, time: Number) -> Number:
        return math.log(self.spot) + self.short_carry * time

    def discount(self, time: float) -> float:
        return math.exp(-self.short_rate * time)
