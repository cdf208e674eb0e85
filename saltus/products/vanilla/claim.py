"""The claim of a forward start whose reset is still to come."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from saltus.claims.claim import Claim, Forwards, Hints, last_price_control
from saltus.claims.log_linear import LogLinearClaim
from saltus.claims.strike_payoff import StrikePayoff
from saltus.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class ForwardStartClaim(LogLinearClaim):
    """Pays S(reset)·option(S(maturity)/S(reset))."""

    starts_forward = True

    @classmethod
    def between(cls, reset: float, maturity: float, option: StrikePayoff) -> Self:
        return cls(np.array([reset, maturity]), option, weights=np.array([-1.0, 1.0]), scaling=np.array([1.0, 0.0]))

    @cached_property
    def hints(self) -> Hints:
        return super().hints._replace(controls=self._controls)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        return [*last_price_control(times, spot), Forwards(times, self.scaling)]
