"""What every model declares. The price is forward(t)·exp(X(t))/E[exp(X(t))], and the model is the law of X."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from saltus.contracts.base import Contract
from saltus.models.instant import NextInstant
from saltus.numerics.arrays import Array, Number

Terms = TypeVar("Terms", bound=Contract)

TIME = "time"
"""Stands beside the parameters' names for calendar time, whose passing shortens the first step."""

STRETCH = "stretch"
"""Stands beside them for the log of the speed of the model's clock, which lengthens every step in proportion."""

OF_LENGTHS = (TIME, STRETCH)
"""The directions that move the steps' lengths, and no parameter."""


def length_slopes(name: str | None, steps: Array) -> Array:
    """Returns the derivative of each step's length in a parameter, in TIME or in STRETCH."""
    if name == STRETCH:
        return steps
    slopes = np.zeros(len(steps))
    if name == TIME:
        slopes[0] = -1.0
    return slopes


class Model(ABC, Generic[Terms]):
    """The law of X. Its `terms` are the contract that holds its parameters, and models of equal terms are equal."""

    typical: ClassVar[Contract]
    """Parameters of an ordinary size, for examples and as a starting point."""
    scales_with_spot: ClassVar[bool] = False
    """Whether the law of X is the same at any spot, so that every price is in proportion to the spot."""
    has_density: ClassVar[bool] = True
    """Whether the price has one. If not, a jump in a payoff, or in its slope, has no derivative."""
    has_jumps: ClassVar[bool] = True
    vega_parameter: ClassVar[str | None] = None
    """The parameter that vega moves, if the model has one."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    @property
    def has_variance(self) -> bool:
        """Whether the price has one, and in jumps of sizes that a float can hold."""
        return True

    @property
    def has_diffusion(self) -> bool:
        """Whether a Brownian motion on the calendar drives the price."""
        return True

    def vega_factor(self) -> float:
        """Returns vega over the derivative in `vega_parameter`."""
        return 1.0

    @property
    def name(self) -> str:
        """The model's `type` in a request."""
        return str(vars(self.terms)["type"])

    def parameters(self) -> dict[str, float]:
        """Returns the continuous parameters by their names in the Greeks, such as "sigma" or "driver.sigma"."""
        return parameters_of(self.terms)

    @abstractmethod
    def deviation(self, time: float) -> float:
        """Returns the standard deviation of X(time)."""

    @abstractmethod
    def next_instant(self) -> NextInstant:
        """Returns the law of the price's next move, if it `has_variance`."""

    def replaced(self, values: Mapping[str, Number]) -> Self:
        """Returns this model with other values for the named parameters. They are not checked, and may be Duals."""
        return type(self)(with_parameters(self.terms, values))

    def admits(self, values: Mapping[str, float]) -> bool:
        """Returns whether the model stays in its domain when the named parameters take these values."""
        try:
            self.terms.model_validate(self.replaced(values).terms.model_dump())
        except ValidationError:
            return False
        return True


def parameters_of(terms: Contract) -> dict[str, float]:
    """Returns the continuous parameters among a model's terms. A dotted name is of nested terms."""
    parameters: dict[str, float] = {}
    for name, value in terms:
        if isinstance(value, Contract):
            for inner_name, inner_value in parameters_of(value).items():
                parameters[f"{name}.{inner_name}"] = inner_value
        elif isinstance(value, float):
            parameters[name] = value
    return parameters


def with_parameters(terms: Terms, values: Mapping[str, Number]) -> Terms:
    """Returns a copy of the terms with some values changed. A dotted name reaches into nested terms."""
    changes: dict[str, Number | Contract] = {}
    for name, value in values.items():
        field, _, inner = name.partition(".")
        changes[field] = with_parameters(changes.get(field, getattr(terms, field)), {inner: value}) if inner else value
    return terms.model_copy(update=changes)
