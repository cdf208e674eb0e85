"""What is to be valued, and what has been decided about how."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from saltus.contracts.methods import MethodThatRan
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Notice
from saltus.market import Market
from saltus.models.base import Model
from saltus.planning.greeks import Greek
from saltus.products.base import Claim, Trade


@dataclass(frozen=True, eq=False)
class Problem:
    request: PriceRequest
    market: Market
    model: Model[Any]
    trade: Trade
    greeks: tuple[Greek, ...]
    tolerances: dict[str, float]
    """For `price` and for Greeks, by name. Empty when the number of paths is given."""

    @property
    def claim(self) -> Claim:
        assert self.trade.claim is not None
        return self.trade.claim

    @property
    def discount(self) -> float:
        return self.market.discount(self.request.product.maturity)

    @property
    def outputs(self) -> list[str]:
        return ["price", *(greek.name for greek in self.greeks)]


class Choice(NamedTuple):
    estimator: str
    of: str = "plain"
    """What a finite difference differences: the `plain` or `conditional` value, or the `pathwise` delta."""


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    method: MethodThatRan
    choices: dict[str, Choice] = field(default_factory=dict)
    """A simulation's estimator for each output."""
    warnings: tuple[Notice, ...] = ()
