"""Looking inside a model."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from saltus.contracts.base import MAX_YEARS, Contract, Real, Whole, invalid
from saltus.contracts.market import Market
from saltus.contracts.methods import AnyMethod, Auto
from saltus.contracts.models import AnyModel
from saltus.contracts.plain import Request
from saltus.contracts.requests import GreekName, Seed
from saltus.contracts.results import Computed, Result
from saltus.contracts.tables import Table
from saltus.contracts.times import Times

MAX_PATH_PRICES = 1_000_000
MAX_POINTS = 10_000
_SHOWN_PATHS = 6


class PathsRequest(Request):
    """Sample paths of the price. There may be at most 1,000,000 prices in all."""

    market: Market
    """Spot and rates."""
    model: AnyModel
    """The law of the underlying."""
    times: Times
    """When to read the price, in years or as dates, in increasing order. At 0 it is the spot."""
    paths: Annotated[int, Field(strict=True, ge=1, le=MAX_PATH_PRICES), Whole] = 10
    """How many paths."""
    method: AnyMethod = Auto()
    """A simulation method."""
    seed: Seed = 0
    """The same request with the same seed gives the same paths."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.paths * len(self.times) > MAX_PATH_PRICES:
            raise invalid(f"At most {MAX_PATH_PRICES:,} prices fit in an answer: ask for fewer paths or times", "paths")
        return self


class PathsResult(Result):
    """Sample paths."""

    times: list[float]
    """In years."""
    prices: list[list[float]]
    """prices[path][time], in currency units."""

    def _tables(self) -> list[Table]:
        paths = self.prices[:_SHOWN_PATHS]
        rows = [[f"{number:.6g}" for number in row] for row in zip(self.times, *paths, strict=True)]
        return [Table(f"{len(paths)} of {len(self.prices):,} paths", ["years", *map(str, range(len(paths)))], rows)]

    def _records(self) -> list[dict[Any, Any]]:
        return [{"time": time, **dict(enumerate(row))} for time, *row in zip(self.times, *self.prices, strict=True)]


class DistributionMethod(Contract):
    type: Literal["transform_table", "saddlepoint_1", "saddlepoint_2"]


def _named(method: Any) -> Any:
    return {"type": method} if isinstance(method, str) else method


class DistributionRequest(Request):
    """The law of log(S(t)/forward)."""

    model: AnyModel
    """The law of the underlying."""
    time: Annotated[Real, Field(ge=1e-8, le=MAX_YEARS)]
    """t, in years."""
    points: Annotated[list[Annotated[Real, Field(ge=-1e4, le=1e4)]], Field(min_length=1, max_length=MAX_POINTS)]
    """Values of log(S(t)/forward)."""
    scores: Annotated[list[GreekName], Field(max_length=64)] = []
    """The parameters in which to differentiate the log density: `model.<parameter>` or `model.*`."""
    method: Annotated[DistributionMethod, BeforeValidator(_named, DistributionMethod | str)] = DistributionMethod(
        type="transform_table"
    )
    """`transform_table`, `saddlepoint_1` or `saddlepoint_2`, as a name or as an object with that `type`."""


class DistributionResult(Computed):
    """Each list has an entry for each point."""

    points: list[float]
    """Values of log(S(t)/forward)."""
    cdf: list[float]
    """The probability at or below each."""
    density: list[float]
    """Per unit of log price."""
    scores: dict[str, list[float | None]]
    """The log density's derivative in each parameter, with the forward held. Null where the density is lost."""
    cdf_bias: float | None
    """The largest error in `cdf`. Null for a saddlepoint."""
    method: DistributionMethod
    """The method that ran."""

    def _tables(self) -> list[Table]:
        records = self._records()
        rows = [["" if cell is None else f"{cell:.6g}" for cell in record.values()] for record in records]
        return [Table("Distribution", list(records[0]), rows)]

    def _records(self) -> list[dict[str, Any]]:
        columns: dict[str, Any] = {"point": self.points, "cdf": self.cdf, "density": self.density, **self.scores}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
