"""Payoffs that are a function of a sum over the returns."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saltus.claims.payoff import PathPayoff
from saltus.market.dividends import Drops
from saltus.numerics.arrays import TINY, Array

_LEAST_SHARE_LEFT = 1e-6  # of a price that has fallen to about its next dividend


class Bounds(NamedTuple):
    """A floor and a cap. Either may be infinite."""

    floor: float
    cap: float

    @classmethod
    def of(cls, floor: float | None, cap: float | None) -> "Bounds":
        return cls(-math.inf if floor is None else floor, math.inf if cap is None else cap)

    def hold(self, values: Array) -> Array:
        """Returns the values, held within the bounds."""
        held: Array = np.minimum(np.maximum(values, self.floor), self.cap)
        return held

    def are_around(self, values: Array) -> Array:
        """Returns whether each value is strictly between them."""
        return (self.floor < values) & (values < self.cap)


class ReturnsPayoff(PathPayoff):
    """A payoff of the log returns."""

    def __init__(self, base: float | None, drops: Drops | None = None) -> None:
        """`base` is the close from which a return runs to the first date, or None if that date only starts them.

        `drops` are taken off the price on each date but the last, before it starts the next return.
        """
        self._base = base
        self._drops = drops

    @abstractmethod
    def of_returns(self, log_returns: Array) -> Array:
        """Returns what is paid on each path, from a block of its log returns."""

    @abstractmethod
    def by_returns(self, log_returns: Array) -> Array:
        """Returns that value's derivative in each log return, as a block."""

    def _shares_left(self, log_prices: Array) -> Iterator[tuple[int, Array, Array]]:
        """Yields each date that a dividend follows, the share of its price that is left, and that share's elasticity."""
        if self._drops is None:
            return
        kept, cash = self._drops
        for date in np.flatnonzero((kept < 1) | (cash > 0)).tolist():
            paid = cash[date] * np.exp(-log_prices[date])
            left = np.maximum(kept[date] - paid, _LEAST_SHARE_LEFT)
            yield date, left, np.where(left > _LEAST_SHARE_LEFT, paid / left, 0.0)

    def _return_from(self, date: int) -> int:
        return date if self._base is None else date + 1

    def _log_returns(self, log_prices: Array) -> Array:
        if self._base is None:
            returns = np.diff(log_prices, axis=0)
        else:
            returns = np.diff(log_prices, axis=0, prepend=math.log(self._base))
        for date, left, _ in self._shares_left(log_prices):
            returns[self._return_from(date)] -= np.log(left)
        return returns

    def value(self, log_prices: Array) -> Array:
        return self.of_returns(self._log_returns(log_prices))

    def gradient(self, log_prices: Array) -> Array:
        by_returns = self.by_returns(self._log_returns(log_prices))
        # A price ends one return and starts the next.
        with_base = -np.diff(by_returns, axis=0, prepend=0.0, append=0.0)
        gradient = with_base if self._base is None else with_base[1:]
        for date, _, elasticity in self._shares_left(log_prices):
            gradient[date] -= elasticity * by_returns[self._return_from(date)]
        return gradient


class CliquetTerms(NamedTuple):
    """What a cliquet pays."""

    amount: float
    each: Bounds
    total: Bounds
    so_far: float
    """The sum of the past returns, each held within its bounds."""


class CliquetPayoff(ReturnsPayoff):
    """Pays the amount times the held sum of the held simple returns."""

    def __init__(self, base: float | None, terms: CliquetTerms) -> None:
        super().__init__(base)
        self._terms = terms

    def _sum(self, returns: Array) -> Array:
        total: Array = self._terms.so_far + self._terms.each.hold(returns).sum(0)
        return total

    def of_returns(self, log_returns: Array) -> Array:
        return self._terms.amount * self._terms.total.hold(self._sum(np.expm1(log_returns)))

    def by_returns(self, log_returns: Array) -> Array:
        terms, returns = self._terms, np.expm1(log_returns)
        counts = terms.each.are_around(returns) & terms.total.are_around(self._sum(returns))
        return np.where(counts, terms.amount * (1 + returns), 0.0)


class SwapTerms(NamedTuple):
    """What a variance or volatility swap pays."""

    amount: float
    strike: float
    cap: float
    """Both are volatilities. The cap may be infinite."""
    on_variance: bool
    weight: float
    """Of one squared log return in the realised variance."""
    so_far: float
    """The past returns' part of that variance."""


class SwapPayoff(ReturnsPayoff):
    """Pays the amount times the capped realised variance or volatility, less its strike."""

    def __init__(self, base: float | None, terms: SwapTerms, drops: Drops | None = None) -> None:
        super().__init__(base, drops)
        self._terms = terms

    def _variance(self, log_returns: Array) -> Array:
        variance: Array = self._terms.so_far + self._terms.weight * np.einsum("ji,ji->i", log_returns, log_returns)
        return variance

    def of_returns(self, log_returns: Array) -> Array:
        terms = self._terms
        variance = np.minimum(self._variance(log_returns), terms.cap**2)
        paid: Array = variance - terms.strike**2 if terms.on_variance else np.sqrt(variance) - terms.strike
        return terms.amount * paid

    def by_returns(self, log_returns: Array) -> Array:
        terms, variance = self._terms, self._variance(log_returns)
        by_variance = 1.0 if terms.on_variance else 0.5 / np.sqrt(np.maximum(variance, TINY))
        slopes: Array = (
            np.where(variance < terms.cap**2, 2 * terms.amount * terms.weight * by_variance, 0.0) * log_returns
        )
        return slopes
