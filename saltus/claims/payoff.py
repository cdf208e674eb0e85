"""What a claim computes on a block of paths. A block has a row for each date and a column for each path.

A `PathPayoff` is given the log of the modelled price, which is the price itself unless a cash dividend is still to come.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from saltus.numerics.arrays import Array


class IntegralSlopes(NamedTuple):
    """The derivatives of an `Integral`'s value, each as a block."""

    by_centre: Array
    by_loading: Array


class Integral(NamedTuple):
    """The payoff's mean over a standard normal Z, when the log prices are centres + loadings·Z."""

    value: Callable[[], Array]
    """Gives it on each path. The first three fields are functions, because an output seldom needs them all."""
    slopes: Callable[[], IntegralSlopes]
    bend: Callable[[], Array] | None
    """Gives the second derivative in a shift of all the centres, less the first. None if the value has kinks."""
    interest: Array | None = None
    """For each path, the derivative in the rate at which cash that is paid early grows until the payment time."""


class PathPayoff(ABC):
    """A claim's payoff on its dates, in money of the payment time."""

    uses_quick_exp = False
    """Whether it sums prices from `quick_exp`, whose small error then counts as a bias."""

    @abstractmethod
    def value(self, log_prices: Array) -> Array:
        """Returns what is paid on each path."""

    def gradient(self, log_prices: Array) -> Array:
        """Returns the value's derivative in each log price, as a new block. A claim whose hints say `is_lipschitz` has it."""
        raise NotImplementedError

    def value_and_gradient(self, log_prices: Array) -> tuple[Array, Array]:
        """Returns both. A payoff overrides this where the two share their work."""
        return self.value(log_prices), self.gradient(log_prices)

    def given(self, variances: Array) -> "PathPayoff":
        """Returns it for one block whose stochastic variance is known on each date. Only a party's choice reads that."""
        return self

    def integrate(self, centres: Array, loadings: Array) -> Integral:
        """Integrates over one Gaussian factor, whose loadings are positive and rise with time.

        A claim whose hints say `is_integrable` has it.
        """
        raise NotImplementedError

    def first_in_doubt(self, means: Array, variances: Array) -> Array:
        """Returns, for each path, the first date on which Gaussian log prices of these moments can change the payoff.

        It is needed only where the integral has no `bend`.
        """
        raise NotImplementedError


class BridgedPaths(NamedTuple):
    """Paths of the price on time steps. Within a step, its log is taken to be a Brownian bridge."""

    starts: Array
    """The log price as each step starts."""
    ends: Array
    """The log price as each step ends. If a dividend then goes ex, the next step starts lower."""
    last: Array
    """For each path, the log price at the horizon, after any dividend."""
    shares: Array
    """A column: each step's share of the horizon."""
    variances: Array
    """Of each step's bridge."""
    exponentials: Array | None
    """A standard exponential variate for each step, if the payoff `draws_extremes`."""
    elapsed: float
    """The share of the horizon that has already passed at the spot. It is 0 except in theta."""


class BridgedPayoff(ABC):
    """A continuously monitored claim's payoff, as nearly as time steps can give it."""

    draws_extremes = False

    @abstractmethod
    def value(self, paths: BridgedPaths) -> Array:
        """Returns what is paid on each path, in money of the payment time."""
