"""Any claim under cash dividends: paths follow the free price, and its payoff is given the whole one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from saltus.claims.claim import Claim, PayingRegion
from saltus.claims.payoff import BridgedPayoff, PathPayoff
from saltus.claims.running import Extreme
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array


class _OnWholePrice(PathPayoff):
    def __init__(self, inner: PathPayoff, escrows: Array) -> None:
        self._inner = inner
        self._escrows = escrows[:, None]
        self.uses_quick_exp = inner.uses_quick_exp

    def value(self, log_prices: Array) -> Array:
        return self._inner.value(np.log(np.exp(log_prices) + self._escrows))

    def gradient(self, log_prices: Array) -> Array:
        free = np.exp(log_prices)
        whole = free + self._escrows
        gradient: Array = self._inner.gradient(np.log(whole)) * (free / whole)
        return gradient


@dataclass(frozen=True, eq=False)
class EscrowedClaim(Claim):
    """Offers the payoffs of a claim that knows nothing of escrows. Its transform and its integral no longer hold."""

    inner: Claim

    @classmethod
    def of(cls, inner: Claim) -> Self:
        return cls(inner.times, inner, continuously_monitored=inner.continuously_monitored)

    @property
    def extreme(self) -> Extreme | None:
        return self.inner.extreme

    @property
    def has_path_payoff(self) -> bool:
        return self.inner.has_path_payoff

    def payoff(self, timeline: Timeline) -> PathPayoff:
        return _OnWholePrice(self.inner.payoff(timeline), timeline.escrows)

    @property
    def is_lipschitz(self) -> bool:
        return self.inner.is_lipschitz

    @property
    def extreme_side(self) -> float:
        return self.inner.extreme_side

    @property
    def has_bridged_payoff(self) -> bool:
        return self.inner.has_bridged_payoff

    def bridged_payoff(self, timeline: Timeline) -> BridgedPayoff:
        return self.inner.bridged_payoff(timeline)

    @property
    def is_never_negative(self) -> bool:
        return self.inner.is_never_negative

    @property
    def pays_early(self) -> bool:
        return self.inner.pays_early

    @property
    def reads_spot(self) -> bool:
        return self.inner.reads_spot

    @property
    def growth(self) -> Array | None:
        # A dividend that is to come puts a floor under a price, so a ratio to it grows like the later price.
        return None if self.inner.growth is None else np.ones(len(self.times))

    @property
    def cash_at_stake(self) -> float:
        return self.inner.cash_at_stake

    @property
    def units_at_stake(self) -> float:
        return self.inner.units_at_stake

    def log_distances(self, log_prices: Array) -> Array:
        return self.inner.log_distances(log_prices)

    def paying_region(self) -> PayingRegion | None:
        return self.inner.paying_region()

    def controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the inner claim's controls and, if its value is known, that claim itself on the free price."""
        controls = self.inner.controls(times, spot)
        return [*controls, self.inner] if self.inner.has_transform and not self.continuously_monitored else controls
