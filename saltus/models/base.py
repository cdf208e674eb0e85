"""What a model declares. The price is S(t) = forward(t)·exp(X(t))/E[exp(X(t))], and the model is the law of X."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from saltus.contracts.base import Contract
from saltus.numerics.arrays import Array, Number
from saltus.numerics.dual import Dual, value_of

P = TypeVar("P", bound=Contract)

TIME = "time"
"""Stands beside the parameters' names for calendar time, whose passing shortens the first step."""


class Model(ABC, Generic[P]):
    typical: ClassVar[Contract]
    """Parameters of an ordinary size, for examples and as a starting point."""
    samplers: ClassVar[tuple[str, ...]] = ()
    """The simulation methods that can draw it."""
    is_invertible: ClassVar[bool] = True
    """Whether the transform decays, as inverting it needs."""
    has_jumps: ClassVar[bool] = True
    is_mixture: ClassVar[bool] = True
    """Whether anything is random besides one Brownian motion."""
    vega_parameter: ClassVar[str | None] = None

    def __init__(self, parameters: P) -> None:
        self.terms = parameters

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    @abstractmethod
    def cumulant(self, loads: Array, steps: Number) -> Number:
        """log E[exp(Σⱼ loads[j]·ΔXⱼ)] over consecutive steps, for each column of complex loads.

        The steps may have a column for each too.
        """

    @abstractmethod
    def has_moment(self, loads: Array, steps: Array) -> Array:
        """Whether that is finite, for each column of real loads."""

    @abstractmethod
    def convexity(self, steps: Number) -> Number:
        """log E[exp(X)] at the end of each step."""

    def envelope(self, loads: Array, steps: Array) -> tuple[Array, Array]:
        """The cumulant, and a falling bound on its real part: a transform can fade and then revive."""
        cumulant = self.cumulant(loads, steps)
        return cumulant, cumulant.real

    def clock_power(self, step: float) -> float:
        """With V the variance of a step's Gaussian part, E[V^−p] is finite for p below this. 0 if there is none.

        So the step's density behaves like |x|^(2p − 1) at its peak, or is smooth.
        """
        return math.inf

    def expected_stops(self, time: float) -> float:
        """How often, on average, an exact sampler must stop between the dates."""
        return 0.0

    def without_tangent(self) -> set[str]:
        """The parameters in which, at these values, a sampled path has no derivative or score."""
        return set()

    @property
    def is_peaked(self) -> bool:
        """Whether the transform may decay only like a power, and can be followed far off the imaginary axis."""
        return False

    def vega_factor(self) -> float:
        """Vega over the derivative in `vega_parameter`."""
        return 1.0

    @property
    def name(self) -> str:
        return str(vars(self.terms)["type"])

    def parameters(self) -> dict[str, float]:
        """The continuous ones, by their names in the Greeks."""
        return _continuous(self.terms)

    def deviation(self, time: float) -> float:
        """The standard deviation of X(time)."""
        frequency = 1e-4
        decay = self.cumulant(np.array([[1j * frequency]]), np.array([time])).real[0]
        return math.sqrt(max(-2 * float(decay), 1e-40)) / frequency

    def replaced(self, values: Mapping[str, Number]) -> Self:
        """With other values, unchecked: they may be Duals."""
        return type(self)(reduce(lambda p, item: _replace(p, *item), values.items(), self.terms))

    def admits(self, values: Mapping[str, float]) -> bool:
        try:
            self.terms.model_validate(self.replaced(values).terms.model_dump())
        except ValidationError:
            return False
        return True

    def differentiated(self, steps: Array, wrt: Sequence[str]) -> tuple[Self, Number]:
        """This model and these steps, carrying their slopes in each of `wrt`."""
        units = dict(zip(wrt, np.eye(len(wrt)), strict=True))
        model = self.replaced({name: Dual(x, units[name]) for name, x in self.parameters().items() if name in units})
        if TIME not in units:
            return model, steps
        return model, Dual(steps, -np.outer(np.arange(len(steps)) == 0, units[TIME]))


def _continuous(terms: Contract) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, value in terms:
        if isinstance(value, Contract):
            found |= {f"{name}.{inner}": x for inner, x in _continuous(value).items()}
        elif isinstance(value, float):
            found[name] = value
    return found


def _replace(terms: P, name: str, value: Any) -> P:
    head, _, rest = name.partition(".")
    return terms.model_copy(update={head: _replace(getattr(terms, head), rest, value) if rest else value})


class Levy(Model[P]):
    """Independent, stationary increments."""

    samplers: ClassVar[tuple[str, ...]] = ("transform_table", "compound_poisson")
    has_finite_activity: ClassVar[bool] = False

    @abstractmethod
    def exponent(self, s: Number) -> Number:
        """log E[exp(s·X(1))], continued to the plane cut along the real axis outside the strip."""

    def strip(self) -> tuple[float, float]:
        """The real s for which that is finite."""
        return -math.inf, math.inf

    @property
    def is_peaked(self) -> bool:
        return not self.has_finite_activity

    def levy_density(self, x: Array) -> Number:
        """The rate of jumps of each size, for x other than 0."""
        return 0 * x

    def has_jump_density(self) -> bool:
        """Whether `levy_density` describes the jumps, smoothly enough to tabulate."""
        return True

    def jump_families(self, low: float, high: float, exponentials: Array) -> list[tuple[Number, Number]]:
        """For jumps that are finitely many, or have no density: rates, and sizes as functions of an exponential."""
        return []

    def diffusion_variance(self) -> Number:
        """Of the Brownian part, for a unit of time."""
        return 0.0

    def ripple(self, time: float) -> float:
        """How many radians the exponent turns through, along the frequencies that matter at this time."""
        return 0.0

    def cumulant(self, loads: Array, steps: Number) -> Number:
        return (self.exponent(loads) * (steps if np.ndim(value_of(steps)) == 2 else steps[:, None])).sum(0)

    def has_moment(self, loads: Array, steps: Array) -> Array:
        low, high = self.strip()
        return np.asarray(((low < loads) & (loads < high)).all(0))

    def convexity(self, steps: Number) -> Number:
        return steps.cumsum() * self.exponent(1.0)
