"""What a payoff computes on a block. Arrays have a row for each time and a column for each path."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from saltus.numerics.arrays import Array

C = TypeVar("C")


class Integral(NamedTuple):
    """The payoff's mean over a standard normal Z, when the log prices are centres + loadings·Z."""

    value: Array
    slopes: Callable[[], tuple[Array, Array]]
    """In the centres and in the loadings. A price alone never asks."""
    curvature: Array | None
    """The second derivative in a shift of all the centres. None if the value has kinks."""


class Payoff(ABC, Generic[C]):
    def __init__(self, claim: C) -> None:
        self.claim = claim

    @abstractmethod
    def value(self, log_prices: Array) -> Array: ...

    def gradient(self, log_prices: Array) -> Array:
        """In the log prices. Only continuous payoffs have one."""
        raise NotImplementedError

    @abstractmethod
    def integrate(self, centres: Array, loadings: Array) -> Integral:
        """The loadings are positive, and rise with time."""

    def first_in_doubt(self, means: Array, variances: Array) -> Array:
        """Where `curvature` is None: for each path, the first time whose Gaussian noise can change the payoff."""
        raise NotImplementedError
