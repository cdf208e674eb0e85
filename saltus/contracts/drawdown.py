"""Drawdown, its duration and ruin."""

from typing import Annotated, Any, Literal

from pydantic import Field

from saltus.contracts.base import MAX_YEARS, Real
from saltus.contracts.market import Rate
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.models import AnyModel
from saltus.contracts.plain import Request
from saltus.contracts.requests import Accuracy, Seed
from saltus.contracts.results import Answer, Estimate, Result, estimate_table
from saltus.contracts.tables import Table

Thresholds = Annotated[list[Annotated[Real, Field(ge=0, le=1e6)]], Field(max_length=100)]


class DrawdownRequest(Request):
    """With M the maximum of S over the horizon and tau its time, the drawdown is D = 1 - S(T)/M."""

    model: AnyModel
    """A Levy model."""
    horizon: Annotated[Real, Field(ge=1e-6, le=MAX_YEARS)]
    """T, in years."""
    growth_rate: Rate = 0.0
    """Per year: the mean of S(t) is S(0)*exp(growth_rate*t)."""
    side: Literal["drawdown", "drawup"] = "drawdown"
    """For `drawup`, D = S(T)/min S - 1, and tau is the time of the minimum."""
    depths: Thresholds = []
    """Values d for P(D > d): 0.2 is 20%."""
    durations: Thresholds = []
    """Values s for P(T - tau > s), in years."""
    ruin_levels: Annotated[list[Annotated[Real, Field(ge=1e-12, le=1)]], Field(max_length=100)] = []
    """Shares of today's price, for the chance that the minimum reaches them."""
    method: AnyMethod = Auto()
    """`auto`, `monte_carlo` or `stick_breaking`."""
    accuracy: Accuracy = Accuracy()
    """The tolerance holds for `expected_drawdown`, and is 0.0005 by default."""
    seed: Seed = 0
    """The same request with the same seed gives the same numbers, bit for bit."""


class Measures(Answer):
    """None is discounted."""

    expected_drawdown: Estimate
    """E[D]."""
    expected_duration: Estimate
    """E[T - tau], in years."""
    ulcer_index: Estimate | None
    """100*sqrt(E[D^2]). Null where that is infinite."""
    modified_ulcer_index: Estimate | None
    """100*sqrt(E[D^2; tau < T/2]). Null where that is infinite."""
    depth_probabilities: list[Estimate]
    """P(D > d), for each of `depths`."""
    duration_probabilities: list[Estimate]
    """P(T - tau > s), for each of `durations`."""
    ruin_probabilities: list[Estimate]
    """P(min S <= level*S(0)), for each of `ruin_levels`, whichever the side."""


class DrawdownResult(Result):
    """The measures of a drawdown."""

    measures: Measures
    """Each with its errors."""

    def _estimates(self) -> dict[str, Estimate]:
        """Returns each measure that was computed. The items of a list are named `name[0]`, `name[1]` and so on."""
        estimates: dict[str, Estimate] = {}
        for name, measure in self.measures:
            if isinstance(measure, list):
                estimates |= {f"{name}[{i}]": estimate for i, estimate in enumerate(measure) if estimate}
            elif measure:
                estimates[name] = measure
        return estimates

    def _tables(self) -> list[Table]:
        return [estimate_table("Measures", self._estimates())]

    def _records(self) -> list[dict[str, Any]]:
        return [{"name": name, **dict(each)} for name, each in self._estimates().items()]
