"""Greeks in buckets: what is asked for."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from saltus.contracts.base import Contract, Real, absent, invalid
from saltus.contracts.times import Times

MAX_BUCKETS = 40
_MOST_BY_STRIKE = 400

BucketKind = Literal["vega_by_expiry", "vega_by_strike", "rho_by_time", "dividends"]


def _are_few(times: Times) -> Times:
    if not 1 <= len(times) <= MAX_BUCKETS:
        raise invalid(f"Give from 1 to {MAX_BUCKETS} times")
    return times


class Buckets(Contract):
    """Greeks by time, or by time and strike.

    A bucket's move is 1 at its node, falls linearly to 0 at its neighbours, and is flat past the ends.
    """

    of: Annotated[list[BucketKind], Field(min_length=1, max_length=16)]
    """`vega_by_expiry` moves a surface's volatilities or, with none, the at-the-money ones. `vega_by_strike` moves a
    surface's by time and by strike over spot. `rho_by_time` moves the zero rates. `dividends` moves the amount or the
    fraction of each dividend that is to come, at its own time."""
    times: Annotated[Times, AfterValidator(_are_few)] = [1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0]
    """The nodes, after today."""
    moneyness: (
        Annotated[list[Annotated[Real, Field(gt=0, le=20)]], Field(min_length=1, max_length=MAX_BUCKETS)] | None
    ) = absent()
    """The nodes of `vega_by_strike`, as strike over spot. Absent, they are 0.6, 0.8, 0.9, 1, 1.1, 1.2 and 1.4."""

    @model_validator(mode="after")
    def _moneyness_is_read(self) -> Self:
        if self.moneyness and "vega_by_strike" not in self.of:
            raise invalid("Only vega_by_strike reads it: ask for that, or remove it", "moneyness")
        if self.moneyness and sorted(set(self.moneyness)) != self.moneyness:
            raise invalid("The nodes must rise: reorder them, and give each once", "moneyness")
        if "vega_by_strike" in self.of and len(self.times) * len(self.moneyness_nodes) > _MOST_BY_STRIKE:
            raise invalid(f"With the times they make over {_MOST_BY_STRIKE} buckets: give fewer", "moneyness")
        return self

    @property
    def moneyness_nodes(self) -> list[float]:
        return self.moneyness or [0.6, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4]
