"""Greeks in buckets: what is asked for."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from saltus.contracts.base import Contract, invalid
from saltus.contracts.times import Times

MAX_BUCKETS = 40

BucketKind = Literal["vega_by_expiry", "rho_by_time", "dividends"]


def _are_few(times: Times) -> Times:
    if not 1 <= len(times) <= MAX_BUCKETS:
        raise invalid(f"Give from 1 to {MAX_BUCKETS} times")
    return times


class Buckets(Contract):
    """Greeks by time. A bucket's move is 1 at its node, falls linearly to 0 at its neighbours, and is flat past the ends."""

    of: Annotated[list[BucketKind], Field(min_length=1, max_length=16)]
    """`vega_by_expiry` moves the at-the-money implied volatilities, and `rho_by_time` the zero rates. `dividends` moves
    the amount or the fraction of each dividend that is to come, at its own time."""
    times: Annotated[Times, AfterValidator(_are_few)] = [1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0]
    """The nodes, after today."""
