"""Any claim under escrowed dividends: methods follow the modelled price, and its payoff is given the price itself."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saltus.claims.claim import Claim, Hints, OnTimeSteps, SpotTie
from saltus.claims.forms import Extreme, OfExtremeAndEnd
from saltus.claims.log_linear import has_transform
from saltus.claims.payoff import PathPayoff
from saltus.market import Market
from saltus.market.price_map import PriceMap
from saltus.market.timeline import Timeline
from saltus.numerics.arrays import Array
from saltus.programs.operations import Program

_FORMS_THAT_STILL_HOLD = Extreme, OfExtremeAndEnd, OnTimeSteps


def on_modelled_price(claim: Claim, market: Market) -> Claim:
    """Returns a claim that pays the same as this one, and that methods can value in a market with escrowed dividends."""
    if not len(market.escrow.times) or claim.is_empty or claim.hints.reads_price_map:
        return claim
    reads_earlier_price = claim.continuously_monitored or claim.hints.reads_spot
    if not reads_earlier_price and market.price_map(claim.times).is_identity:
        return claim
    return _MappedClaim(claim.times, claim, continuously_monitored=claim.continuously_monitored)


class _MappedPayoff(PathPayoff):
    def __init__(self, inner: PathPayoff, price_map: PriceMap) -> None:
        self._inner = inner
        self._map = price_map[:, None]
        self.uses_quick_exp = inner.uses_quick_exp

    def value(self, log_prices: Array) -> Array:
        return self._inner.value(self._map.log_prices(log_prices))

    def gradient(self, log_prices: Array) -> Array:
        modelled = np.exp(log_prices)
        prices = self._map.prices(modelled)
        gradient: Array = self._inner.gradient(np.log(prices)) * (modelled / prices)
        return gradient


@dataclass(frozen=True, eq=False)
class _MappedClaim(Claim):
    """A claim whose payoff is given mapped prices. Its transform and its Gaussian integral no longer hold."""

    inner: Claim

    @cached_property
    def program(self) -> Program:
        return self.inner.program

    def payoff(self, timeline: Timeline) -> PathPayoff:
        return _MappedPayoff(self.inner.payoff(timeline), timeline.price_map)

    def forms(self) -> Iterable[object]:
        return (form for form in self.inner.forms() if isinstance(form, _FORMS_THAT_STILL_HOLD))

    @cached_property
    def hints(self) -> Hints:
        inner = self.inner.hints
        # A dividend that is to come puts a floor under a price, so a ratio to it grows like the later price.
        growth = None if inner.growth is None else np.ones(len(self.times))
        return inner._replace(growth=growth, is_integrable=False, spot_tie=SpotTie(), controls=self._controls)

    def _controls(self, times: Array, spot: float) -> list[Claim]:
        """Returns the inner claim's controls and, if its value is known, that claim itself on the modelled price."""
        controls = self.inner.hints.controls(times, spot)
        is_known = has_transform(self.inner) and not (self.continuously_monitored or self.inner.hints.reads_dividends)
        return [*controls, self.inner] if is_known else controls
