"""The methods and their options."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from saltus.contracts.base import Contract, Flag, Real, Whole, absent, invalid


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


class Recursion(Contract):
    """Fourier recursion from date to date, on a grid of log prices."""

    type: Literal["recursion"] = "recursion"


class ForwardEquation(Contract):
    """One solve forward in time, for options on one price over cash dividends or under a surface."""

    type: Literal["forward_equation"] = "forward_equation"


class Reflection(Contract):
    """Closed forms for continuous barriers, touches and lookbacks under Black-Scholes, by the reflection principle."""

    type: Literal["reflection"] = "reflection"


class ExerciseBoundary(Contract):
    """A Black-Scholes American, from the integral equation of its exercise boundary."""

    type: Literal["exercise_boundary"] = "exercise_boundary"


class WienerHopf(Contract):
    """Continuous exercise or monitoring under a Levy model, by the Wiener-Hopf factors of each time step."""

    type: Literal["wiener_hopf"] = "wiener_hopf"


class VarianceGrid(Contract):
    """Finite differences in the price and the variance, for Heston, with or without leverage, Bates and SVCJ."""

    type: Literal["variance_grid"] = "variance_grid"


class LocalGrid(Contract):
    """Finite differences in the price, for local volatility."""

    type: Literal["local_grid"] = "local_grid"


class VarianceGammaChange(Contract):
    """Fu's change of measure: the parameters to sample under, with nu as it is."""

    sigma: Annotated[Real, Field(ge=1e-8, le=10)]
    """Volatility to sample under, per square root of a year."""
    theta: Annotated[Real, Field(ge=-100, le=100)]
    """Drift to sample under, per year."""


SADDLEPOINT_ORDERS = {"saddlepoint_1": 1, "saddlepoint_2": 2}
"""The order of the saddlepoint density by which each of these estimators scores a step."""


class Simulated(Contract):
    """What every simulation takes."""

    sequence: Literal["pseudo", "sobol"] = "pseudo"
    """`sobol` is for `exact` and `transform_table`. Its errors come from 64 independent scrambles."""
    control_variate: Flag = False
    """Whether to subtract forwards, Europeans and geometric Asians of known value."""
    importance_sampling: Annotated[
        Annotated[Flag, Tag("[flag]")] | Annotated[VarianceGammaChange, Tag("[change]")],
        Discriminator(lambda value: "[change]" if isinstance(value, dict | VarianceGammaChange) else "[flag]"),
    ] = False
    """For `exact` and `transform_table`: an exponential tilt chosen for the trade. Or, for variance gamma as a
    difference of gammas, the parameters to sample under."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_importance_sampling(cls, data: Any) -> Any:
        """A centred score would bring back the paths that pay nothing, with their large weights."""
        if not isinstance(data, dict) or not (asked := data.get("importance_sampling")):
            return data
        defaults = {"center_score": False} | ({} if asked is True else {"representation": "gamma_difference"})
        return {name: value for name, value in defaults.items() if name in cls.model_fields} | data

    def option(self, name: str, default: Any = None) -> Any:
        """For the options that only some simulations have."""
        return vars(self).get(name, default)

    def untilted(self) -> Self:
        """The same options, with no importance sampling."""
        return self.model_copy(update={"importance_sampling": False})

    @property
    def pinned(self) -> bool:
        """Whether the caller has fixed the sampler's approximation, whose bias is then not estimated."""
        return any(self.option(name) for name in ("grid_step", "truncation", "epsilon", "cutoff"))

    @property
    def saddlepoint_order(self) -> int | None:
        """The order, 1 or 2, of the saddlepoint density that the estimator uses; or None if it uses none."""
        # Each subclass declares `estimator` with its own choices.
        return SADDLEPOINT_ORDERS.get(vars(self)["estimator"])


SaddlepointEstimator = Literal["saddlepoint_1", "saddlepoint_2"]
GaussianEstimator = Literal[
    "auto", "pathwise", "likelihood_ratio", "lr_pathwise", "pathwise_lr", "conditional", "finite_difference"
]


class Exact(Simulated):
    """Simulation from the exact law of each step."""

    type: Literal["exact"] = "exact"
    estimator: Literal[GaussianEstimator, SaddlepointEstimator] = "auto"
    """How every Greek is estimated. `lr_pathwise` and `pathwise_lr` are the mixed gammas."""
    representation: Literal["time_change", "gamma_difference"] = "time_change"
    """`gamma_difference` draws variance gamma as the difference of two gamma processes."""
    construction: Literal["sequential", "bridge"] = "sequential"
    """`bridge` draws the end first, and then each middle. It is what makes Sobol points work."""
    center_score: Flag = True
    """Whether to subtract the sample mean from each score, which lowers the variance."""


class BroadieKaya(Simulated):
    """Simulation of Heston, Bates and SVCJ with no time stepping between the product's dates."""

    type: Literal["broadie_kaya"] = "broadie_kaya"
    estimator: Literal[GaussianEstimator, "reset_formula"] = "auto"
    """How every Greek is estimated. `reset_formula` prices a forward start at its reset."""
    integrated_variance: Literal["gamma_expansion", "inversion"] = "gamma_expansion"
    """How the integral of the variance is drawn. `inversion` is the paper's way, and is far slower."""
    control_variate: Flag | None = absent()  # type: ignore[assignment]
    """Whether to subtract forwards, Europeans and geometric Asians of known value. Absent, it does so in a run to a
    tolerance on over 24 dates, where that saves nine paths in ten."""
    inner_paths: Annotated[int, Field(strict=True, ge=1, le=10_000), Whole] = 1
    """Price paths for each variance path. `paths` counts variance paths."""


class TransformTable(Simulated):
    """Simulation from tables of each step's CDF, made by inverting its transform."""

    type: Literal["transform_table"] = "transform_table"
    estimator: Literal["auto", "pathwise", "likelihood_ratio", SaddlepointEstimator, "finite_difference"] = "auto"
    """How every Greek is estimated."""
    grid_step: Annotated[Real, Field(ge=1e-9, le=100)] | None = None
    """Pins a uniform grid of this spacing, in log price."""
    truncation: Annotated[Real, Field(ge=1e-3, le=1e9)] | None = None
    """Pins the frequency at which the Fourier series is cut off, per unit of log price."""
    center_score: Flag = True
    """Whether to subtract the sample mean from each score."""


class CompoundPoisson(Simulated):
    """Simulation of the jumps above a cutoff."""

    type: Literal["compound_poisson"] = "compound_poisson"
    estimator: Literal[
        "auto", "pathwise", "pathwise_truncated_density", "combined", "likelihood_ratio", "finite_difference"
    ] = "auto"
    """How every Greek is estimated: Glasserman and Liu's PW1, PW2, PW + LRM and LRM."""
    epsilon: Annotated[Real, Field(ge=1e-9, le=100)] | None = None
    """Pins the cutoff, in log price. Absent, it is chosen from the tolerance."""
    normal_correction: Flag = True
    """Whether a Brownian motion stands in for the smaller jumps."""
    small_jump_density: (
        Annotated[
            Annotated[Real, Field(ge=1e-9, le=1e12), Tag("[number]")] | Annotated[Literal["matched"], Tag("[name]")],
            Discriminator(lambda value: "[name]" if isinstance(value, str) else "[number]"),
        ]
        | None
    ) = None
    """For `pathwise_truncated_density`: the density of jumps inside the cutoff, per year and unit of log price.
    `matched`, the default, keeps their variance."""

    @model_validator(mode="after")
    def _density_is_used(self) -> Self:
        if self.small_jump_density is not None and self.estimator != "pathwise_truncated_density":
            raise invalid("Only the estimator pathwise_truncated_density uses it", "small_jump_density")
        return self


class StickBreaking(Simulated):
    """Simulation of a Levy path's extreme, for continuous monitoring and drawdown."""

    type: Literal["stick_breaking"] = "stick_breaking"
    estimator: Literal["auto", "pathwise", "finite_difference"] = "auto"
    """How every Greek is estimated."""
    increments: Literal["gaussian", "exact"] = "gaussian"
    """`gaussian` is SBG, in which a Brownian motion stands in for the small jumps. `exact` draws the true law."""
    multilevel: Flag = True
    """Whether to combine levels. It is false by default if `cutoff` or `sticks` is given."""
    cutoff: Annotated[Real, Field(ge=1e-12, le=100)] | None = None
    """Pins SBG's cutoff, in log price."""
    sticks: Annotated[int, Field(strict=True, ge=0, le=64), Whole] | None = None
    """Pins the number of sticks. 0 is the jump-by-jump sampler."""

    @model_validator(mode="before")
    @classmethod
    def _pins_mean_one_level(cls, data: Any) -> Any:
        pins = isinstance(data, dict) and (data.get("cutoff"), data.get("sticks")) != (None, None)
        return {"multilevel": False, **data} if pins else data

    @model_validator(mode="after")
    def _pins_apply(self) -> Self:
        if self.multilevel and (self.cutoff, self.sticks) != (None, None):
            raise invalid("cutoff and sticks are for a single level: remove them, or set it to false", "multilevel")
        if self.increments == "exact" and (self.cutoff or self.sticks == 0):
            raise invalid(
                "Exact increments have no cutoff, and need a stick: remove it", "cutoff" if self.cutoff else "sticks"
            )
        return self


class TimeStepping(Simulated):
    """Multilevel simulation on ever more dates, for a continuous schedule under any model."""

    type: Literal["time_stepping"] = "time_stepping"
    estimator: Literal["auto", "finite_difference"] = "auto"
    """Its Greeks are differences."""


class JointPaths(Contract):
    """Simulation of several underlyings together, of a quanto or under a surface, on Sobol points. Its Greeks come from a sweep back."""

    type: Literal["joint_paths"] = "joint_paths"


Simulation = Exact | BroadieKaya | TransformTable | CompoundPoisson | StickBreaking | TimeStepping
Deterministic = (
    Fourier | ForwardEquation | Recursion | Reflection | ExerciseBoundary | WienerHopf | VarianceGrid | LocalGrid
)
AnyMethod = Annotated[Auto | MonteCarlo | Deterministic | Simulation | JointPaths, Field(discriminator="type")]
MethodThatRan = Annotated[ClosedForm | Deterministic | Simulation | JointPaths, Field(discriminator="type")]
