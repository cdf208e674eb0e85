"""What is to be valued, and what has been decided about how."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from saltus.contracts.methods import MethodThatRan, Simulated
from saltus.contracts.requests import PriceRequest
from saltus.contracts.results import Notice
from saltus.market import Market
from saltus.models.base import Model
from saltus.numerics.arrays import Array
from saltus.planning.greeks import Greek
from saltus.products.base import Claim, Trade

PINNED = Notice(
    code="bias_not_estimated",
    message="You pinned an approximation, so its bias is not estimated, and tolerances apply to std_error alone.",
)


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
    def maturity(self) -> float:
        return self.market.years(self.request.product.maturity, "product.maturity")

    @property
    def discount(self) -> float:
        return self.market.discount(max(self.maturity, 0.0))

    @property
    def undiscounted_tolerances(self) -> Array:
        """For each output; a hair inside, so that rounding cannot leave a finished run outside them."""
        return np.array([self.tolerances.get(name, np.inf) * 0.9999 / self.discount for name in self.outputs])

    @property
    def outputs(self) -> list[str]:
        return ["price", *(greek.name for greek in self.greeks)]


class Choice(NamedTuple):
    estimator: str
    of: str = "plain"
    """What a finite difference differences: the `plain` or `conditional` value, or the `pathwise` delta."""
    label: str | None = None
    """Its name in the result, if the sampler's tangents and scores make it another estimator."""


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    method: MethodThatRan
    choices: dict[str, Choice] = field(default_factory=dict)
    """A simulation's estimator for each output."""
    warnings: tuple[Notice, ...] = ()
    tilt: Array | None = None
    """For importance sampling: the exponential tilt of each step."""
    controls: tuple[Claim, ...] = ()

    def is_pinned(self, output: str) -> bool:
        """Whether this output rests on an approximation that the caller chose."""
        moved = any(greek.wrt for greek in self.problem.greeks if greek.name == output)
        return (
            bool(self.choices)
            and isinstance(self.method, Simulated)
            and (self.method.pinned or (moved and self.by_saddlepoint))
        )

    @property
    def by_saddlepoint(self) -> bool:
        return isinstance(self.method, Simulated) and self.method.estimator.startswith("saddlepoint")
