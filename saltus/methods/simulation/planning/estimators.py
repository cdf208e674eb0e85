"""The ways to turn a path into a sample of an output."""

from enum import StrEnum
from typing import NamedTuple


class Estimator(StrEnum):
    """Each value is the name that a result gives."""

    PLAIN = "plain"
    """The payoff itself."""
    CONDITIONAL = "conditional"
    """The payoff with one Gaussian factor integrated out, or the derivative of that."""
    PATHWISE = "pathwise"
    """The payoff's derivative along the path."""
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


class Choice(NamedTuple):
    """How one output is estimated."""

    estimator: Estimator
    of: Estimator = Estimator.PLAIN
    """What a finite difference differences: the plain or the conditional value, or the pathwise delta."""
    label: str | None = None
    """Its name in the result, if the sampler's tangents and scores make it another estimator."""
    spreads: tuple[int, ...] = ()
    """For theta: the numbers of steps over which the loss of time is spread, if it is."""
