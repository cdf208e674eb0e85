"""What a caller gets back."""

import math

from pydantic import ConfigDict, JsonValue

from saltus.contracts.base import Contract
from saltus.contracts.methods import MethodThatRan


class Answer(Contract):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)


class Estimate(Answer):
    """The true value lies within 4*std_error + bias of `value`."""

    value: float
    """In currency units for a price; for a Greek, per unit of what it is the derivative in."""
    std_error: float
    """Standard error, in the units of `value`. 0 for a deterministic method."""
    bias: float | None
    """Estimated size of every error that more paths would not remove, in the units of `value`."""
    estimator: str
    """What produced this number."""

    @property
    def error(self) -> float:
        """What a tolerance bounds."""
        return math.hypot(self.std_error, self.bias or 0.0)


class Notice(Answer):
    """Something that the reader of a result should know."""

    code: str
    """A fixed name, for programs."""
    message: str
    """What happened, and what to do about it."""


class Computed(Answer):
    warnings: list[Notice]
    """Empty when all is well."""
    compute_seconds: float
    """Time spent computing, in seconds."""
    engine_version: str
    """The release, and a hash of the library's sources."""


class Result(Computed):
    method: MethodThatRan
    """The method that ran, with every option filled in."""
    paths: int
    """Number of paths behind the estimates."""
    seed: int
    """The request's seed."""
    converged: bool
    """Whether the accuracy that was asked for was reached."""
    diagnostics: dict[str, JsonValue]
    """What the method chose or found on the way. For people: the keys vary with the method."""


class Valuation(Answer):
    price: Estimate
    """Present value of one unit."""
    greeks: dict[str, Estimate]
    """By name, with `model.*` spelt out."""
    implied_volatility: float | None = None
    """For a European: its Black-Scholes volatility, per square root of a year. Null where none exists."""


class PriceResult(Result, Valuation):
    """A price and its Greeks."""


class LevelReport(Answer):
    """One level of a multilevel run."""

    cutoff: float | None
    """The smallest jump that is simulated, in log price. Null where there is no cutoff."""
    sticks: int | None = None
    """The number of sticks."""
    steps: int | None = None
    """The number of time steps."""
    paths: int
    """How many paths were drawn."""
    mean: float
    """Of the level's correction to the first output."""
    variance: float
    """Of that correction, on one path."""
    cost: float
    """The modelled cost of one path, in seconds."""


class Progress(Answer):
    """How far a computation has come."""

    fraction: float = 0.0
    """Estimated share of the work that is done, from 0 to 1."""
    paths: int = 0
    """Number of paths so far."""
    estimate: Estimate | None = None
    """The running estimate of the price, or of the expected drawdown."""
    seconds_left: float | None = None
    """Estimated time to go, in seconds."""
    levels: list[LevelReport] = []
    """For a multilevel run, its levels so far."""
