"""The methods and their options."""

from typing import Annotated, Any, Literal

from pydantic import Field

from saltus.contracts.base import Contract, Flag, Whole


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


class Simulated(Contract):
    """What every simulation takes."""

    sequence: Literal["pseudo"] = "pseudo"
    """The kind of random numbers."""
    control_variate: Literal[False] = False
    """Whether to subtract a control of known mean."""
    importance_sampling: Literal[False] = False
    """Whether to sample under a tilted law."""

    def option(self, name: str, default: Any = None) -> Any:
        """For the options that only some simulations have."""
        return vars(self).get(name, default)


GaussianEstimator = Literal[
    "auto", "pathwise", "likelihood_ratio", "lr_pathwise", "pathwise_lr", "conditional", "finite_difference"
]


class Exact(Simulated):
    """Simulation from the exact law of each step."""

    type: Literal["exact"] = "exact"
    estimator: GaussianEstimator = "auto"
    """How every Greek is estimated. `lr_pathwise` and `pathwise_lr` are the mixed gammas."""
    representation: Literal["time_change", "gamma_difference"] = "time_change"
    """`gamma_difference` draws variance gamma as the difference of two gamma processes."""
    construction: Literal["sequential"] = "sequential"
    """The order in which the dates are drawn."""
    center_score: Flag = True
    """Whether to subtract the sample mean from each score, which lowers the variance."""


class BroadieKaya(Simulated):
    """Simulation of Heston, Bates and SVCJ with no time stepping between the product's dates."""

    type: Literal["broadie_kaya"] = "broadie_kaya"
    estimator: Literal[GaussianEstimator, "reset_formula"] = "auto"
    """How every Greek is estimated. `reset_formula` prices a forward start at its reset."""
    integrated_variance: Literal["gamma_expansion", "inversion"] = "gamma_expansion"
    """How the integral of the variance is drawn. `inversion` is the paper's way, and is far slower."""
    inner_paths: Annotated[int, Field(strict=True, ge=1, le=10_000), Whole] = 1
    """Price paths for each variance path. `paths` counts variance paths."""


Simulation = Exact | BroadieKaya
AnyMethod = Annotated[Auto | MonteCarlo | Fourier | Simulation, Field(discriminator="type")]
MethodThatRan = Annotated[ClosedForm | Fourier | Simulation, Field(discriminator="type")]
