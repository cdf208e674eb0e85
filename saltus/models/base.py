"""What a model declares. The price is S(t) = forward(t)·exp(X(t))/E[exp(X(t))], and the model is the law of X.

Times are in years. `steps` holds the lengths of consecutive steps from time 0, and ΔXⱼ is the change in X over step j.
`loads` holds the coefficients of a sum Σⱼ loads[j]·ΔXⱼ: it has a row for each step, and a column for each such sum.
Where a method takes or returns a `Number`, the parameters and the steps may be Duals, which is how slopes are found.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from saltus.contracts.base import Contract
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual, value_of

Terms = TypeVar("Terms", bound=Contract)

TIME = "time"
"""Stands beside the parameters' names for calendar time, whose passing shortens the first step."""

STRETCH = "stretch"
"""Stands beside them for the log of the speed of the model's clock, which lengthens every step in proportion."""

OF_LENGTHS = (TIME, STRETCH)
"""The directions that move the steps' lengths, and no parameter."""

_LOW_FREQUENCY = 1e-4  # so low that the real part of the cumulant there is its quadratic term alone
_LEAST_DECAY = 1e-40  # keeps a deviation positive, since callers divide by it


def length_slopes(name: str | None, steps: Array) -> Array:
    """Returns the derivative of each step's length in a parameter, in TIME or in STRETCH."""
    if name == STRETCH:
        return steps
    slopes = np.zeros(len(steps))
    if name == TIME:
        slopes[0] = -1.0
    return slopes


class Envelope(NamedTuple):
    """A cumulant, with a bound on its real part that does not rise again as the frequency grows."""

    cumulant: Number
    bound: Number


class JumpFamily(NamedTuple):
    """Jumps that arrive at one rate, per year, and their sizes in X at each of some exponential variates."""

    rate: Number
    sizes: Number


class ExponentialJumps(NamedTuple):
    """Jumps in one direction, as a mixture of exponential laws."""

    rates: Array
    """One over each law's mean size."""
    variances: Array
    """What each law adds to the variance of X in a year. Its jumps arrive at variance·rate²/2 a year."""


NO_EXPONENTIAL_JUMPS = ExponentialJumps(np.empty(0), np.empty(0))


class NormalJump(NamedTuple):
    """Jumps in X that have one normal law, whose deviation may be 0."""

    intensity: float
    mean: float
    deviation: float


class Model(ABC, Generic[Terms]):
    """The law of X. Its `terms` are the contract that holds its parameters, and models of equal terms are equal."""

    typical: ClassVar[Contract]
    """Parameters of an ordinary size, for examples and as a starting point."""
    widening_powers: ClassVar[Mapping[str, float]] = {}
    """Multiplying each of these parameters by this power of a factor widens the law by about that factor."""
    is_invertible: ClassVar[bool] = True
    """Whether the transform decays, as inverting it needs."""
    has_density: ClassVar[bool] = True
    """Whether the price has one. If not, a jump in a payoff, or in its slope, has no derivative."""
    has_jumps: ClassVar[bool] = True
    is_mixture: ClassVar[bool] = True
    """Whether anything is random besides one Brownian motion."""
    vega_parameter: ClassVar[str | None] = None
    """The parameter that vega moves, if the model has one."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    @abstractmethod
    def cumulant(self, loads: Array, steps: Number) -> Number:
        """Returns log E[exp(Σⱼ loads[j]·ΔXⱼ)] for each column of complex loads.

        The steps may have a column for each too.
        """

    @abstractmethod
    def has_moment(self, loads: Array, steps: Array) -> Array:
        """Returns whether E[exp(Σⱼ loads[j]·ΔXⱼ)] is finite, for each column of real loads."""

    @abstractmethod
    def convexity(self, steps: Number) -> Number:
        """Returns log E[exp(X)] at the end of each step."""

    def envelope(self, loads: Array, steps: Array) -> Envelope:
        """Returns the cumulant with a falling bound on its real part.

        A model whose transform can fade and then revive must override this, or a contour would end too soon.
        """
        cumulant = self.cumulant(loads, steps)
        return Envelope(cumulant, cumulant.real)

    def clock_power(self, step: float) -> float:
        """Returns the p below which E[V^−p] is finite, where V is the variance of the step's Gaussian part.

        It is 0 if there is no such part. The step's density behaves like |x|^(2p − 1) at its peak, or is smooth.
        """
        return math.inf

    def normal_jumps(self) -> list[NormalJump]:
        """Returns the jumps in X that are normal, for the grids."""
        return []

    def expected_stops(self, time: float) -> float:
        """Returns how often, on average, an exact sampler must stop between the dates before this time."""
        return 0.0

    def without_tangent(self) -> set[str]:
        """Returns the parameters in which, at these values, a sampled path has no derivative or score."""
        return set()

    @property
    def is_peaked(self) -> bool:
        """Whether the transform may decay only like a power, and can be followed far off the imaginary axis."""
        return False

    @property
    def cancellation_scale(self) -> float:
        """At a smaller load s, terms of the cumulant cancel, and magnify its rounding by this over |s|."""
        return 0.0

    def vega_factor(self) -> float:
        """Returns vega over the derivative in `vega_parameter`."""
        return 1.0

    @property
    def name(self) -> str:
        """The model's `type` in a request."""
        return str(vars(self.terms)["type"])

    def parameters(self) -> dict[str, float]:
        """Returns the continuous parameters by their names in the Greeks, such as "sigma" or "driver.sigma"."""
        return _continuous_parameters(self.terms)

    def deviation(self, time: float) -> float:
        """Returns the standard deviation of X(time), from the decay of its transform at a low frequency."""
        cumulant = self.cumulant(np.array([[1j * _LOW_FREQUENCY]]), np.array([time]))
        decay = -2 * float(cumulant.real[0])  # the variance times the frequency squared
        return math.sqrt(max(decay, _LEAST_DECAY)) / _LOW_FREQUENCY

    def replaced(self, values: Mapping[str, Number]) -> Self:
        """Returns this model with other values for the named parameters. They are not checked, and may be Duals."""
        return type(self)(_with_parameters(self.terms, values))

    def admits(self, values: Mapping[str, float]) -> bool:
        """Returns whether the model stays in its domain when the named parameters take these values."""
        try:
            self.terms.model_validate(self.replaced(values).terms.model_dump())
        except ValidationError:
            return False
        return True

    def differentiated(self, steps: Array, wrt: Sequence[str]) -> tuple[Self, Number]:
        """Returns this model and these steps as Duals, with a direction for each of `wrt`: parameters, or OF_LENGTHS.

        Whatever is then computed from the two carries its slopes in that order.
        """
        directions = dict(zip(wrt, np.eye(len(wrt)), strict=True))
        duals = {name: Dual(value, directions[name]) for name, value in self.parameters().items() if name in directions}
        model = self.replaced(duals)
        if directions.keys().isdisjoint(OF_LENGTHS):
            return model, steps
        return model, Dual(steps, np.column_stack([length_slopes(name, steps) for name in wrt]))

    def _parameters_at_zero(self, *names: str) -> set[str]:
        """Returns those of the named parameters that are 0. A rate of 0 gives no jumps, so it cannot be scored."""
        return {name for name in names if not getattr(self.terms, name)}


def _continuous_parameters(terms: Contract) -> dict[str, float]:
    parameters: dict[str, float] = {}
    for name, value in terms:
        if isinstance(value, Contract):
            for inner_name, inner_value in _continuous_parameters(value).items():
                parameters[f"{name}.{inner_name}"] = inner_value
        elif isinstance(value, float):
            parameters[name] = value
    return parameters


def _with_parameters(terms: Terms, values: Mapping[str, Number]) -> Terms:
    """Returns a copy of the terms with some values changed. A dotted name reaches into nested terms."""
    changes: dict[str, Number | Contract] = {}
    for name, value in values.items():
        field, _, inner = name.partition(".")
        changes[field] = _with_parameters(changes.get(field, getattr(terms, field)), {inner: value}) if inner else value
    return terms.model_copy(update=changes)


class Levy(Model[Terms]):
    """A model with independent, stationary increments, so that its `exponent` gives the law of any steps."""

    has_finite_activity: ClassVar[bool] = False
    """Whether a path has finitely many jumps."""

    @abstractmethod
    def exponent(self, s: Number) -> Number:
        """Returns log E[exp(s·X(1))], continued to the plane cut along the real axis outside the strip."""

    def strip(self) -> tuple[float, float]:
        """Returns the ends of the open interval of real s on which the exponent is finite."""
        return -math.inf, math.inf

    @property
    def is_peaked(self) -> bool:
        return not self.has_finite_activity

    def levy_density(self, x: Array) -> Number:
        """Returns the rate of jumps of size x, per year and unit of x, for x other than 0."""
        return 0 * x

    def has_jump_density(self) -> bool:
        """Returns whether `levy_density` describes the jumps, smoothly enough to tabulate."""
        return True

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[JumpFamily]:
        """Lists the jumps of a model that has finitely many, or no density, as functions of a unit exponential variate.

        A model with infinitely many lists those whose absolute size is in [low, high). Any other lists them all.
        """
        return []

    def diffusion_variance(self) -> Number:
        """Returns the variance of the Brownian part, per year."""
        return 0.0

    def exponential_jumps(self, side: float) -> ExponentialJumps:
        """Returns the upward jumps (side +1) or the downward (−1) that `normal_jumps` does not list.

        A continuous mixture is given by a quadrature rule of many nodes, which is right to about ten digits.
        """
        return NO_EXPONENTIAL_JUMPS

    @property
    def states_its_jumps(self) -> bool:
        """Whether it has no jumps, or gives them as `exponential_jumps` or as `normal_jumps`."""
        return not self.has_jumps or bool(self.normal_jumps()) or len(self.exponential_jumps(1.0).rates) > 0

    def ripple(self, time: float) -> float:
        """Returns how many radians the exponent turns through, along the frequencies that matter at this time."""
        return 0.0

    def cumulant(self, loads: Array, steps: Number) -> Number:
        if np.ndim(value_of(steps)) != 2:
            steps = steps[:, None]
        return (self.exponent(loads) * steps).sum(0)

    def has_moment(self, loads: Array, steps: Array) -> Array:
        low, high = self.strip()
        in_strip = (low < loads) & (loads < high)
        return np.asarray(in_strip.all(0))

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * self.exponent(1.0)
