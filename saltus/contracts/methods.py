"""The methods and their options."""

from typing import Annotated, Literal

from pydantic import Field

from saltus.contracts.base import Contract, Flag


class Auto(Contract):
    """The fastest method that is valid for the trade, and the best valid estimator for each Greek."""

    type: Literal["auto"] = "auto"


class MonteCarlo(Contract):
    """As `auto`, among the simulation methods."""

    type: Literal["monte_carlo"] = "monte_carlo"


class ClosedForm(Contract):
    """Discounted forwards, for a trade with no option left in it. Only `auto` chooses it."""

    type: Literal["closed_form"] = "closed_form"


class Fourier(Contract):
    """Inversion of the model's transform, to near machine precision."""

    type: Literal["fourier"] = "fourier"


class Exact(Contract):
    """Simulation from the exact law of each step."""

    type: Literal["exact"] = "exact"
    estimator: Literal[
        "auto", "pathwise", "likelihood_ratio", "lr_pathwise", "pathwise_lr", "conditional", "finite_difference"
    ] = "auto"
    """How every Greek is estimated. `lr_pathwise` and `pathwise_lr` are the mixed gammas."""
    representation: Literal["time_change", "gamma_difference"] = "time_change"
    """`gamma_difference` draws variance gamma as the difference of two gamma processes."""
    construction: Literal["sequential"] = "sequential"
    """The order in which the dates are drawn."""
    center_score: Flag = True
    """Whether to subtract the sample mean from each score, which lowers the variance."""
    sequence: Literal["pseudo"] = "pseudo"
    """The kind of random numbers."""
    control_variate: Literal[False] = False
    """Whether to subtract a control of known mean."""
    importance_sampling: Literal[False] = False
    """Whether to sample under a tilted law."""


Simulated = Exact
AnyMethod = Annotated[Auto | MonteCarlo | Fourier | Exact, Field(discriminator="type")]
MethodThatRan = Annotated[ClosedForm | Fourier | Exact, Field(discriminator="type")]
