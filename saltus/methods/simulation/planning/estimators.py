"""The ways to turn a path into a sample of an output."""

from enum import StrEnum
from typing import NamedTuple

from saltus.claims.claim import Claim
from saltus.market.greeks import Greek


class Estimator(StrEnum):
    """Each value is the name that a result gives."""

    PLAIN = "plain"
    """The payoff itself."""
    CONDITIONAL = "conditional"
    """The payoff with one Gaussian factor integrated out, or the derivative of that."""
    PATHWISE = "pathwise"
    """The payoff's derivative along the path."""
    BLENDED = "blended"
    """That of a script, with the two sides of each condition blended over a narrow band."""
    LIKELIHOOD_RATIO = "likelihood_ratio"
    """The payoff times the score."""
    LR_PATHWISE = "lr_pathwise"
    """For gamma: the pathwise derivative of the likelihood-ratio delta."""
    PATHWISE_LR = "pathwise_lr"
    """For gamma: the pathwise delta times the score."""
    FINITE_DIFFERENCE = "finite_difference"
    """A difference between bumped worlds, on common random numbers."""
    SMOOTHED_PATHWISE = "smoothed_pathwise"
    """A difference of the payoff along the path's own tangent."""
    SCALING = "scaling"
    """Delta and gamma of a claim whose price is in proportion to the spot."""
    RESET_FORMULA = "reset_formula"
    """A forward start's Fourier value at its reset."""


MIXED_GAMMAS = (Estimator.LR_PATHWISE, Estimator.PATHWISE_LR)
SCORING = (Estimator.LIKELIHOOD_RATIO, *MIXED_GAMMAS)
"""The estimators that score the steps themselves."""


def is_faint(greek: Greek) -> bool:
    """Returns whether a Greek is small beside the noise of its samples, so that it repays more work than others get.

    Such are a second derivative in anything but the spot alone, and one in a part of the model's clock.
    """
    return bool((greek.second and not greek.in_spot) or (greek.wrt and greek.profile))


def difference_takes_controls(greek: Greek, claim: Claim) -> bool:
    """Returns whether the same difference is worth taking of the controls. Their terms never follow the spot."""
    return is_faint(greek) and not (greek.second and greek.second.in_spot and claim.hints.spot_tie.share)


class Choice(NamedTuple):
    """How one output is estimated."""

    estimator: Estimator
    of: Estimator = Estimator.PLAIN
    """The estimator of what a finite difference differences."""
    of_slopes: bool = False
    """Whether that is the first-order Greek in the Greek's first factor. If not, it is the value."""
    label: str | None = None
    """Its name in the result, if the sampler's tangents and scores make it another estimator."""
    spreads: tuple[int, ...] = ()
    """For theta: the numbers of steps over which the loss of time is spread, if it is."""

    @property
    def is_difference(self) -> bool:
        return self.estimator in (Estimator.FINITE_DIFFERENCE, Estimator.SMOOTHED_PATHWISE)

    @property
    def by_path(self) -> Estimator | None:
        """The estimator that differentiates or scores the paths, if one does."""
        if not self.is_difference:
            return self.estimator
        return self.of if self.of_slopes else None
