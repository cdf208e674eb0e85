"""The part of a Greek that comes from the payoff's terms, on paths that are held still."""

from saltus.market.greeks import Greek
from saltus.methods.core.problem import Problem
from saltus.methods.simulation.planning.estimators import Estimator
from saltus.methods.simulation.sampling.responses import PayoffBlock
from saltus.numerics.arrays import Array

_TINY_BUMP = 1e-6  # in the log of what moves: both the curvature and the rounding are then under 1e-9 of it


class MovingTerms:
    """The part of a Greek that moves no path, but what the payoff reads of the timeline.

    That is the interest on cash which is paid early, the price map of cash dividends, or an extreme that starts at the spot.
    """

    @staticmethod
    def are_in(problem: Problem, greek: Greek) -> bool:
        """Returns whether this Greek has such a part."""
        claim = problem.claim
        if greek.in_spot:
            return claim.hints.reads_spot
        return bool((greek.rate_slope and claim.hints.pays_early) or problem.timeline.price_map_slopes(greek).any())

    def __init__(self, problem: Problem, greek: Greek, estimator: Estimator) -> None:
        self._bump = _TINY_BUMP * (problem.market.spot if greek.in_spot else 1 / problem.payment_time)
        self._higher = problem.claim.payoff(problem.timeline.with_terms_bumped(greek, self._bump))
        self._lower = problem.claim.payoff(problem.timeline.with_terms_bumped(greek, -self._bump))
        self._estimator = estimator
        self._rate_slope = greek.rate_slope
        self._moves_only_interest = not (greek.in_spot or problem.timeline.price_map_slopes(greek).any())

    def samples(self, block: PayoffBlock) -> Array:
        """Returns this part's samples, on the paths of the claim's own block."""
        paths = block.paths
        if self._moves_only_interest and self._estimator is Estimator.CONDITIONAL:
            interest = block.integral.interest
            if interest is not None:  # it saves two more integrals
                return paths.weighted(self._rate_slope * interest, self._estimator)
        higher = PayoffBlock(self._higher, paths).value(self._estimator)
        lower = PayoffBlock(self._lower, paths).value(self._estimator)
        return paths.weighted((higher - lower) / (2 * self._bump), self._estimator)
