"""The part of a Greek that comes from the payoff's terms, on paths that are held still."""

from collections.abc import Callable
from typing import Self, TypeAlias

from saltus.claims.claim import Claim
from saltus.claims.payoff import PathPayoff
from saltus.market.factors import Kind
from saltus.market.greeks import Greek
from saltus.market.timeline import Timeline
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array

_TINY_BUMP = 1e-6  # in the log of what moves: both the curvature and the rounding are then under 1e-9 of it

PayoffOn: TypeAlias = Callable[[Timeline], PathPayoff]


class PayoffTermsSlope:
    """The part of a Greek that comes from what the payoff reads of the timeline, with every path held still.

    That is the interest on cash which is paid early, cash dividends, dividends that are added back
    to returns, or an extreme that starts at the spot.
    """

    @classmethod
    def of(
        cls, claim: Claim, timeline: Timeline, greek: Greek, estimator: Estimator, payoff_on: PayoffOn
    ) -> Self | None:
        """Returns this part of a Greek, or None if it has none."""
        if greek.in_spot:
            has_part = claim.hints.reads_spot
        elif greek.factor.kind is Kind.DIVIDEND and claim.hints.reads_dividends:
            has_part = True
        else:
            has_part = bool((greek.rate_slope and claim.hints.pays_early) or timeline.moves_prices(greek))
        return cls(payoff_on, timeline, greek, estimator) if has_part else None

    def __init__(self, payoff_on: PayoffOn, timeline: Timeline, greek: Greek, estimator: Estimator) -> None:
        is_in_cash = greek.in_spot or greek.cash_ex_date is not None
        self._bump = _TINY_BUMP * (timeline.spot if is_in_cash else 1 / timeline.payment_time)
        self._higher = payoff_on(timeline.with_terms_bumped(greek, self._bump))
        self._lower = payoff_on(timeline.with_terms_bumped(greek, -self._bump))
        self._estimator = estimator
        self._rate_slope = greek.rate_slope
        self._is_flat_interest = not (greek.in_spot or greek.profile or timeline.moves_prices(greek))

    def samples(self, block: PayoffBlock) -> Array:
        """Returns this part's samples, on the paths of the claim's own block."""
        paths = block.paths
        if self._is_flat_interest and self._estimator is Estimator.CONDITIONAL:
            interest = block.integral.interest
            if interest is not None:  # it saves two more integrals
                return paths.weighted(self._rate_slope * interest, self._estimator)
        higher = PayoffBlock(self._higher, paths).value(self._estimator)
        lower = PayoffBlock(self._lower, paths).value(self._estimator)
        return paths.weighted((higher - lower) / (2 * self._bump), self._estimator)
